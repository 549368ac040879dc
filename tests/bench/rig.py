# SPDX-License-Identifier: GPL-2.0
"""An emulated host on the SSD model, with a latency tenant and seven others."""

import contextlib
import json
import os
import time

from emu.host import Host, accelerator
from emu.kernel import TOP, Kernel
from emu.ssd import Ssd
from emu.sysfs import LOAD, Pool, load_module
from model import Modelled, control
from results import Results

# In software all CPUs take turns on one thread, and the turns would be most of the latency.
CPUS = 4 if accelerator() == "kvm" else 1
DISK = "/dev/nvme0n1"
PARTITION_SECTORS = 100 << 11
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
    def __init__(self, host, partitions):
        super().__init__()
        self.host = host
        self.device = control(host)
        host.steady_timing()
        for n in range(1, partitions + 1):
            host.run(f"addpart {DISK} {n} {n * PARTITION_SECTORS} {PARTITION_SECTORS}")
        load_module(host)
        self.pool = None

    def set_device(self, servers, service_ms):
        self.device.servers = servers
        self.device.read_us = self.device.write_us = service_ms * 1000

    def renew(self, tenants=True):
        """A pool with default settings that has learnt nothing."""
        if self.pool:
            self.host.run("for file in /sys/bus/mdev/devices/*/remove; do echo 1 >$file; done")
            self.pool.remove()
        self.pool = Pool(self.host, "ssd0", DISK)
        if not tenants:
            return
        self.victim = self.pool.create("latency", f"{DISK}p1")
        self.others = [self.pool.create("throughput", f"{DISK}p{n}") for n in range(2, 9)]

    def start(self, *runs):
        """Start lpns-load on each (controller, options)."""
        self.runs = len(runs)
        self.host.run("rm -f /run/report*; " + "; ".join(
            f"({LOAD} --json --seed {n} {options} {controller.uuid} >/run/report{n} 2>&1 &)"
            for n, (controller, options) in enumerate(runs)))

    def reports(self):
        return [json.loads(self.host.run(f"until grep -q '^}}' /run/report{n}; do sleep 1; done; "
                                         f"cat /run/report{n}")) for n in range(self.runs)]


def with_barriers():
    """QEMU 7.2 emulates memory barriers only where two CPUs could run at once.

    Without them its SSD misses a shadow doorbell under sustained load, and stalls.
    """
    os.environ["LPNS_ACCEL"] = "tcg,thread=multi"
    return ["-smp", "maxcpus=2"]


@contextlib.contextmanager
def rig(name, partitions=8, size_mib=1024):
    with Host(Kernel("6.12"), [Ssd((Modelled(size_mib),))], TOP / f"build/logs/bench-{name}",
              CPUS, [] if CPUS > 1 else with_barriers()) as host:
        yield Rig(host, partitions)


def window(report, slice_seconds, start_ns, end_ns):
    """IOPS and mean latency over the slices of a timeline that lie between two times."""
    first, last = ((t - report["start_ns"]) / 1e9 / slice_seconds for t in (start_ns, end_ns))
    parts = report["timeline"][int(first + 0.999):int(last)]
    commands = sum(part["commands"] for part in parts)
    return (commands / len(parts) / slice_seconds,
            sum(part["commands"] * part["mean_ns"] for part in parts) / max(commands, 1))
