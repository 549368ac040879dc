#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Unpack a Debian package into the cache, and print the path of one of its programs. This is for
# packages that would change the machine if they were installed: prometheus starts a server, and
# mdadm adds udev rules and rebuilds the initramfs.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

fetch() {
	refresh_package_lists
	unpack "$1"
}

[ $# -eq 2 ] || die "usage: $0 PACKAGE PROGRAM"
cache "programs/$1" fetch "$1"
PATH=$dir/usr/sbin:$dir/usr/bin:$dir/sbin:$dir/bin command -v "$2" ||
	die "the package $1 has no program $2"
