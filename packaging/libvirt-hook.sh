#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# libvirt runs this for each guest, with the domain's XML on standard input. Before a guest is
# started, restored or received, it tells lpns whose the guest's controllers are, and keeps the guest
# from starting on a disk that is not fit for it, or that a running guest of lpns has. Other
# mediated devices are none of its business.
set -eu
operation=$2
case $operation in prepare | release) ;; *) exit 0 ;; esac
[ -x @SBINDIR@/lpnsctl ] && [ -d /sys/class/lpns ] || exit 0

domain=$(cat)
value() {
	printf '%s' "$domain" | xmllint --xpath "string($1)" -
}

uuid_at() {
	value "$1" | tr 'A-F' 'a-f'
}

# The guest's QEMU will have device nodes of its own, and so will not see lpns's locks.
disks='/domain/devices/disk[source/@dev]'
[ "$operation" = release ] || for number in $(seq "$(value "count($disks)")"); do
	device=$(value "($disks)[$number]/source/@dev")
	if [ "$(value "count(($disks)[$number]/readonly)")" = 0 ]; then
		@SBINDIR@/lpnsctl namespace check "$device"
	else
		@SBINDIR@/lpnsctl namespace check "$device" --read-only
	fi
done

guest=$(uuid_at /domain/uuid)
devices='/domain/devices/hostdev[@type="mdev"]/source/address/@uuid'
for number in $(seq "$(value "count($devices)")"); do
	uuid=$(uuid_at "($devices)[$number]")
	folder=/sys/bus/mdev/devices/$uuid
	[ -e "$folder/add_namespace" ] || continue
	if [ "$operation" = prepare ]; then
		@SBINDIR@/lpnsctl controller prepare "$uuid" --owner "$guest" >&2
	elif [ -e "$folder/owner" ] && [ "$(cat "$folder/owner")" = "$guest" ]; then
		# The start has failed, and the next QEMU may be another guest's.
		echo >"$folder/owner"
	fi
done
