# SPDX-License-Identifier: GPL-2.0
"""The UPI paper's experiment in lpns-sim: its table 1 device, and a day of its table 2 tenants.

The table gives counts, mean sizes and peak rates. Locality follows the paper's words: DAS-AS is
given a hot fifth, DTRS is random, and LM-TBE is nine parts sequential. Bursts last a minute.

The 20 runs take a core about an hour. $LPNS_SIM_HOURS makes each shorter than a day.
"""

import json
import os
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from emu.kernel import TOP

DAY = 86400
SECONDS = 3600 * int(os.environ.get("LPNS_SIM_HOURS", 24))
SEEDS = range(1, 6)
# Millions of reads and writes, their mean KiB, their peak IOPS; and locality.
TABLE_2 = {
    "DAS-AS": (1.3, 0.1, 31.5, 7.2, 89.9, 53.2, "hot=80"),
    "DTRS": (12.0, 5.8, 21.8, 31.9, 745.3, 408.8, "hot=0"),
    "LM-TBE": (34.7, 9.2, 53.2, 61.9, 4173.8, 589.1, "sequential=90"),
}
VOLUMES = [f"--volume=size=50g,reads={r * 1e6 / DAY},writes={w * 1e6 / DAY},read_size={rs}k,"
           f"write_size={ws}k,peak_reads={rp},peak_writes={wp},{locality}"
           for r, w, rs, ws, rp, wp, locality in TABLE_2.values()]


def read_latencies(seed, policy, exponent):
    report = json.loads(subprocess.check_output(
        [TOP / "tools/lpns-sim", "upi", "--json", f"--seconds={SECONDS}", f"--seed={seed}",
         f"--upi=policy={policy}", f"{VOLUMES[0]},latency=1,exponent={exponent}", *VOLUMES[1:]]))
    latencies = {name: volume["read"]["latency_ns"]
                 for name, volume in zip(TABLE_2, report["volumes"])}
    print(f"{seed} {policy:<12}{exponent}" +
          "".join(f"{latency['mean'] / 1e3:>9.0f}{latency['p99'] / 1e3:>7.0f}"
                  for latency in latencies.values()), flush=True)
    return latencies


def median_cut(title, runs, baselines, tenant, figure):
    cuts = [1 - run[tenant][figure] / baseline[tenant][figure]
            for run, baseline in zip(runs, baselines)]
    print(f"  {tenant}'s {figure} against {title}: cut by {statistics.median(cuts):.1%}, "
          f"from {min(cuts):.1%} to {max(cuts):.1%}")
    return statistics.median(cuts)


def main():
    """The module gives a latency tenant's volume the exponent 8. The paper's experiment has 1."""
    def runs(policy, exponent=1):
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            return list(pool.map(lambda seed: read_latencies(seed, policy, exponent), SEEDS))

    print(f"{'mean, p99 us':<15}" + "".join(f"{name:>16}" for name in TABLE_2))
    partitioned, unified = runs("partitioned"), runs("unified")
    for exponent in 1, 8:
        upi = runs("upi", exponent)
        print(f"exponent {exponent}, simulated, over {len(SEEDS)} seeds:")
        tail = median_cut("unified", upi, unified, "DAS-AS", "p99")
        mean = median_cut("partitioned", upi, partitioned, "LM-TBE", "mean")
    print("the paper has 38.5% and 16.1%")
    return 0 if tail >= 0.385 and mean >= 0.161 else 1


if __name__ == "__main__":
    sys.exit(main())
