# SPDX-License-Identifier: GPL-2.0
"""The kinds of block device that hosts keep guests on. Each has at least 1 MiB."""

import itertools

from emu.kernel import cached_program
from emu.sysfs import Pool
from lab import DISK, DISK_4K, DISK_MULTIPATH, DISKS_TO_FORMAT, SMALL

# QEMU's LBA formats, as bytes of data and of metadata in a block.
FORMATS = [(512, 0), (512, 8), (512, 16), (512, 64), (4096, 0), (4096, 8), (4096, 16), (4096, 64)]
KEY = "0123456789abcdef" * 2 + "fedcba9876543210" * 2

# What md says of a mirror on one disk.
CHATTER = ["appears to be on the same physical disk", "True protection against single-disk failure"]


def format_command(disk, settings):
    """The kernel has looked at the new format by the time that this returns."""
    return f"nvme admin-passthru {disk} --opcode=0x80 --namespace-id={disk[-1]} --cdw10={settings}"


def bad_range(lower, sectors, first, count):
    """A table of device-mapper's in which `count` sectors of `lower`, at neither end, fail."""
    after = first + count
    return (f"0 {first} linear {lower} 0\n{first} {count} error\n"
            f"{after} {sectors - after} linear {lower} {after}")


class Devices:
    """Each method makes a device and returns its path. The end of the test takes them down."""

    def __init__(self, lab):
        self.lab = lab
        self.host = lab.host
        self.numbers = itertools.count()
        self.spare_partitions = iter(SMALL[40:64])
        self.spare_disks = iter(DISKS_TO_FORMAT)
        lab.expect(*CHATTER)

    def afterwards(self, command):
        self.lab.after_unload.insert(0, command)

    def partitions(self, count):
        """Blank partitions of 2 MiB."""
        taken = list(itertools.islice(self.spare_partitions, count))
        wipe = f"for p in {' '.join(taken)}; do blkdiscard -fz $p; done"
        self.host.run(wipe)
        self.afterwards(wipe)
        return taken

    def format(self, disk, block_bytes, metadata_bytes=0, protection=0):
        """Unlike "nvme format", this also works on a disk that is in use."""
        settings = protection << 5 | FORMATS.index((block_bytes, metadata_bytes))
        self.host.run(format_command(disk, settings))

    def formatted(self, block_bytes, metadata_bytes=0, protection=0):
        disk = next(self.spare_disks)
        self.format(disk, block_bytes, metadata_bytes, protection)
        self.afterwards(format_command(disk, 0))
        return disk

    def protected(self, block_bytes=4096):
        """QEMU fails reads of blocks that were never written, if their neighbours were."""
        return self.zeroed(self.formatted(block_bytes, 8, protection=1))

    def zeroed(self, device, size="2M"):
        self.host.run(f"dd if=/dev/zero of={device} bs=1M count={size} iflag=count_bytes "
                      "oflag=direct")
        return device

    def mapped(self, module, target, sectors=4096):
        name = f"device{next(self.numbers)}"
        self.host.run(f"modprobe -a dm-mod {module}; "
                      f"dmsetup create --noudevsync {name} --table '0 {sectors} {target}'")
        self.afterwards(f"dmsetup remove --noudevsync {name}")
        return "/dev/dm-" + self.host.run(f"dmsetup info -c --noheadings -o minor {name}")

    def retable(self, device, table):
        name = self.host.read(f"/sys/block/{device.removeprefix('/dev/')}/dm/name")
        self.host.run(f"dmsetup load {name} --table '{table}'; dmsetup resume --noudevsync {name}")

    def linear(self, lower):
        return self.mapped("", f"linear {lower} 0")

    def with_bad_block(self, lower, sectors, bad_sector):
        """Reads and writes of the 4 KiB from `bad_sector` on fail. That is not at either end."""
        device = self.mapped("", f"linear {lower} 0", sectors)
        self.retable(device, bad_range(lower, sectors, bad_sector, 8))
        return device

    def crypt(self, lower):
        """Linux 6.1's device-mapper remarks on these large sectors when it loads the table."""
        self.lab.expect("device-mapper: table: .* caused an alignment inconsistency")
        return self.mapped("dm-crypt xts",
                           f"crypt aes-xts-plain64 {KEY} 0 {lower} 0 1 sector_size:4096")

    def integrity(self):
        first, second = (f"{partition} 0" for partition in self.partitions(2))
        lower = self.mapped("", f"striped 2 128 {first} {second}", 8192)
        return self.zeroed(self.mapped("dm-integrity", f"integrity {lower} 0 4 D 3 block_size:4096 "
                                       "internal_hash:crc32c interleave_sectors:1024"))

    def array(self, level, members, options=""):
        mdadm = f"MDADM_NO_UDEV=1 {cached_program('mdadm', 'mdadm')} --quiet"
        path = f"/dev/md{next(self.numbers)}"
        self.host.run(f"modprobe raid{456 if level == 5 else level}; "
                      f"{mdadm} --create {path} --run --assume-clean --metadata=1.0 --homehost=any "
                      f"--level={level} {options} --raid-devices={len(members)} "
                      f"{' '.join(members)}")
        self.afterwards(f"{mdadm} --stop {path}")
        return path

    def raid5(self):
        """With skip_copy it computes parity from the writer's own pages."""
        path = self.array(5, self.partitions(3), "--chunk=16")
        self.host.write(f"/sys/block/{path.removeprefix('/dev/')}/md/skip_copy", 1)
        return path

    def loop(self, options, lower):
        path = self.host.run(f"modprobe loop; losetup --find --show {options} {lower}")
        self.afterwards(f"losetup --detach {path}")
        return path

    def loop_on_file(self):
        self.host.run("truncate -s 2M /run/image")
        self.afterwards("rm /run/image")
        return self.loop("--sector-size 4096", "/run/image")

    def null_blk(self, options):
        self.host.run(f"modprobe null_blk memory_backed=1 gb=1 {options}")
        self.afterwards("rmmod null_blk")
        return "/dev/nullb0"

    def empty_controller(self, device):
        """A controller that could have the device. A stacked one gets a pool of its own."""
        if device.startswith((DISK[:-1], "upi:")):
            return self.lab.pool.create("throughput")
        return Pool(self.host, f"pool{next(self.numbers)}", device).create("throughput")

    def controller(self, device):
        controller = self.empty_controller(device)
        controller["add_namespace"] = device
        return controller

    def volume_on_protected_units(self):
        units = [self.protected(block_bytes) for block_bytes in (4096, 512)]
        for unit in units:
            self.zeroed(unit, f"$(blockdev --getsize64 {unit})")
        self.lab.pool.format_and_assemble(units)
        self.lab.pool["upi/add_volume"] = "v 1M 4096"
        return "upi:v"


KINDS = {
    "protection": Devices.protected,
    "protection-512": lambda devices: devices.protected(512),
    "metadata": lambda devices: devices.formatted(4096, 16),
    "multipath": lambda devices: DISK_MULTIPATH,
    "dm-on-4k": lambda devices: devices.linear(DISK_4K),
    "dm-on-protection": lambda devices: devices.linear(devices.protected()),
    "dm-crypt": lambda devices: devices.crypt(*devices.partitions(1)),
    "dm-crypt-on-protection": lambda devices: devices.linear(devices.crypt(devices.protected())),
    "dm-integrity": Devices.integrity,
    "raid0": lambda devices: devices.array(0, devices.partitions(2), "--chunk=16"),
    "raid1": lambda devices: devices.array(1, devices.partitions(2)),
    "raid5": Devices.raid5,
    "loop": Devices.loop_on_file,
    "loop-direct": lambda devices: devices.loop("--direct-io=on --sector-size 4096", DISK_4K),
    "null_blk": lambda devices: devices.null_blk("bs=4096"),
    "upi-on-protection": Devices.volume_on_protected_units,
}
