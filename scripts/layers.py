# SPDX-License-Identifier: GPL-2.0
"""Check that the module's folders and files depend on one another in one direction only.

The argument is a folder in which the module has been built. Each finding is printed on a line.
"""

import graphlib
import os
import re
import subprocess
import sys
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "drivers/lpns"

# What each folder may use besides itself. "." is the top one.
ALLOWED: dict[str, set[str]] = {
    "sysfs": {".", "profile", "vfio", "nvme", "sched", "qos", "host", "upi"},
    ".": {"profile", "vfio", "nvme", "sched", "qos", "host", "upi"},
    "profile": {".", "sysfs", "vfio", "sched", "host", "upi"},
    "vfio": {"nvme"},
    "sched": {"nvme", "qos", "host", "upi"},
    "upi": {"host"},
    "nvme": set(),
    "host": set(),
    "qos": set(),
}
# Any folder may include these, which declare no function. io.h embeds the job of qos/.
SHARED_HEADERS = {"io", "lpns"}
# The top folder includes this to register the files of its objects.
REGISTRATION = "sysfs/sysfs"

# A file and its header are one node, named by their path without the suffix.
Graph = dict[str, set[str]]


def node_of(path: Path, root: Path) -> str:
    return os.path.relpath(path.with_suffix(""), root)


def folder_of(node: str) -> str:
    return str(Path(node).parent)


def includes() -> Graph:
    graph: Graph = {}
    for path in SOURCE.rglob("*.[ch]"):
        headers = re.findall(r'^#include "(.+)"', path.read_text(), re.M)
        graph.setdefault(node_of(path, SOURCE), set()).update(
            node_of(path.parent / header, SOURCE) for header in headers)
    return graph


def symbols(path: Path, option: str) -> list[str]:
    return subprocess.check_output(["nm", "--extern-only", "--format=just-symbols", option, path],
                                   text=True).split()


def calls(objects: Path) -> Graph:
    """Which file calls which. Includes miss the calls through a header that files share."""
    paths = [objects / path.relative_to(SOURCE).with_suffix(".o") for path in SOURCE.rglob("*.c")]
    homes = {name: node_of(path, objects)
             for path in paths for name in symbols(path, "--defined-only") if name != "lpns_wq"}
    return {node_of(path, objects): {homes[name] for name in symbols(path, "--undefined-only")
                                     if name in homes} for path in paths}


def wrong_directions(graph: Graph) -> list[str]:
    return [f"{node} may not include {used}" for node in graph for used in graph[node]
            if used not in SHARED_HEADERS and (folder_of(node), used) != (".", REGISTRATION) and
            folder_of(used) not in {folder_of(node), *ALLOWED[folder_of(node)]}]


def circles(graph: Graph, folder: str, verb: str) -> list[str]:
    inside = {node: {used for used in graph[node] if folder_of(used) == folder} - {node}
              for node in graph if folder_of(node) == folder}
    try:
        graphlib.TopologicalSorter(inside).prepare()
    except graphlib.CycleError as error:
        return [f"these {verb} one another in a circle: {' '.join(reversed(error.args[1]))}"]
    return []


def main(build: Path) -> int:
    included, called = includes(), calls(build / "drivers/lpns")
    findings = wrong_directions(included)
    for folder in ALLOWED:
        findings += circles(included, folder, "include") + circles(called, folder, "call")
    for finding in findings:
        print(finding)
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
