#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# A hook script for a Proxmox VE guest that has disks of lpns's profiles. It tells lpns whose they
# are. Proxmox would create the mediated devices only after this has run, so this creates them, with
# the UUIDs that Proxmox derives from the guest's number; Proxmox then uses them.
set -eu
vmid=$1
[ "$2" = pre-start ] || exit 0

fail() {
	echo "lpns: $*" >&2
	exit 1
}

# Print the value of the property $1 in the list $2, whose items are joined by commas.
property() {
	echo "$2" | tr , '\n' | sed -n "s/^$1=//p"
}

config=$(qm config "$vmid" --current)
guest=$(property uuid "$(echo "$config" | sed -n 's/^smbios1: *//p')")

echo "$config" | sed -n 's/^hostpci\([0-9]*\): */\1 /p' | while read -r index properties; do
	type=$(property mdev "$properties")
	case $type in nvme-*) ;; *) continue ;; esac
	[ -n "$guest" ] || fail "guest $vmid has no UUID; give it one under Options, SMBIOS settings"
	address=$(echo "$properties" | tr , '\n' | sed -n 's/^host=//; /=/!p')
	set -- /sys/class/mdev_bus/*"$address"*/mdev_supported_types/"$type"
	[ -d "$1" ] || fail "no SSD offers the type $type; see \"lpnsctl profile list\""
	[ $# = 1 ] || fail "several SSDs offer the type $type; give hostpci$index a PCI address"
	uuid=$(printf '%08d-0000-0000-0000-%012d' "$index" "$vmid")
	[ -e "/sys/bus/mdev/devices/$uuid" ] || echo "$uuid" >"$1/create"
	# An earlier guest with this number may have failed to start.
	echo >"/sys/bus/mdev/devices/$uuid/owner"
	@SBINDIR@/lpnsctl controller prepare "$uuid" --owner "$guest"
done
