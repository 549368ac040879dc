# SPDX-License-Identifier: GPL-2.0
"""Where the instructions of cost.py's read at depth 32 go, by function.

Each case runs twice, with different numbers of reads. The difference leaves out starting and
stopping. An inlined function counts toward its caller.
"""

import array
import bisect
import collections
import sys
import tempfile
from pathlib import Path

import cost
from counter import counting_host, null_disk
from emu.kernel import TOP
from emu.sysfs import LOAD, Pool
from results import Results

READS = 32000
KERNEL_START = 1 << 63
# Functions with fewer instructions for each read are saved, but not printed.
WORTH_PRINTING = 10


def by_address(path):
    """How often each instruction has run. plugin/plugin.c describes the file."""
    words, counts, at = array.array("Q", path.read_bytes()), collections.Counter(), 0
    while length := words[at]:
        if count := words[at + 1]:
            for address in words[at + 2:at + 2 + length]:
                counts[address] += count
        at += 2 + length
    return counts


def for_each_read(path, run):
    """`run` does as many reads as its argument says."""
    run(READS)
    before = by_address(path)
    run(READS)
    between = by_address(path)
    run(2 * READS)
    after = by_address(path)
    return {address: (count - 2 * between[address] + before[address]) / READS
            for address, count in after.items()}


def by_function(host, counts):
    """For the kernel, each module and user space: the instructions of each function."""
    symbols = sorted((int(address, 16), name, (module or ["kernel"])[0].strip("[]"))
                     for address, _, name, *module in
                     map(str.split, host.run("grep -i ' t ' /proc/kallsyms", 300).splitlines()))
    starts = [symbol[0] for symbol in symbols]
    parts = collections.defaultdict(collections.Counter)
    for address, count in counts.items():
        if address < KERNEL_START:
            parts["user space"]["all"] += count
        else:
            _, name, module = symbols[bisect.bisect(starts, address) - 1]
            parts[module][name] += count
    return {part: dict(functions.most_common()) for part, functions in parts.items()}


def show(title, parts):
    totals = collections.Counter({part: sum(parts[part].values()) for part in parts})
    print(f"      {title}: {totals.total():,.0f} instructions a read")
    for part, total in totals.most_common():
        if total >= WORTH_PRINTING:
            print(f"      {total:6,.0f}  {part}")
        for name, count in parts[part].items():
            if count >= WORTH_PRINTING:
                print(f"      {count:12,.0f}  {name}")


def measure(host, path):
    disk = null_disk(host, "empty", partitions=2)
    pool = Pool(host, "empty", disk)
    pool["poll_cpus"] = 1
    controller = pool.create("throughput", f"{disk}1")

    def profile():
        return by_function(host, for_each_read(path, lambda reads: host.run(
            f"taskset -c 0 {LOAD} --poll --depth 32 --count {reads} {controller.uuid}", 300)))

    figures = {"lpns": profile()}
    with cost.policy_in_force(pool, controller, f"{disk}2"):
        figures["lpns with policy"] = profile()
    return figures


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts"
        with counting_host("functions", cpus=2,
                           qemu_args=["-plugin", f"{TOP}/build/plugin.so,counts={path}"]) as host:
            figures = measure(host, path)
    for title, parts in figures.items():
        show(title, parts)
    return Results().save("functions", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
