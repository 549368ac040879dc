# SPDX-License-Identifier: GPL-2.0
"""Where the instructions of cost.py's reads at depth 32 go, by function.

The counts are taken twice while the reads go on. An inlined function counts toward its caller.
"""

import array
import bisect
import collections
import functools
import sys
import tempfile
import time
from pathlib import Path

import cost
from counter import counting_host, null_disk
from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import LOAD, Pool
from results import Results

# This is real time, in which the emulator does some ten thousand reads.
SECONDS = 20
# This function runs once for each read.
ONCE = "lpns_io_parse"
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


def symbols_of(host):
    """The address, name and module of each function, by address."""
    return sorted((int(address, 16), name, (module or ["kernel"])[0].strip("[]"))
                  for address, _, name, *module in
                  map(str.split, host.run("grep -i ' t ' /proc/kallsyms", 300).splitlines()))


def sample(path):
    before = by_address(path)
    time.sleep(SECONDS)
    return by_address(path) - before


def one_tenant(host, disk, path):
    pool = Pool(host, "empty", disk)
    pool["poll_cpus"] = 1
    controller = pool.create("throughput", f"{disk}1")
    host.start(f"taskset -c 0 {LOAD} --depth 32 --seconds 1000000 {controller.uuid}")
    wait_until(lambda: controller.stat("commands"), "I/O")
    return sample(path)


def realistic(host, disk, path, options=""):
    with cost.realistic_tenants(host, disk, options):
        return sample(path)


def by_function(symbols, counts):
    """For the kernel, each module and user space: the instructions of each function for a read."""
    starts = [symbol[0] for symbol in symbols]
    [reads] = (counts[address] for address, name, _ in symbols if name == ONCE)
    parts = collections.defaultdict(collections.Counter)
    for address, count in counts.items():
        if address < KERNEL_START:
            parts["user space"]["all"] += count / reads
        else:
            _, name, module = symbols[bisect.bisect(starts, address) - 1]
            parts[module][name] += count / reads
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


def measure(scene, cpus, poll_queues):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts"
        with counting_host("functions", cpus=cpus,
                           qemu_args=["-plugin", f"{TOP}/build/plugin.so,counts={path}"]) as host:
            disk = null_disk(host, "empty", partitions=2, poll_queues=poll_queues)
            return by_function(symbols_of(host), scene(host, disk, path))


def main():
    figures = {"one tenant with interrupts": measure(one_tenant, 2, 1),
               "realistic": measure(realistic, cost.REALISTIC_CPUS, cost.REALISTIC_CPUS),
               "realistic, mixed sizes": measure(functools.partial(realistic, options=cost.MIXED),
                                                 cost.REALISTIC_CPUS, cost.REALISTIC_CPUS)}
    for title, parts in figures.items():
        show(title, parts)
    return Results().save("functions", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
