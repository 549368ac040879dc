# SPDX-License-Identifier: GPL-2.0
"""What 63 idle controllers add to the cost of a busy one's I/O.

With -icount shift=0, one nanosecond of the emulated host is one instruction.
"""

import os
import sys

from emu.host import Host
from emu.kernel import TOP, Kernel
from emu.shell import wait_until
from emu.sysfs import Pool, load_module

IDLE = 63
LIMIT = 1.05


def instructions(controller):
    runs = [controller.load("--depth 32 --warmup 0.01 --seconds 2") for _ in range(2)]
    return sum(1e9 / run["iops"] for run in runs) / len(runs)


def main():
    os.environ["LPNS_ACCEL"] = "tcg"
    with Host(Kernel("6.12"), [], TOP / "build/logs/bench-idle", cpus=1,
              qemu_args=["-icount", "shift=0,sleep=off"]) as host:
        host.run("modprobe null_blk memory_backed=1 gb=1 irqmode=0 poll_queues=1")
        partitions = host.partition("/dev/nullb0", [256] + [2] * IDLE)
        load_module(host)
        pool = Pool(host, "null", "/dev/nullb0")
        busy = pool.create("throughput", partitions[0])
        alone = instructions(busy)
        print(f"alone: {alone:.0f} instructions a read", flush=True)

        # Each is open and enabled, has done I/O, and is on the busy one's poller.
        for partition in partitions[1:]:
            controller = pool.create("throughput", partition)
            load = controller.start_load("--seconds 1000000")
            wait_until(lambda: controller.stat("commands"), "I/O")
            load.kill("STOP")
        wait_until(lambda: not controller.stat("polling"), "the last one to doze")
        crowded = instructions(busy)

    print(f"beside {IDLE} idle controllers: {crowded:.0f} ({crowded / alone - 1:+.2%}); emulated")
    return 0 if crowded < alone * LIMIT else 1


if __name__ == "__main__":
    sys.exit(main())
