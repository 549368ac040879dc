# SPDX-License-Identifier: GPL-2.0
"""Lines of the module that the tests ran, from what "make coverage" left in build/coverage."""

import collections
import json
import shutil
import subprocess
import sys
from pathlib import Path

from emu.kernel import TOP

OUT = TOP / "build/coverage"
FOLDERS = "nvme", "qos", "upi"
REQUIRED = 0.9


def read_counts() -> dict[str, collections.Counter[int]]:
    """How often each line of each file ran, summed over the emulated hosts and KUnit."""
    counts: dict[str, collections.Counter[int]] = collections.defaultdict(collections.Counter)
    for data in OUT.glob("hosts/*/**/*.gcda"):
        within = Path(*data.relative_to(OUT / "hosts").parts[1:])
        shutil.copy((OUT / "debug" / within).with_suffix(".gcno"), data.parent)
        report = subprocess.check_output(["gcov-12", "--json-format", "--stdout", data])
        for file in json.loads(report)["files"]:
            name = str(Path(file["file"]).resolve()).partition("/drivers/lpns/")[2]
            for line in file["lines"] if name else []:
                counts[name][line["line_number"]] += line["count"]
    return counts


def main() -> int:
    counts = read_counts()
    with (OUT / "missed").open("w") as missed:
        for name, lines in sorted(counts.items()):
            print(name, *sorted(line for line, count in lines.items() if not count), file=missed)

    shares = []
    for folder in FOLDERS:
        runs = [count for name, lines in counts.items() if name.startswith(f"{folder}/")
                for count in lines.values()]
        shares.append(sum(map(bool, runs)) / len(runs))
        print(f"{folder}/: {shares[-1]:.1%} of {len(runs)} lines")
    print(f"the others are listed in {OUT / 'missed'}")
    return 0 if min(shares) >= REQUIRED else 1


if __name__ == "__main__":
    sys.exit(main())
