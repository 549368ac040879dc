# SPDX-License-Identifier: GPL-2.0
"""What a benchmark measured, and which of its goals it missed."""

import json
import statistics

from emu.kernel import TOP

OUT = TOP / "build/bench"
REPEATS = 3


def spread(runs):
    return {"median": statistics.median(runs), "min": min(runs), "max": max(runs), "runs": runs}


def show(figure, digits=0):
    median, least, most = (f"{figure[key]:,.{digits}f}" for key in ("median", "min", "max"))
    return f"{median} ({least} to {most})"


class Results:
    def __init__(self):
        self.checks = []

    @property
    def misses(self):
        return [check["goal"] for check in self.checks if not check["holds"]]

    def check(self, holds, line):
        print(("ok    " if holds else "MISS  ") + line, flush=True)
        self.checks.append({"goal": line, "holds": bool(holds)})

    def save(self, name, taken, figures):
        """`taken` says on what the figures were measured. Returns the exit status."""
        OUT.mkdir(parents=True, exist_ok=True)
        path = OUT / f"{name}.json"
        path.write_text(json.dumps({"taken": taken, "figures": figures, "checks": self.checks},
                                   indent=1) + "\n")
        print(f"wrote {path}; {len(self.misses)} missed; all {taken}")
        return 1 if self.misses else 0
