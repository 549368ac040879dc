# SPDX-License-Identifier: GPL-2.0
"""A guest of libvirt's on a logical volume, in a whole Debian host with systemd, udev and LVM."""

import json
import shlex
import subprocess

from emu.kernel import TOP
from emu.shell import wait_until

MIB = 1 << 20
# The guest reads all the time, and tells the size of its disk whenever that changes.
WORKLOAD = "work=read"


def install_without_compiling(host):
    """test_install.py has DKMS build the modules and makes an initramfs, which both take long."""
    host.write("/etc/initramfs-tools/update-initramfs.conf", "update_initramfs=no\n")
    root = host.share / "root"
    subprocess.run(["make", "-s", "-C", TOP, "install-tools", f"DESTDIR={root}"], check=True)
    for module in "lpns.ko", "dm-lpns.ko":
        (host.share / module).write_bytes((host.kernel.build_module() / module).read_bytes())
    host.run("""
        cp -r /mnt/root/usr /mnt/root/etc /
        install -D -t /lib/modules/$(uname -r)/updates /mnt/*.ko
        umount /mnt; depmod; udevadm control --reload; systemctl enable lpns lpns-early""", 600)


def check_initramfs_hook(host, device, uuid):
    """What the hook copies is enough for the rule to know a guest's disk."""
    assert uuid in host.run(f"""
        export DESTDIR=/root/initramfs verbose=n; mkdir -p $DESTDIR/dev $DESTDIR/sys
        mkdir -p $DESTDIR/usr/lib/udev/rules.d $DESTDIR/usr/lib64
        ln -s usr/lib usr/lib64 $DESTDIR
        /etc/initramfs-tools/hooks/lpns; [ -f $DESTDIR/lib/udev/rules.d/63-skip-lpns-* ]
        unshare --mount sh -ec 'mount --bind /dev $DESTDIR/dev; mount --bind /sys $DESTDIR/sys
            mount -t tmpfs none $DESTDIR/sys/class/lpns
            chroot $DESTDIR /usr/local/sbin/lpnsctl namespace find {device}'""", 300)


def guest_sees(host, size):
    wait_until(lambda: f"SIZE {size // 512}" in host.read("/srv/sizes"), "the guest's report", 300)


def check_protection(host, victim, neighbour):
    """The neighbour keeps 32 commands queued. Only the throttle can make them wait in lpns."""
    def held_share():
        before = json.loads(host.run(f"lpnsctl controller show --json {neighbour}"))
        host.run(f"/usr/local/bin/lpns-load --depth 32 --count 600 {neighbour}", 300)
        after = json.loads(host.run(f"lpnsctl controller show --json {neighbour}"))
        held, device = (after[name] - before[name] for name in ("stats/held_ns", "stats/device_ns"))
        return held / (held + device)

    wait_until(lambda: host.read(f"/sys/bus/mdev/devices/{victim}/stats/active") == "1", "reads")
    host.run("lpnsctl pool set ssd0 throttle=off")
    free = held_share()
    host.run("lpnsctl pool set ssd0 throttle=window")
    assert free < 0.5 and held_share() > 0.8


def test_a_guest_on_a_logical_volume(host):
    install_without_compiling(host)
    host.run("""
        vgcreate -q -s 1m vg /dev/nvme0n1p1
        lvcreate -q -n db -L 8m vg; lvcreate -q -n batch -L 8m vg""", 300)
    victim, neighbour = (host.run(f"lpnsctl controller create {arguments} 2>/dev/null")
                         for arguments in ("/dev/vg/db --type latency serial=DB-01",
                                           "/dev/vg/batch --type throughput"))
    host.run("lpnsctl pool set ssd0 omega=2; lpnsctl save")
    assert host.read("/etc/lpns.conf").count("= /dev/disk/by-id/dm-uuid-LVM-") == 2
    check_initramfs_hook(host, "/dev/vg/db", victim)

    domain = host.domain(victim, WORKLOAD)
    host.run(f"echo {shlex.quote(domain)} >/srv/domain.xml; virsh define /srv/domain.xml; "
             "virsh autostart guest; virsh start guest", 600)
    identity, found = host.what_the_guest_says()
    assert identity.endswith(" DB-01") and found == ""
    check_protection(host, victim, neighbour)
    host.run("lvextend -q -L 12m vg/db")
    guest_sees(host, 12 * MIB)

    host.run("virsh destroy guest; rm /srv/sizes")
    host.reboot()
    assert host.what_the_guest_says() == (identity, "libvirt")
    guest_sees(host, 12 * MIB)
    check_protection(host, victim, neighbour)
    assert host.run("systemctl is-active lpns") == "active"
    host.run(f"virsh destroy guest; lpnsctl controller remove {victim}; lvremove -qy vg/db")
