# SPDX-License-Identifier: GPL-2.0
"""A latency tenant's p99 beside lpns-rogue, against its own figure alone.

The host has one CPU, so the rogue's process runs at idle priority, as if on a CPU of its own.
What it makes lpns do does not.
"""

import json
import sys
import time

from emu.kernel import TOP
from rig import rig, undisturbed

SECONDS = 15


def latency(bench):
    bench.start((bench.victim, f"--depth 32 --mmpp 100 --warmup 1 --seconds {SECONDS}"))
    time.sleep(SECONDS + 2)
    return bench.reports()[0]["read"]["latency_ns"]


def main():
    with rig("rogue") as bench:
        bench.set_device(8, 4)
        bench.renew()
        alone = undisturbed(lambda: latency(bench))
        job = bench.host.start(f"chrt --idle 0 {TOP}/build/lpns-rogue {bench.others[0].uuid} 1 -1")
        beside = undisturbed(lambda: latency(bench))
        job.kill("TERM")
        operations = sum(json.loads(job.finish()).values())
    bench.check(beside["p99"] <= 2 * alone["p99"],
                f"p99 {alone['p99'] / 1e6:.2f} ms alone, and {beside['p99'] / 1e6:.2f} ms beside "
                f"{operations} malformed operations; emulated")
    return 1 if bench.misses else 0


if __name__ == "__main__":
    sys.exit(main())
