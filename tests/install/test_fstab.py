# SPDX-License-Identifier: GPL-2.0
"""Block devices in /etc/fstab and a service's cgroup, across a reboot of a whole Debian host."""

import json

from emu.shell import wait_until
from test_lvm import install_without_compiling

# Where each file system is mounted, and what has to be below it.
MOUNTS = {"/srv/by-name": "lpns-db", "/srv/by-uuid": "lpns-logs", "/srv/on-lvm": "lpns-pv"}
FILTER = 'devices { global_filter = [ "r|^/dev/disk/by-partuuid/%s$|" ] }'


def set_up(host):
    """This host has no e2fsprogs, so the file systems are busybox's."""
    partuuid = host.run("blkid -s PARTUUID -o value /dev/nvme0n1p3")
    host.write("/etc/lvm/lvmlocal.conf", FILTER % partuuid + "\n")
    # The host boots with an initramfs from outside, which has neither lpns's rule nor the filter.
    # So the group is activated by hand.
    host.run(f"""
        busybox mke2fs /dev/nvme0n1p2; mkdir {' '.join(MOUNTS)}
        busybox mke2fs $(lpnsctl blockdev create db /dev/nvme0n1p1 --type latency weight=300)
        lpnsctl blockdev create logs /dev/nvme0n1p2 --type throughput
        lpnsctl blockdev create pv /dev/nvme0n1p3 --type throughput
        vgcreate --setautoactivation n vg /dev/mapper/lpns-pv
        lvcreate -n a -L 8m vg; busybox mke2fs /dev/vg/a
        (echo /dev/mapper/lpns-db /srv/by-name ext2 defaults 0 0
         echo UUID=$(blkid -s UUID -o value /dev/nvme0n1p2) /srv/by-uuid ext2 defaults 0 0
         echo /dev/vg/a /srv/on-lvm ext2 noauto 0 0) >>/etc/fstab
        lpnsctl cgroup add system.slice/backup.service""", 300)
    host.run("lpnsctl save")


def test_block_devices_are_there_for_fstab_and_a_service_is_followed(host):
    install_without_compiling(host)
    set_up(host)
    host.reboot()
    host.run("vgchange -ay vg; mount /srv/on-lvm")
    for folder, below in MOUNTS.items():
        assert below in host.run(f"lsblk -snlo NAME $(findmnt -no SOURCE {folder})").split()
    assert json.loads(host.run("lpnsctl blockdev show db --json"))["qos/weight"] == 300
    host.run("systemctl is-active lpns-early lpns lpns-cgroups")
    assert "ordering cycle" not in host.run("journalctl -b")

    host.run("systemd-run --unit backup sh -c 'while :; do "
             "dd if=/dev/nvme0n1 of=/dev/null bs=64k count=100 iflag=direct; done'")
    wait_until(lambda: int(host.read("/sys/class/lpns/ssd0/cgroups/read_bytes")), "its usage")
    host.run("systemctl stop backup lpns-cgroups")
    assert host.run("lpnsctl run -- cat /proc/self/cgroup").startswith("0::/lpns/run-")

    # The steps of "Upgrading" in install.rst.
    host.run(f"""
        lpnsctl save; umount {' '.join(MOUNTS)}; vgchange -an vg
        for name in $(ls /sys/class/lpns-blockdev); do lpnsctl blockdev remove $name; done
        modprobe -r dm-lpns lpns; lpnsctl apply --keep-going
        udevadm settle; vgchange -ay vg; mount -a; mount /srv/on-lvm""", 600)
    for folder, below in MOUNTS.items():
        assert below in host.run(f"lsblk -snlo NAME $(findmnt -no SOURCE {folder})").split()
