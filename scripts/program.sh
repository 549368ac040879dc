#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Unpack a Debian package into the cache, and print the path of one of its programs. This is for
# packages that would change the machine if they were installed: prometheus starts a server, and
# mdadm adds udev rules and rebuilds the initramfs.
set -euo pipefail
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

[ $# -eq 2 ] || die "usage: $0 PACKAGE PROGRAM"
dir=$LPNS_CACHE/programs/$1
mkdir -p "$LPNS_CACHE/programs"
exec 9>"$dir.lock"
flock 9
if [ ! -e "$dir/ready" ]; then
	rm -rf "$dir"
	mkdir "$dir"
	cd "$dir"
	refresh_package_lists
	unpack "$1"
	touch ready
fi
PATH=$dir/usr/sbin:$dir/usr/bin:$dir/sbin:$dir/bin command -v "$2" ||
	die "the package $1 has no program $2"
