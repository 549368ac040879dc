# SPDX-License-Identifier: GPL-2.0
"""A host, a disk cut into partitions, and a pool on it."""

import contextlib
import json
import os
import time

import real
from counter import null_disk
from emu.host import Host, accelerator, cpus_for_guests
from emu.kernel import TOP, Kernel
from emu.model import Modelled, control
from emu.ssd import Ssd
from emu.sysfs import REMOVE_BLOCKDEVS, Pool, load_module
from results import Results

# In software all CPUs take turns on one thread, and the turns would be most of the latency.
CPUS = 4 if accelerator() == "kvm" else 1
DISK = "/dev/nvme0n1"
PARTITION_SECTORS = 100 << 11
# Well past an SSD's own cache.
REAL_PARTITION_SECTORS = 8 << 21
MAX_STOLEN = 0.02
TRIES = 3


def stolen_seconds():
    with open("/proc/stat") as stat:
        return int(stat.readline().split()[8]) / os.sysconf("SC_CLK_TCK")


def undisturbed(measure):
    """Measure again, whatever the result was, if a hypervisor took this machine's cores away."""
    for tries_left in reversed(range(TRIES)):
        start, stolen = time.monotonic(), stolen_seconds()
        result = measure()
        share = (stolen_seconds() - stolen) / (time.monotonic() - start)
        if share <= MAX_STOLEN:
            break
        print(f"      {share:.1%} of a core was stolen" + "; again" * bool(tries_left), flush=True)
    return result


def kernel_bytes(host):
    """Unreclaimable slab and vmalloc, which is nearly all that lpns allocates."""
    lines = host.run("grep -e SUnreclaim -e VmallocUsed /proc/meminfo").splitlines()
    return sum(int(line.split()[1]) << 10 for line in lines)


class Rig(Results):
    """A benchmark's host, disk and pool. `device` has the SSD model's settings, if it is used."""

    def __init__(self, host, disk, partitions, sectors=PARTITION_SECTORS, taken="emulated"):
        super().__init__()
        self.host = host
        self.disk = disk
        self.taken = taken
        self.device = None
        self.pool = None
        self.cleanup = contextlib.ExitStack()
        self._partitions = partitions
        self._sectors = sectors

    def __enter__(self):
        """The partitions are the kernel's alone: no table is written."""
        for n in range(1, self._partitions + 1):
            self.host.run(f"addpart {self.disk} {n} {n * self._sectors} {self._sectors}")
        return self

    def __exit__(self, *exception):
        """Leave a real host as it was."""
        if self.taken == "emulated":
            return
        self.cleanup.close()
        self.host.kill_jobs()
        self.remove_pool()
        for n in range(1, self._partitions + 1):
            self.host.run(f"delpart {self.disk} {n}")

    def partition(self, number):
        return f"{self.disk}{'p' * self.disk[-1].isdigit()}{number}"

    def remove_pool(self):
        if self.pool:
            self.host.run(f"for file in {self.pool.path}/*/remove; do "
                          "[ ! -e $file ] || echo 1 >$file; done")
            if self.taken == "emulated":
                self.host.run(REMOVE_BLOCKDEVS)
            self.pool.remove()
        self.pool = None

    def set_device(self, servers, service_ms):
        """Every command then takes the same time, whatever its size and direction."""
        self.device.servers = servers
        self.device.read_us = self.device.write_us = service_ms * 1000

    def renew(self, tenants=True):
        """A pool with default settings that has learnt nothing."""
        self.remove_pool()
        self.pool = Pool(self.host, "lpns-bench", self.disk)
        if not tenants:
            return
        self.victim = self.pool.create("latency", self.partition(1))
        self.others = [self.pool.create("throughput", self.partition(n)) for n in range(2, 9)]

    def start(self, *runs):
        """Start lpns-load on each (controller, options).

        QEMU serves the shared root from the same threads as the SSD model. A program that had to
        open files there would start seconds late behind the others' commands.
        """
        self.host.run(f"[ -e /run/load ] || cp {TOP}/build/lpns-load-static /run/load")
        self.runs = len(runs)
        self.host.run("rm -f /run/report*; " + "; ".join(
            f"(/run/load --json --seed {n} {options} {controller.uuid} >/run/report{n} 2>&1 &)"
            for n, (controller, options) in enumerate(runs)))

    def reports(self):
        return [json.loads(self.host.run(f"until grep -q '^}}' /run/report{n}; do sleep 1; done; "
                                         f"cat /run/report{n}")) for n in range(self.runs)]


def logs(name):
    return TOP / f"build/logs/bench-{name}"


@contextlib.contextmanager
def rig(name, partitions=8, size_mib=1024):
    """The emulated host on the SSD model."""
    with Host(Kernel("6.12"), [Ssd((Modelled(size_mib),))], logs(name), CPUS) as host:
        host.steady_timing()
        load_module(host)
        with Rig(host, DISK, partitions) as bench:
            bench.device = control(host)
            yield bench


@contextlib.contextmanager
def guest_rig(name, partitions):
    """The emulated host on null_blk, which leaves only the way to it to be measured."""
    with Host(Kernel("6.12"), [], logs(name), cpus_for_guests(), parallel=True) as host:
        load_module(host)
        with Rig(host, null_disk(host, "empty", poll_queues=host.cpus), partitions) as bench:
            yield bench


@contextlib.contextmanager
def real_rig(name, partitions):
    """An SSD answers at once for blocks that were never written, so they are written first."""
    with real.RealHost(logs(name)) as host:
        size = int(host.run(f"blockdev --getsz {real.ssd()}"))
        sectors = min(REAL_PARTITION_SECTORS, size // (partitions + 1) >> 11 << 11)
        with Rig(host, real.ssd(), partitions, sectors, "on a real host") as bench:
            for n in range(1, partitions + 1):
                host.run(f"fio --name=fill --filename={bench.partition(n)} --direct=1 --rw=write "
                         "--bs=1M", 3600)
            yield bench


def comparison_rig(name, partitions, guests=False):
    if real.ssd():
        return real_rig(name, partitions)
    return guest_rig(name, partitions) if guests else rig(name, partitions, size_mib=2048)


def between(report, slice_seconds, start_ns, end_ns):
    """IOPS and mean latency over the slices of a timeline that lie between two times."""
    first, last = ((t - report["start_ns"]) / 1e9 / slice_seconds for t in (start_ns, end_ns))
    first, last = int(first + 0.999), int(last)
    slices = report["timeline"][first:last]
    commands = sum(entry["commands"] for entry in slices)
    return (commands / (last - first) / slice_seconds,
            sum(entry["commands"] * entry["mean_ns"] for entry in slices) / max(commands, 1))
