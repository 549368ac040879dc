# SPDX-License-Identifier: GPL-2.0
"""Random creation, I/O, tuning, backups, killing and removal, with SSD resets and CPU hotplug.

"make soak", "make soak-debug" and "make soak-kcsan" run it for half an hour.
"""

import collections
import json
import os
import random
import re
import time

import pytest

from emu.sysfs import CTL, load_module
from flash import Flash
from lab import NOT_ISOLATED, SMALL

SECONDS = int(os.environ.get("LPNS_SOAK_SECONDS", 20))
STALL_SECONDS = 90
COPY_SECONDS = 300
# What a backup says whose controller is removed under it.
GONE = "has been removed meanwhile|there is no (such )?(namespace|controller)"
KIB = 1024
PAGE_KIB = 4
SLACK_KIB = 2 * KIB
POOL_SETTINGS = {
    "omega": ["auto", 2, 9, 0], "throttle": ["window", "window", "ratio", "off"],
    "poll_cpus": ["0", "1-2", "0-3"], "throughput_pollers": [1, 2], "latency_depth": [1, 4],
    "poll_mode": ["adaptive", "always"],
    "hwq/exclusive": [0, 1, 3], "limits/iops": [0, 500], "upi/window_ms": [50, 1000],
    "upi/policy": ["upi", "partitioned", "unified"], "upi/relocation": ["lazy", "eager"],
    "limits/write_iops": [0, 300], "write_weight": [100, 400],
}
TENANT_SETTINGS = {"qos/iops_rate": [0, 150], "qos/bps_rate": [0, 4 << 20],
                   "qos/write_iops_rate": [0, 100], "qos/weight": [100, 500],
                   "qos_set": [" ", "a", "b"]}
LATENCY_SETTINGS = {"latency_target_us": [0, 20000, 200000], "latency_tail_us": [0, 400000]}


class Tenant:
    """All of its namespace always holds data of its seed, which a later run can check."""

    def __init__(self, soak, backing):
        self.soak, self.backing, self.job = soak, backing, None
        if backing.startswith("upi:"):
            soak.pool["upi/add_volume"] = f"{backing[4:]} 3M {soak.chance.choice([512, 4096])}"
        self.options = f"--verify --seed {soak.chance.getrandbits(30)} --span {KIB}k"
        kind = soak.chance.choice(["latency", "throughput"])
        self.settings = TENANT_SETTINGS | (LATENCY_SETTINGS if kind == "latency" else {})
        self.controller = soak.pool.create(kind, backing)
        self.image, self.backup = f"/run/soak-{self.controller.uuid}.raw", None
        self.sweep("--read-percent 0")

    def finish(self, job):
        """The settings can leave a tenant a few commands a second, but never none at all."""
        commands, since = None, time.monotonic()
        while job.running():
            if commands != (commands := self.controller.stat("commands")):
                since = time.monotonic()
            assert time.monotonic() < since + STALL_SECONDS, self.describe()
            time.sleep(0.3)
        return json.loads(job.finish())

    def describe(self):
        return self.soak.lab.host.attempt(
            f"cd {self.controller.path}; grep -rs . stats qos/ --exclude='*histogram'; "
            f"cd {self.soak.pool.path}; grep -s . * hwq/* limits/* upi/*; "
            "for name in $(grep -l lpns /proc/*/comm); do cat $name ${name%comm}stack; done")[1]

    def sweep(self, more=""):
        report = self.finish(self.controller.start_load(
            f"{self.options} --sequential --size 64k --depth 4 --count {KIB // 64} {more}"))
        assert report["verified"] == KIB // 64

    def start_or_stop(self):
        chance = self.soak.chance
        if not self.job:
            self.commands_before = self.controller.stat("commands")
            self.job = self.controller.start_load(
                f"{self.options} --seconds 9999 --read-percent 40 --rate 40 "
                f"--depth {chance.choice([1, 8])} --queues {chance.randint(1, 2)} "
                f"--size {chance.choice(['4k', '16k', '32k'])} {chance.choice(['', '--trapped'])}")
            return "start"
        assert self.job.running(), self.job.output()
        job, self.job = self.job, None
        # Until it has begun, it does not catch the signal that stops it.
        if chance.random() < 0.5 and self.controller.stat("commands") > self.commands_before:
            job.kill("TERM")
            self.soak.counts["reads verified"] += self.finish(job)["verified"]
            return "stop"
        job.kill()
        job.wait()
        self.sweep()
        return "kill"

    def copy(self, verb):
        return self.soak.lab.host.start(
            f"{CTL} namespace {verb} {self.controller.uuid}/1 {self.image}")

    def back_up(self):
        """A backup runs beside the later steps, until this one comes up again."""
        if not self.backup:
            self.backup = self.copy("backup")
            return "begin a backup"
        backup, self.backup = self.backup, None
        if self.soak.chance.random() < 0.3:
            backup.kill()
            backup.wait()
            return "kill a backup"
        backup.finish(COPY_SECONDS)
        if self.job:
            return "end a backup"
        self.copy("restore").finish(COPY_SECONDS)
        self.sweep()
        return "restore"

    def remove(self):
        if self.job:
            self.start_or_stop()
        self.sweep()
        self.controller.remove()
        if self.backup:
            assert not self.backup.wait() or re.search(GONE, self.backup.output())
        # lpnsctl has noted whose the disk is, and does not see the next tenant overwrite it.
        self.soak.lab.host.run(f"rm -f {self.image}* /run/lpnsctl/disk-*")
        if self.backing.startswith("upi:"):
            self.soak.pool["upi/remove_volume"] = self.backing[4:]


class Soak:
    def __init__(self, lab, flash):
        self.lab, self.pool, self.chance = lab, lab.pool, random.Random(1)
        self.tenants, self.counts = {}, collections.Counter()
        lab.expect(NOT_ISOLATED, "callbacks suppressed", "no longer affine to cpu",
                   "nvme nvme0: resetting controller", "cannot get its", GONE)
        self.offline = None
        flash.assemble()

    def plug_or_unplug_a_cpu(self):
        cpu = self.offline or self.chance.randint(1, 3)
        self.lab.host.write(f"/sys/devices/system/cpu/cpu{cpu}/online", int(cpu == self.offline))
        self.offline = None if self.offline else cpu
        return "hotplug"

    def step(self):
        backing = self.chance.choice([*SMALL[:3], "upi:a", "upi:b", "upi:c"])
        tenant, draw = self.tenants.get(backing), self.chance.random()
        if not tenant:
            self.tenants[backing] = Tenant(self, backing)
            return "create"
        if draw < 0.15:
            self.tenants.pop(backing).remove()
            return "remove"
        if draw < 0.55:
            return tenant.start_or_stop()
        if draw < 0.57:
            self.lab.host.write("/sys/class/nvme/nvme0/reset_controller", 1)
            return "reset"
        if draw < 0.60:
            return self.plug_or_unplug_a_cpu()
        if draw < 0.70:
            self.lab.host.run(f"find {self.pool.path}/ {tenant.controller.path}/ -type f "
                              "-perm -444 ! -path '*/power/*' -exec cat {} + >/dev/null")
            return "read every file"
        if draw < 0.80:
            return tenant.back_up()
        folder, settings = self.chance.choice([(self.pool, POOL_SETTINGS),
                                               (tenant.controller, tenant.settings)])
        name = self.chance.choice(list(settings))
        folder[name] = value = self.chance.choice(settings[name])
        # It can starve throughput tenants, and the soak would spend its time waiting for them.
        if value == "ratio":
            time.sleep(2)
            folder[name] = "window"
        return "tune"

    def run(self, seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.counts[self.step()] += 1
        if self.offline:
            self.plug_or_unplug_a_cpu()
        while self.tenants:
            self.tenants.popitem()[1].remove()
        self.lab.unload()
        print(f"\n{dict(self.counts)}")


def memory(host):
    """KiB of the kernel's own, by use. What is in no cache of slab's is under "pages"."""
    host.kill_jobs()
    host.run("rm -f /run/job*; echo 3 >/proc/sys/vm/drop_caches; sleep 2")
    host.run("for cache in /sys/kernel/slab/*/shrink; do echo 1 >$cache; done", 300)
    text = host.run("cat /proc/meminfo /proc/zoneinfo /proc/slabinfo")

    def total(*names):
        return sum(map(int, re.findall(rf"^ *(?:{'|'.join(names)}): +(\d+)", text, re.M)))

    caches = re.findall(r"^(\S+) .* (\d+) : tunables .* slabdata +\d+ +(\d+)", text, re.M)
    used = collections.Counter()
    for name, pages, slabs in caches:
        used[name] += int(pages) * int(slabs) * PAGE_KIB
    # Free pages on the CPUs' own lists, "count", are not in MemFree.
    used["pages"] = total("MemTotal") - total("count") * PAGE_KIB - total(
        "MemFree", "Active", "Inactive", "Unevictable", "Slab")
    return used


def pinned_pages(host):
    _, pinned, _, released = host.run("grep nr_foll_pin /proc/vmstat").split()
    return int(pinned) - int(released)


@pytest.mark.kernels("6.12")
@pytest.mark.slow
def test_soak_leaves_memory_where_it_began(lab):
    flash = Flash(lab, chip_mib=6)
    # The first round fills the kernel's own caches.
    Soak(lab, flash).run(SECONDS / 20)
    before, pinned = memory(lab.host), pinned_pages(lab.host)
    load_module(lab.host)
    del lab.pool
    Soak(lab, flash).run(SECONDS)
    after = memory(lab.host)
    print(f"kernel memory {before.total()} KiB, then {after.total()}; "
          f"most growth: {(after - before).most_common(8)}")
    assert after.total() < before.total() + SLACK_KIB
    assert pinned_pages(lab.host) == pinned


@pytest.mark.kernels("debug")
def test_soak_loses_no_object(lab):
    """KASAN holds freed memory back, so that totals say nothing. kmemleak sees a single object."""
    Soak(lab, Flash(lab, chip_mib=6)).run(SECONDS)
    lab.assert_no_leaks()


@pytest.mark.kernels("kcsan")
@pytest.mark.also
def test_soak_has_no_data_race(lab):
    """A report of KCSAN fails the test as any warning does, if KCSAN was watching."""
    Soak(lab, Flash(lab, chip_mib=6)).run(SECONDS)
    counters = lab.host.read("/sys/kernel/debug/kcsan")
    print(counters)
    assert int(re.search(r"setup_watchpoints: (\d+)", counters)[1]) > 0
