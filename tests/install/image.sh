#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Put a Debian 12 KVM host into the cache and print its folder:
#
#   vmlinuz   initrd.img   root.ext4
#
# It has systemd, DKMS, LVM, libvirt and mdevctl, none of which belongs on the machine
# that runs the tests, and nothing of lpns.
set -euo pipefail
top=$(cd "$(dirname "$0")/../.." && pwd)
# shellcheck source=scripts/lib.sh
. "$top/scripts/lib.sh"

packages=systemd-sysv,dbus,udev,dkms,git,fdisk,lvm2
packages+=,libvirt-daemon-system,libvirt-clients,qemu-system-x86,mdevctl,busybox-static,cpio
packages+=,build-essential,pkg-config,libblkid-dev,libjson-c-dev,libnvme-dev,liburing-dev
packages+=,libdevmapper-dev,uuid-dev,zlib1g-dev,python3-docutils,libxml2-utils

# Some tests load modules that were built outside, for the cached kernel.
kernel=$("$top/scripts/kernel/prepare.sh" 6.1)
release=$(basename "$kernel"/lib/modules/*)
packages+=,linux-image-$release,linux-headers-$release

dir=$LPNS_CACHE/debian-$release-$(cat "$0" "$top/scripts/emu/init.sh" | sha256sum | cut -c1-12)
if [ ! -e "$dir/ready" ]; then
	say "making a Debian image in $dir, once; this needs root and takes a few minutes"
	as_root rm -rf "$dir"
	mkdir -p "$dir"
	cd "$dir"
	refresh_package_lists
	apt-cache show "linux-headers-$release" >/dev/null ||
		die "Debian's archive no longer has Linux $release; delete $kernel and try again"
	as_root mmdebstrap --quiet --variant=apt --include="$packages" bookworm root >&2
	as_root install -m 755 "$top/scripts/emu/init.sh" root/usr/local/sbin/serve
	as_root tee root/etc/systemd/system/serve.service >/dev/null <<-END
		[Unit]
		After=multi-user.target
		[Service]
		ExecStartPre=ln -sT virtio-ports /dev/ports
		ExecStart=/bin/sh /usr/local/sbin/serve serve
		[Install]
		WantedBy=graphical.target
	END
	as_root chroot root systemctl --quiet enable serve.service
	as_root cat root/boot/vmlinuz-* | cat >vmlinuz
	as_root cat root/boot/initrd.img-* | cat >initrd.img
	truncate -s 5G root.ext4
	as_root /sbin/mkfs.ext4 -q -d root root.ext4
	as_root rm -rf --one-file-system root
	touch ready
fi
echo "$dir"
