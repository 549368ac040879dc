# SPDX-License-Identifier: GPL-2.0
"""UPI units on the chips of the SSD model."""

import ctypes
import json

from emu.kernel import TOP
from emu.model import control
from emu.sysfs import CTL
from lab import DISK_FLASH, GUEST_ERROR
from ondisk import Units

SCRIBE = TOP / "build/lpns-scribe"
SCRIBE_CUT = 3
# What the host says of a device that fails.
FAILING = [r"I/O [Ee]rror", r"critical medium error", r"callbacks suppressed", r"nvme\dn\d+: ",
           "cannot write UPI's metadata", GUEST_ERROR]


def cut_into_chips(host, disk, chips, chip_mib):
    """Make a partition of each chip. No table is written, since it would lie on a chip."""
    sectors = chip_mib << 11
    host.run("; ".join(f"addpart {disk} {n + 1} {n * sectors} {sectors}" for n in range(chips)))
    control(host).chip_bytes = chip_mib << 20
    return [f"{disk}p{n + 1}" for n in range(chips)]


class Flash:
    """Blank units, not yet formatted."""

    def __init__(self, lab, chips=4, chip_mib=8):
        self.lab = lab
        self.host = lab.host
        self.device = control(lab.host)
        ctypes.memset(ctypes.byref(self.device), 0, ctypes.sizeof(self.device))
        self.image = next(lab.host.scratch.glob("*.control")).with_suffix("")
        self.image.write_bytes(bytes(self.image.stat().st_size))
        self.units = cut_into_chips(lab.host, DISK_FLASH, chips, chip_mib)
        self.words = " ".join(self.units)
        lab.after_unload += [f"delpart {DISK_FLASH} {n + 1}" for n in range(chips)]
        lab.after_unload.append("rm -f /run/ledger*")

    def assemble(self, *volumes):
        self.lab.pool.format_and_assemble(self.units)
        for volume in volumes:
            self.lab.pool["upi/add_volume"] = volume
        return self

    def fill(self, percent):
        """Two volumes, with blocks of either size, that take this much of the capacity."""
        kib = int(self.lab.pool["upi/free_bytes"]) * percent // 200 // 4096 * 4
        self.lab.pool["upi/add_volume"] = f"a {kib}K"
        self.lab.pool["upi/add_volume"] = f"b {kib}K 4096"
        return kib << 10

    def ctl(self, command):
        return json.loads(self.host.run(f"{CTL} upi {command} --json {self.words}"))

    def read(self, unit, offset, size):
        with self.image.open("rb") as image:
            image.seek(unit * self.device.chip_bytes + offset)
            return image.read(size)

    def contents(self):
        size = self.device.chip_bytes
        return Units([self.read(unit, 0, size) for unit in range(len(self.units))])

    def write(self, unit, offset, data):
        with self.image.open("r+b") as image:
            image.seek(unit * self.device.chip_bytes + offset)
            image.write(data)


def scribe(controller, seed, rounds):
    return f"{SCRIBE} {controller.uuid} /run/ledger {seed} {rounds}"
