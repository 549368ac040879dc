# SPDX-License-Identifier: GPL-2.0
"""Instructions for a read when four busy controllers are spread over 1 to 4 pollers.

They share one hardware queue. The CPUs take turns, so this counts the work, and not the waits for
locks and cache lines.
"""

import sys

from counter import counting_host, null_disk, stopped_load
from emu.sysfs import Pool
from results import Results, show
from scale import instructions

TENANTS = 4


def measure(host):
    disk = null_disk(host, "empty", partitions=TENANTS)
    pool = Pool(host, "empty", disk)
    pool["poll_cpus"] = f"1-{TENANTS}"
    jobs = [stopped_load(pool.create("throughput", f"{disk}{n + 1}"), "--depth 32")
            for n in range(TENANTS)]
    for job in jobs:
        host.run(f"taskset -p -c 0 {job.pid}")
    figures = {}
    for pollers in range(1, TENANTS + 1):
        pool["throughput_pollers"] = pollers
        figures[pollers] = instructions(host, jobs)
        print(f"      {pollers} pollers: {show(figures[pollers])} instructions a read", flush=True)
    return figures


def main():
    with counting_host("pollers", cpus=1 + TENANTS) as host:
        return Results().save("pollers", "emulated", measure(host))


if __name__ == "__main__":
    sys.exit(main())
