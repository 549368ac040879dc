# SPDX-License-Identifier: GPL-2.0
"""What idle controllers add to the cost of a busy one's I/O, and the memory that each takes."""

import sys

from counter import counting_host, instructions, null_disk, stopped_load
from emu.shell import wait_until
from emu.sysfs import Pool
from results import Results
from rig import kernel_bytes

COUNTS = 1, 4, 16, 64, 256
LIMIT = 1.05


def measure(host):
    disk = null_disk(host, "empty", partitions=2)
    pool = Pool(host, "empty", disk)
    controllers = [pool.create("throughput", f"{disk}1")]
    figures, before = {}, kernel_bytes(host)
    for count in COUNTS:
        # Each is open and enabled, has done I/O, and is on the busy one's poller.
        while len(controllers) < count:
            controllers.append(pool.create("throughput", f"{disk}2 ro shared"))
            stopped_load(controllers[-1], "--rate 10")
        wait_until(lambda: not controllers[-1].stat("active"), "the last one to be idle")
        memory = (kernel_bytes(host) - before) / max(count - 1, 1)
        figures[count] = {"instructions": instructions(controllers[0], "--depth 32"),
                          "bytes_each": memory}
        print(f"      {count - 1} idle: {figures[count]['instructions']:,.0f} instructions a read; "
              f"{memory / 1024:.0f} KiB each", flush=True)
    return figures


def main():
    with counting_host("idle") as host:
        figures = measure(host)
    results = Results()
    alone, crowded = (figures[count]["instructions"] for count in (1, COUNTS[-1]))
    results.check(crowded <= LIMIT * alone,
                  f"{COUNTS[-1] - 1} idle controllers add {crowded / alone - 1:.2%}")
    return results.save("idle", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
