# SPDX-License-Identifier: GPL-2.0
"""The UPI paper's experiment in lpns-sim: its table 1 device, and a day of its table 2 tenants.

The table gives counts, mean sizes and peak rates. Locality follows the paper's words: DAS-AS is
given a hot fifth, DTRS is random, and LM-TBE is nine parts sequential. Bursts last a minute.
"""

import json
import subprocess
import sys

from emu.kernel import TOP

DAY = 86400
# Millions of reads and writes, their mean KiB, their peak IOPS; and locality.
TABLE_2 = {
    "DAS-AS": (1.3, 0.1, 31.5, 7.2, 89.9, 53.2, "hot=80"),
    "DTRS": (12.0, 5.8, 21.8, 31.9, 745.3, 408.8, "hot=0"),
    "LM-TBE": (34.7, 9.2, 53.2, 61.9, 4173.8, 589.1, "sequential=90"),
}
VOLUMES = [f"--volume=size=50g,reads={r * 1e6 / DAY},writes={w * 1e6 / DAY},read_size={rs}k,"
           f"write_size={ws}k,peak_reads={rp},peak_writes={wp},{locality}"
           for r, w, rs, ws, rp, wp, locality in TABLE_2.values()]


def read_latencies(policy, exponent=8):
    """DAS-AS has the exponent that the module gives a latency tenant's volume."""
    report = json.loads(subprocess.check_output(
        [TOP / "tools/lpns-sim", "upi", "--json", f"--seconds={DAY}", f"--upi=policy={policy}",
         f"{VOLUMES[0]},exponent={exponent}", *VOLUMES[1:]]))
    latencies = {name: volume["read"]["latency_ns"]
                 for name, volume in zip(TABLE_2, report["volumes"])}
    print(f"{policy:<12}" + "".join(f"{latency['mean'] / 1e3:>9.0f}{latency['p99'] / 1e3:>7.0f}"
                                    for latency in latencies.values()), flush=True)
    return latencies


def main():
    print(f"{'mean, p99 us':<12}" + "".join(f"{name:>16}" for name in TABLE_2))
    partitioned, unified, upi = map(read_latencies, ["partitioned", "unified", "upi"])
    print("and with DAS-AS's exponent at 1, as in the paper's own experiment:")
    read_latencies("upi", 1)
    tail = 1 - upi["DAS-AS"]["p99"] / unified["DAS-AS"]["p99"]
    mean = 1 - upi["LM-TBE"]["mean"] / partitioned["LM-TBE"]["mean"]
    print(f"DAS-AS's p99 against unified: cut by {tail:.1%}; the paper has 38.5%\n"
          f"LM-TBE's mean against partitioned: cut by {mean:.1%}; the paper has 16.1%\nsimulated")
    return 0 if tail >= 0.385 and mean >= 0.161 else 1


if __name__ == "__main__":
    sys.exit(main())
