#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Put the root of a Debian 13 system into the cache, and print its path. It has libvirt, a QEMU that
# can migrate VFIO devices, mdevctl and Nova, none of which belongs on the machine that runs the
# tests.
set -euo pipefail
top=$(cd "$(dirname "$0")/../.." && pwd)
# shellcheck source=scripts/lib.sh
. "$top/scripts/lib.sh"
# shellcheck source=scripts/debian.sh
. "$top/scripts/debian.sh"

# The last ones are for lpnsctl and its hook.
packages=udev,kmod,libvirt-daemon,libvirt-daemon-driver-qemu,libvirt-daemon-driver-nodedev
packages+=,libvirt-daemon-log,libvirt-clients,qemu-system-x86,mdevctl,python3-nova,python3-libvirt
packages+=,libdevmapper1.02.1,libjson-c5,liburing2,libxml2-utils

make_root() {
	say "making a Debian 13 root, once; this needs root and takes a few minutes"
	as_root mmdebstrap --quiet --variant=apt --include="$packages" trixie root \
		"$(debian_mirror)" >&2
}

cache cloud make_root
echo "$dir/root"
