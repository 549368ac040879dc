# SPDX-License-Identifier: GPL-2.0
"""Memory and assembly time, for one volume in which every block is written, at two sizes.

Writing that much through the emulator would take days, so the map is put on the units directly.
"""

import array
import mmap
import os
import struct
import subprocess
import sys
import tempfile
import time

from emu.sysfs import CTL
from flash import cut_into_chips
from ondisk import BLOCK, MAP_ENTRIES, Units, seal, stamp_of
from rig import DISK, kernel_bytes, rig

SIZES_GIB = 16, 160
UNITS = 4
RUNS = 3    # the quickest counts
LIMIT = 1.25 / 1024


def fill(image, chip_bytes, blocks):
    """Rewrite both copies of each block of the volume's empty map."""
    units = Units([image[unit * chip_bytes:][:chip_bytes] for unit in range(UNITS)])
    places, size = array.array("I"), 1 << units.segment_shift
    while len(places) < blocks:
        start = len(places) // (size - 1) * size
        places.extend(range(start + 1, start + size))
    del places[blocks:]

    for unit, offset in units.map_spots():
        block = units.read(unit, offset)
        first = struct.unpack_from("<I", block, 16)[0] // 256 * MAP_ENTRIES
        body = block[16:20] + places[first:first + MAP_ENTRIES].tobytes()
        units.units[unit][offset:offset + BLOCK] = seal(b"MAP2", stamp_of(block), body, units.uuid)
    return units


def check_natively(units):
    """The seconds that "lpnsctl upi check", which has the same loader, takes on this machine."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{number}" for number in range(UNITS)]
        for path, unit in zip(paths, units.units):
            with open(path, "wb") as file:
                file.write(unit[:units.data_start * BLOCK])
                file.truncate(len(unit))
                file.flush()
                os.fsync(file.fileno())
        start = time.monotonic()
        subprocess.run([CTL, "upi", "check", *paths], check=True, stdout=subprocess.DEVNULL)
        return time.monotonic() - start


def assemble(bench, units):
    times = bench.host.run(f"cat /proc/uptime; echo {units} >{bench.pool.path}/upi/assemble; "
                           "cat /proc/uptime", 600).split()
    return float(times[2]) - float(times[0])


def measure(bench, gib):
    host = bench.host
    units = " ".join(cut_into_chips(host, DISK, UNITS, gib * 1024 * 13 // 10 // UNITS))
    bench.pool.format_and_assemble(units.split())
    host.run(f"echo v {gib}G >{bench.pool.path}/upi/add_volume", 600)
    bench.pool["upi/disassemble"] = 1
    with next(host.scratch.glob("*.control")).with_suffix("").open("r+b") as image:
        native = check_natively(fill(memoryview(mmap.mmap(image.fileno(), 0)),
                                     bench.device.chip_bytes, (gib << 30) // BLOCK))

    before = kernel_bytes(host)
    seconds = assemble(bench, units)
    memory = kernel_bytes(host) - before
    for _ in range(RUNS - 1):
        bench.pool["upi/disassemble"] = 1
        seconds = min(seconds, assemble(bench, units))
    assert int(bench.pool.volume("v")["used_bytes"]) == gib << 30
    bench.check(memory <= LIMIT * (gib << 30),
                f"{gib} GiB: {memory / 2**20:.1f} MiB, or {memory / gib / 2**20:.2f} GiB a TiB; "
                f"assembled in {seconds:.2f} s, emulated; checked in {native:.2f} s on "
                "this machine")
    bench.pool["upi/disassemble"] = 1
    host.run("; ".join(f"delpart {DISK} {n + 1}" for n in range(UNITS)))
    return memory, seconds


def main():
    with rig("upi-scale", partitions=0, size_mib=SIZES_GIB[-1] * 1024 * 4 // 3) as bench:
        bench.renew(tenants=False)
        small, large = (measure(bench, gib) for gib in SIZES_GIB)
    for what, before, after in zip(["memory", "time"], small, large):
        bench.check(after <= 10 * before,
                    f"ten times the size takes {after / before:.1f} times the {what}")
    return 1 if bench.misses else 0


if __name__ == "__main__":
    sys.exit(main())
