#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Debian's initramfs assembles md arrays and activates volume groups by itself. So it needs lpns's
# udev rule too, and what that rule uses to know the guests' disks.
set -e
[ "${1-}" != prereqs ] || exit 0
[ -e /etc/lpns.conf ] || exit 0
# shellcheck source=/dev/null
. /usr/share/initramfs-tools/hook-functions

copy_exec @SBINDIR@/lpnsctl
copy_file config /etc/lpns.conf
copy_file rules @UDEVDIR@/63-skip-lpns-guest-disks.rules /lib/udev/rules.d/
[ ! -d /etc/mdevctl.d ] || cp -r /etc/mdevctl.d "${DESTDIR:?}/etc"
