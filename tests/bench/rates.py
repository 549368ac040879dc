# SPDX-License-Identifier: GPL-2.0
"""Delivered rates against those set, from 10 IOPS to the device's limit."""

import sys
import time

from rig import rig, undisturbed

SERVERS, SERVICE_MS = 8, 4
CASES = [("qos/iops_rate", rate, 4096) for rate in (10, 100, 333, 1000, 1900, 2000)] + [
    ("qos/bps_rate", 1_000_000, 4096), ("qos/bps_rate", 5_000_000, 131072),
    ("limits/iops", 777, 4096), ("limits/read_bps", 3_000_000, 16384)]


def error_of(bench, name, rate, size):
    bench.renew()
    controller = bench.others[0]
    (controller if name.startswith("qos") else bench.pool)[name] = rate
    # Enough commands that one more or less is well under 1%.
    iops = rate / size if "bps" in name else rate
    seconds = max(8, round(400 / iops))
    bench.start((controller, f"--depth 32 --size {size} --seconds {seconds + 3} --timeline 1"))
    time.sleep(seconds + 3)
    counted = bench.reports()[0]["timeline"][2:2 + seconds]
    return sum(second["commands"] for second in counted) / seconds / iops - 1


def main():
    with rig("rates") as bench:
        bench.set_device(SERVERS, SERVICE_MS)
        for name, rate, size in CASES:
            error = undisturbed(lambda: error_of(bench, name, rate, size))
            bench.check(abs(error) <= 0.01, f"{name} {rate}, {size} bytes a command: {error:+.2%}")
    print(f"{len(bench.misses)} missed; all emulated")
    return 1 if bench.misses else 0


if __name__ == "__main__":
    sys.exit(main())
