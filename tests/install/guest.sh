#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Run in the Debian host: make /srv/initrd.img, a guest that tells which disk it has
# and what the last guest left on it, leaves a mark of its own, and then waits. With
# work=read it keeps reading instead, and tells its disk's size on the second serial port.
set -e
mkdir -p /srv/guest/bin /srv/guest/dev /srv/guest/sys
cd /srv/guest
cp /bin/busybox bin
cat >init <<'END'
#!/bin/busybox sh
export PATH=/bin
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
mount -t sysfs sys /sys
for module in /*.ko; do insmod $module; done
until [ -b /dev/nvme0n1 ]; do sleep 0.2; done
found=$(head -c 8 /dev/nvme0n1 | tr -d '\0')
printf %-8s "$mark" | dd of=/dev/nvme0n1 conv=fsync status=none
echo "GUEST" $(cat /sys/block/nvme0n1/wwid /sys/block/nvme0n1/device/serial) found=$found END
while [ "$work" = read ]; do
	read -r now </sys/block/nvme0n1/size
	[ "$now" = "$size" ] || echo "SIZE $now" >/dev/ttyS1
	size=$now
	dd if=/dev/nvme0n1 of=/dev/null bs=4k count=1000 iflag=direct status=none
done
exec sleep 1000
END
chmod +x init
order=10
for module in $(modprobe --show-depends nvme | awk '!seen[$2]++ { print $2 }'); do
	order=$((order + 1))
	cp "$module" $order.ko
done
find . | cpio --quiet -o -H newc >/srv/initrd.img
cp /boot/vmlinuz-* /srv/vmlinuz
