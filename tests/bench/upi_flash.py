# SPDX-License-Identifier: GPL-2.0
"""The UPI paper's three tenants on the real module, over twelve modelled chips.

Times are stretched so that the emulator does not hide them: 4 KiB takes 0.25 ms to read and
2.5 ms to program. The throttle is off, so that only placement tells the policies apart.
"""

import sys
import time

from flash import cut_into_chips
from rig import DISK, rig, undisturbed

CHIPS, CHIP_MIB = 12, 16
READ_US, PROGRAM_US = 250, 2500
WARMUP, SECONDS = 10, 40
TENANTS = {
    "DAS-AS": ("latency", "--mmpp 25 --size 16k --read-percent 99"),
    "DTRS": ("throughput", "--mmpp 15/15/45 --size 24k --read-percent 67"),
    "LM-TBE": ("throughput", "--mmpp 120/120/240 --size 64k --read-percent 79 --sequential"),
}


def run(bench, units, policy):
    bench.renew(tenants=False)
    pool = bench.pool
    bench.device.read_us = bench.device.write_us = 0
    # As in the paper, the data starts out in each tenant's first allocation set.
    at_first = "partitioned" if policy == "upi" else policy
    for name, value in {"throttle": "off", "upi/policy": at_first, "upi/window_ms": 10,
                        "upi/read_ns": READ_US * 1000, "upi/program_ns": PROGRAM_US * 1000}.items():
        pool[name] = value
    pool.format_and_assemble(units)
    commands = int(pool["upi/free_bytes"]) * 3 // 10 >> 16
    for name in TENANTS:
        pool["upi/add_volume"] = f"{name} {commands << 16}"
    bench.others = [pool.create(kind, f"upi:{name}") for name, (kind, _) in TENANTS.items()]
    for controller in bench.others:
        controller.load(f"--sequential --read-percent 0 --size 64k --depth 8 --count {commands}")

    time.sleep(1)
    pool["upi/window_ms"] = 250
    pool["upi/policy"] = policy
    bench.device.read_us, bench.device.write_us = READ_US, PROGRAM_US
    bench.start(*((controller, f"{load} --depth 32 --warmup {WARMUP} --seconds {SECONDS}")
                  for controller, (_, load) in zip(bench.others, TENANTS.values())))
    time.sleep(WARMUP + SECONDS + 1)
    latencies = [report["read"]["latency_ns"] for report in bench.reports()]
    print(f"{policy:<12}" + "".join(f"{latency['mean'] / 1e6:>9.1f}{latency['p99'] / 1e6:>7.1f}"
                                    for latency in latencies) +
          "   " + " ".join(pool.volume(name)["set"] for name in TENANTS), flush=True)
    return dict(zip(TENANTS, latencies))


def main():
    with rig("upi-flash", partitions=0) as bench:
        units = cut_into_chips(bench.host, DISK, CHIPS, CHIP_MIB)
        print(f"{'mean, p99 ms':<12}" + "".join(f"{name:>16}" for name in TENANTS) + "   sets")
        partitioned, unified, upi = (undisturbed(lambda: run(bench, units, policy))
                                     for policy in ("partitioned", "unified", "upi"))
    tail = 1 - upi["DAS-AS"]["p99"] / unified["DAS-AS"]["p99"]
    mean = 1 - upi["LM-TBE"]["mean"] / partitioned["LM-TBE"]["mean"]
    bench.check(tail > 0, f"DAS-AS's p99 against unified: cut by {tail:.1%}; emulated")
    bench.check(mean > 0, f"LM-TBE's mean against partitioned: cut by {mean:.1%}; emulated")
    return 1 if bench.misses else 0


if __name__ == "__main__":
    sys.exit(main())
