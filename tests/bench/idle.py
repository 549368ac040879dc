# SPDX-License-Identifier: GPL-2.0
"""What 63 idle controllers add to the cost of a busy one's I/O."""

import sys

from counter import counting_host, instructions, null_disk, stopped_load
from emu.shell import wait_until
from emu.sysfs import Pool

IDLE = 63
LIMIT = 1.05


def main():
    with counting_host("idle") as host:
        disk = null_disk(host, "empty", partitions=IDLE + 1)
        pool = Pool(host, "empty", disk)
        busy = pool.create("throughput", f"{disk}1")
        alone = instructions(busy, "--depth 32")
        print(f"alone: {alone:.0f} instructions a read", flush=True)

        # Each is open and enabled, has done I/O, and is on the busy one's poller.
        for n in range(2, IDLE + 2):
            controller = pool.create("throughput", f"{disk}{n}")
            stopped_load(controller)
        wait_until(lambda: not controller.stat("polling"), "the last one to sleep")
        crowded = instructions(busy, "--depth 32")

    print(f"beside {IDLE} idle controllers: {crowded:.0f} ({crowded / alone - 1:+.2%}); emulated")
    return 0 if crowded < alone * LIMIT else 1


if __name__ == "__main__":
    sys.exit(main())
