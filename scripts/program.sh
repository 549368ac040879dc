#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Unpack a Debian package into the cache, and print the path of one of its programs. This is for
# packages that would change the machine if they were installed: prometheus starts a server, and
# mdadm adds udev rules and rebuilds the initramfs.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

fetch() {
	local parts

	refresh_package_lists
	# In Debian 13, udev needs systemd's private library, of exactly its own version, and promtool
	# has left the package prometheus.
	mapfile -t parts < <(apt-cache depends "$1" |
		sed -nE 's/^ *Depends: (libsystemd-shared|promtool)$/\1/p')
	unpack "$1" "${parts[@]}"
}

[ $# -eq 2 ] || die "usage: $0 PACKAGE PROGRAM"
# The programs use the machine's libraries, so an upgrade to another release needs new ones.
cache "programs/$1-$(os_release VERSION_CODENAME)" fetch "$1"
PATH=$dir/usr/sbin:$dir/usr/bin:$dir/sbin:$dir/bin command -v "$2" ||
	die "the package $1 has no program $2"
