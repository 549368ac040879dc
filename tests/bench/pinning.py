# SPDX-License-Identifier: GPL-2.0
"""What it costs to pin a guest's memory: for the tests' 512 MiB, and for ten times that.

lpns-load stands in for a guest that reads into all of its memory, 1 MiB at a time.
"""

import itertools
import json
import sys

from counter import counting_host, null_disk
from emu.sysfs import Pool
from results import Results
from rig import kernel_bytes

SIZES_MIB = 512, 5120
DEPTH = 256
SLICE_NS = 5_000_000


def measure(host, pool, disk, mib):
    controller = pool.create("throughput", f"{disk}1")
    controller["queues"] = mib // DEPTH
    before = kernel_bytes(host)
    job = controller.start_load(f"--queues {mib // DEPTH} --depth {DEPTH} --size 1m "
                                f"--seconds 1000000 --timeline {SLICE_NS / 1e9}")
    host.run(f"until read done <{controller.path}/stats/commands; [ $done -gt {3 * mib} ]; "
             "do sleep 0.2; done", 3000)
    pinned, memory = controller.stat("pinned_pages") << 12, kernel_bytes(host) - before
    job.kill("TERM")
    job.wait(3000)
    done = list(itertools.accumulate(each["commands"]
                                     for each in json.loads(job.finish())["timeline"]))
    controller.remove()

    # The queues are served in turn, so the first commands touch each MiB once.
    first, second, third = (SLICE_NS * sum(count < laps * mib for count in done)
                            for laps in (1, 2, 3))
    row = {"pinned_bytes": pinned, "kernel_bytes": memory, "first_touch": first / mib,
           "afterwards": (third - second) / mib}
    print(f"      {mib} MiB: {pinned >> 20} MiB pinned, with {memory / 2**20:.1f} MiB of the "
          f"kernel's; {row['first_touch']:,.0f} instructions for the first read of a MiB, and "
          f"{row['afterwards']:,.0f} afterwards", flush=True)
    return row


def main():
    with counting_host("pinning", memory_mib=2048 + SIZES_MIB[-1]) as host:
        disk = null_disk(host, "empty", partitions=1)
        pool = Pool(host, "empty", disk)
        figures = {mib: measure(host, pool, disk, mib) for mib in SIZES_MIB}
    return Results().save("pinning", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
