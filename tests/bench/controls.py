# SPDX-License-Identifier: GPL-2.0
"""The ways to protect a latency tenant, each with the settings to sweep.

Every one is told what the device was measured to do.
"""

import contextlib
from dataclasses import dataclass

from emu.sysfs import LOAD

LARGE_BYTES = 64 << 10
# So that no tenant waits for a scheduler's tag.
SCHEDULER_TAGS = 2048
SHALLOW = 0.9, 1.05, 1.3


@dataclass(frozen=True)
class Device:
    read_iops: float
    write_iops: float
    large_read_iops: float
    idle_ns: float

    @property
    def parallel(self):
        return self.read_iops * self.idle_ns / 1e9


class Lpns:
    def __init__(self, bench, device):
        self.bench = bench
        self.device = device
        bench.renew(tenants=False)
        self.controllers = {}
        extra_pages = LARGE_BYTES // 4096 - 1
        bench.pool["size_weight"] = max(
            round(100 * (device.read_iops / device.large_read_iops - 1) / extra_pages), 0)
        bench.pool["write_weight"] = round(100 * device.read_iops / device.write_iops)

    def command(self, number, latency, options):
        if number not in self.controllers:
            self.controllers[number] = self.bench.pool.create(
                "latency" if latency else "throughput", self.bench.partition(number))
        return f"{LOAD} {options} {self.controllers[number].uuid}"

    def points(self, case):
        """The points of the sweep: (control, setting, what to pass to `applied`)."""
        room = (self.device.parallel * share - case.victims
                for share in (0.5, 0.7, 0.85, 1, 1.15, 1.5))
        rounds = case.rate(self.device) or 1e9 / self.device.idle_ns
        sweeps = {"window": [case.victims + max(round(n / case.depth), 1) for n in room],
                  "ratio": [round(share * self.device.read_iops / rounds)
                            for share in (0.7, 0.9, 1.05)]}
        for throttle, omegas in sweeps.items():
            for omega in dict.fromkeys([*omegas, "auto"]):
                yield f"lpns {throttle}", f"omega {omega}", {
                    "throttle": throttle, "omega": omega, "latency_depth": case.depth}

    @contextlib.contextmanager
    def applied(self, settings):
        for name, value in settings.items():
            self.bench.pool[name] = value
        yield


class Kernel:
    """The tenants run on the host itself, with no guest's costs, each in a cgroup."""

    def __init__(self, bench, device, tenants):
        self.bench = bench
        self.device = device
        host = bench.host
        self.queue = f"/sys/block/{bench.disk.rpartition('/')[2]}/queue"
        self.number = host.read(f"{self.queue}/../dev")
        self.root = host.run("""
            grep -qw cgroup2 /proc/mounts || mount -t cgroup2 none /sys/fs/cgroup
            modprobe -a bfq kyber-iosched
            grep -w cgroup2 /proc/mounts | head -1 | cut -d ' ' -f 2""")
        self.groups = f"{self.root}/lpns-bench"
        folders = " ".join(f"{self.groups}/{n + 1}" for n in range(tenants))
        host.run(f"""
            echo +io >{self.root}/cgroup.subtree_control
            mkdir {self.groups} {folders}; echo +io >{self.groups}/cgroup.subtree_control""")
        bench.cleanup.callback(host.run, f"rmdir {folders} {self.groups}")

        elevator = host.read(f"{self.queue}/scheduler").partition("[")[2].partition("]")[0]
        bench.cleanup.callback(host.write, f"{self.queue}/scheduler", elevator)
        host.write(f"{self.queue}/scheduler", "none")
        self.tags = host.read(f"{self.queue}/nr_requests")

    def command(self, number, latency, options):
        return (f"sh -c 'echo $$ >{self.groups}/{number}/cgroup.procs; exec ionice -c "
                f"{1 if latency else 3} {LOAD} {options} {self.bench.partition(number)}'")

    def points(self, case):
        target_us = round(1.5 * self.device.idle_ns / 1000)
        costs = {f"{share:.0%} of the model": (share, "rpct=0 wpct=0 min=100")
                 for share in (0.6, 0.75, 0.85, 0.93, 0.99)}
        costs["p95 target"] = 1, f"rpct=95 rlat={target_us} wpct=95 wlat={target_us} min=50"
        return self.named({"io.cost": self.cost(case.victim_numbers, costs),
                           "io.max": self.limits(case), "bfq": self.bfq(), "kyber": self.kyber(),
                           "mq-deadline": self.deadline()})

    @staticmethod
    def named(sweeps):
        for control, sweep in sweeps.items():
            for setting, writes in sweep:
                yield control, setting, writes

    @contextlib.contextmanager
    def applied(self, writes):
        """Each of `writes` is (file, value, the value that undoes it or None)."""
        def script(pairs):
            return "; ".join(f"echo '{value}' >{file}" for file, value in pairs if value) or ":"

        try:
            self.bench.host.run(script((file, value) for file, value, _ in writes))
            yield
        finally:
            self.bench.host.run(script((file, undo) for file, _, undo in reversed(writes)))

    def cost(self, victim_numbers, sweep):
        """`sweep` has, for each setting, the share of the device in its model and its QoS."""
        qos, off = f"{self.root}/io.cost.qos", f"{self.number} enable=0 ctrl=auto"
        for setting, (share, goals) in sweep.items():
            read, write, bps = (round(share * rate) for rate in (
                self.device.read_iops, self.device.write_iops,
                self.device.large_read_iops * LARGE_BYTES))
            yield setting, [
                # It keeps the rate that it last arrived at, unless the kind of disk changes.
                (f"{self.queue}/rotational", "1", None), (qos, off, None),
                (f"{self.queue}/rotational", "0", None),
                (f"{self.root}/io.cost.model",
                 f"{self.number} ctrl=user model=linear rbps={bps} rseqiops={read} "
                 f"rrandiops={read} wbps={bps} wseqiops={write} wrandiops={write}", None),
                (qos, f"{self.number} enable=1 ctrl=user {goals} max=100", off),
                *((f"{self.groups}/{n}/io.weight", 10000, 100) for n in victim_numbers)]

    def limits(self, case):
        for share in 0.3, 0.6, 0.85:
            read, write = (round(share * iops / case.neighbours)
                           for iops in (self.device.read_iops, self.device.write_iops))
            yield f"{share:.0%} of the device", [
                (f"{self.groups}/{n}/io.max", f"{self.number} riops={read} wiops={write}",
                 f"{self.number} riops=max wiops=max") for n in case.neighbour_numbers]

    def elevator(self, name, share=None, **tunables):
        """With `share`, the driver's tags are cut to that much of what the device does at once.

        Commands then wait in the scheduler, where it can reorder them. With no scheduler,
        nr_requests sets those tags, and they stay so under the next one.
        """
        words = [f"{key} {value}" for key, value in tunables.items()]
        writes = [(f"{self.queue}/scheduler", name, "none"),
                  (f"{self.queue}/nr_requests", SCHEDULER_TAGS, None),
                  *((f"{self.queue}/iosched/{key}", str(value), None)
                    for key, value in tunables.items())]
        if share:
            tags = min(max(round(share * self.device.parallel), 4), int(self.tags))
            # Without its scheduler the queue claims to have them all again, and would ignore that
            # number. So they are restored in two steps.
            writes[:0] = [(f"{self.queue}/nr_requests", None, self.tags),
                          (f"{self.queue}/nr_requests", tags, int(self.tags) - 1)]
            words.append(f"{tags} tags")
        return ", ".join(words) or "defaults", writes

    def bfq(self):
        yield self.elevator("bfq")
        for share in None, *SHALLOW:
            yield self.elevator("bfq", share, slice_idle=0, low_latency=0)

    def kyber(self):
        target_ns = round(1.15 * self.device.idle_ns)
        yield self.elevator("kyber")
        for share in None, SHALLOW[1]:
            yield self.elevator("kyber", share, read_lat_nsec=target_ns, write_lat_nsec=target_ns)

    def deadline(self):
        for share in None, *SHALLOW:
            yield self.elevator("mq-deadline", share)
