#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Nova's compute service does not start unless every mediated device that mdevctl defines does. So
# a failed SSD, or a profile that was removed, would stop the host from serving any guest. This puts
# aside the definitions of lpns's devices that cannot start, and puts back those that can again.
set -eu
defined=/etc/mdevctl.d
aside=/var/lib/lpns/mdevctl.d

# Move the definition $1, which is in a folder named after its parent, to the same place under $2.
move() {
	mkdir -p "$2/$parent"
	mv "$1" "$2/$parent"
	moved=yes
}

moved=
for file in "$aside"/*/* "$defined"/*/*; do
	[ -f "$file" ] || continue
	type=$(sed -n 's/.*"mdev_type": *"\(nvme-[^"]*\)".*/\1/p' "$file")
	[ -n "$type" ] || continue
	uuid=${file##*/}
	parent=$(basename "$(dirname "$file")")
	create=/sys/class/mdev_bus/$parent/mdev_supported_types/$type/create
	if [ -e "/sys/bus/mdev/devices/$uuid" ] || (echo "$uuid" >"$create") 2>/dev/null; then
		[ -e "$defined/$parent/$uuid" ] || move "$file" "$defined"
	elif [ -e "$defined/$parent/$uuid" ]; then
		echo "lpns: $uuid of the type $type cannot start, so its definition waits in $aside" >&2
		move "$defined/$parent/$uuid" "$aside"
	fi
done
# libvirt watches the folder, and needs a moment to notice.
[ -z "$moved" ] || sleep 2
