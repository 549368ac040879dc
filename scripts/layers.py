# SPDX-License-Identifier: GPL-2.0
"""Check that the source depends on itself in one direction only.

The arguments are the folders in which the module and the tools have been built. Each finding is
printed on a line.
"""

import graphlib
import os
import re
import subprocess
import sys
from pathlib import Path

TOP = Path(__file__).resolve().parent.parent
MODULE = TOP / "drivers/lpns"

# What each of the module's folders may include besides itself and the top folder, which is ".".
ALLOWED: dict[str, set[str]] = {
    ".": {"core", "host", "qos"},
    "sysfs": {"core", "vfio", "nvme", "sched", "qos", "host"},
    "core": {"vfio", "nvme", "sched", "qos", "host"},
    "vfio": {"nvme"},
    "sched": {"nvme", "qos", "host"},
    "nvme": set(),
    "host": set(),
    "qos": set(),
    "upi": {"core", "host"},
    "migration": {"core", "vfio", "nvme", "host"},
    "profile": {"core"},
    "dm": {"core", "sched", "host"},
}
# Each of these folders is included from outside only through the header that has its name.
BEHIND_ONE_HEADER = {"sysfs", "upi", "migration", "profile"}

# Which file uses which.
Graph = dict[Path, set[Path]]


def includes() -> Graph:
    return {path.relative_to(MODULE): {
        Path(os.path.relpath(path.parent / header, MODULE))
        for header in re.findall(r'^#include "(.+)"', path.read_text(), re.M)
    } for path in MODULE.rglob("*.[ch]")}


def may_include(folder: str, header: Path) -> bool:
    home = str(header.parent)
    return home in {folder, ".", *ALLOWED[folder]} or (home in BEHIND_ONE_HEADER and
                                                       header.stem == home)


def symbols(path: Path, kind: str) -> list[str]:
    """nm's `kind` is T for the functions that a file defines, and U for all that it uses."""
    lines = subprocess.check_output(["nm", "--portability", path], text=True).splitlines()
    return [line.split()[0] for line in lines if line.split()[1] == kind]


def calls(sources: list[Path], objects: Path) -> Graph:
    """Includes would miss the calls through a header that several files share."""
    built = {path.relative_to(TOP): objects / path.relative_to(TOP).with_suffix(".o")
             for path in sources}
    homes = {name: path for path in built for name in symbols(built[path], "T")}
    return {path: {homes[name] for name in symbols(built[path], "U") if name in homes}
            for path in built}


def circle(graph: Graph) -> list[str]:
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return ["these call one another in a circle: " +
                " ".join(map(str, reversed(error.args[1])))]
    return []


def main(module_build: Path, tools_build: Path) -> int:
    findings = [f"{path} may not include {header}" for path, headers in includes().items()
                for header in headers if not may_include(str(path.parent), header)]
    for folder in ALLOWED:
        findings += circle(calls(sorted((MODULE / folder).glob("*.c")), module_build))
    for program in "ctl", "load", "sim":
        findings += circle(calls([path for folder in (program, "driver", "lib")
                                  for path in (TOP / "tools" / folder).glob("*.c")], tools_build))
    for finding in findings:
        print(finding)
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])))
