#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=dash
# Process 1 of the emulated host and of its guests. It mounts the outer
# machine's root read-only, then runs the commands that arrive on the "shell"
# port; shell.py is the other end. The kernel's command line sets $modules.

serve() {
	# shellcheck disable=SC2034 # commands use it in place of a newline
	NL='
'
	exec 3<>/dev/ports/shell
	echo "lpns-shell-ready" >&3
	while :; do
		IFS= read -r line <&3 || { sleep 1; continue; }
		(eval "$line") </dev/null >&3 2>&1 3>&-
		printf '\nlpns-shell-status %d\n' $? >&3
	done
}

if [ "$1" = serve ]; then
	export PATH=/run/bin:/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run HOME=/run LC_ALL=C
	serve
fi

set -e
for module in /modules/*; do
	[ ! -e "$module" ] || busybox insmod "$module"
done
busybox mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 root /root
cd /root
busybox mount -t proc proc proc
busybox mount -t sysfs sysfs sys
busybox mount -t devtmpfs devtmpfs dev
busybox mount -t debugfs debugfs sys/kernel/debug
busybox mount -t tracefs tracefs sys/kernel/tracing
busybox mount -t tmpfs tmpfs run
busybox mkdir dev/ports dev/shm run/bin run/lock
busybox mount -t tmpfs tmpfs dev/shm

until busybox grep -qsx shell sys/class/virtio-ports/*/name; do
	busybox sleep 0.1
done
for port in sys/class/virtio-ports/*; do
	[ ! -e "$port/name" ] || busybox ln -s "../${port##*/}" "dev/ports/$(busybox cat "$port/name")"
done

printf '#!/bin/sh\nexec /sbin/modprobe -C /dev/null -d %s "$@"\n' "${modules:?}" >run/bin/modprobe
busybox chmod +x run/bin/modprobe
echo /run/bin/modprobe >proc/sys/kernel/modprobe

# Debian 13 has no addpart or delpart. Each is one BLKPG ioctl.
if [ ! -e usr/bin/addpart ]; then
	busybox cat >run/bin/addpart <<-'END'
		#!/usr/bin/perl
		($disk, $number, $start, $sectors) = @ARGV;
		$partition = pack("q q i x132", 512 * $start, 512 * $sectors, $number);
		$request = pack("i i i x4 P", $0 =~ /addpart$/ ? 1 : 2, 0, length $partition, $partition);
		open(DISK, "<", $disk) && ioctl(DISK, 0x1269, $request) or die "$0: $disk: $!\n";
	END
	busybox chmod +x run/bin/addpart
	busybox ln -s addpart run/bin/delpart
fi

busybox cp /init run/init
exec busybox chroot . /bin/sh /run/init serve
