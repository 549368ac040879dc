# SPDX-License-Identifier: GPL-2.0
"""Hardware queues. Which one a command took is judged by nvme.ko's tracepoint."""

import collections
import functools
import json
import re
import time

import pytest

from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import LOAD, Pool
from lab import DISK_MULTIPATH, DISK_SLOW, LARGE, LARGE_MIB, NOT_ISOLATED, SMALL
from tracing import TRACING, NvmeTrace, poll_qids

VERIFY = "--verify --read-percent 50 --span 1m"
FIRST_SECTOR = 2048


def by_partition(commands, what="qid", sectors=LARGE_MIB << 11):
    """For the n-th of LARGE, the set of its commands' qids or threads."""
    found = collections.defaultdict(set)
    for command in commands:
        found[(command.sector - FIRST_SECTOR) // sectors].add(getattr(command, what))
    return found


def traced(lab, *partitions, during="", **layout):
    """Trace until each of these partitions has had commands."""
    for _ in range(10):
        with NvmeTrace(lab.host) as trace:
            lab.host.run(during or "sleep 0.3")
        if set(partitions) <= set(by_partition(trace.commands, **layout)):
            return trace.commands
    raise AssertionError(f"some of partitions {partitions} had no I/O")


def becomes(controller, binding, queue=1):
    wait_until(lambda: controller[f"stats/queue{queue}/binding"] == binding, binding)


def slow_down(lab):
    """Backlogs then stay at the tenants' depths, however slow the emulator is."""
    lab.pool["limits/iops"] = 100


def never_idle(lab, controller, options=""):
    """Start a load whose backlog outlasts any pause of the emulator, so no queue is lent."""
    controller["qos/iops_rate"] = 15
    return lab.start_busy(controller, f"--depth 16 {options}")


@pytest.mark.stock
@pytest.mark.repeat("6.1")
def test_a_latency_tenant_shares_no_queue(lab):
    slow_down(lab)
    victim = lab.pool.create("latency", LARGE[0])
    lab.start_busy(lab.pool.create("throughput", LARGE[1]), "--queues 4 --depth 8")
    never_idle(lab, lab.pool.create("latency", LARGE[2]))
    never_idle(lab, victim, "--queues 2 --read-percent 50")
    becomes(victim, "exclusive", queue=2)

    qids = by_partition(traced(lab, 0, 1, 2, 3, during=(
        f"for cpu in 0 1 2 3; do taskset -c $cpu dd if={LARGE[3]} of=/dev/null iflag=direct "
        "count=5; done; sleep 3")))
    assert len(qids[0]) == 2 and not qids[0] & (qids[1] | qids[2] | qids[3])
    assert qids[0] == {victim.stat(f"queue{queue}/hwq") for queue in (1, 2)}
    assert victim["isolation"] == "full" and victim["isolation_advice"] == ""


@pytest.mark.stock
@pytest.mark.repeat("6.1")
def test_every_kind_of_command_takes_the_tenants_queue(lab):
    controller = lab.pool.create("latency", LARGE[0])
    with NvmeTrace(lab.host) as trace:
        lab.host.run(f"{TOP}/build/lpns-protocol one_command_of_each_kind {controller.uuid} -")
    assert [command.name for command in trace.commands] == [
        "dsm", "flush", "read", "write", "read", "write_zeroes"]
    qids = {command.qid for command in trace.commands}
    assert len(qids) == 1 and qids < poll_qids(lab.host) and controller.stat("hwq_detours") == 0


@pytest.mark.kernels("6.12", "6.1")
@pytest.mark.repeat("6.1", "6.12", "newest")
def test_cached_requests_reach_the_driver_in_batches(lab):
    """nvme.ko rings the doorbell once for all the requests of a plug."""
    lab.pool["poll_cpus"] = 0
    lab.pool["throttle"] = "off"
    controller = lab.pool.create("latency", LARGE[0])
    event = f"{TRACING}/events/block/block_plug/enable"
    lab.after_unload.append(f"echo 0 >{event}")
    lab.host.write(event, 1)
    with NvmeTrace(lab.host) as trace:
        controller.load(f"{VERIFY} --depth 16 --count 200")
    plugs = lab.host.read(f"{TRACING}/trace").count("block_plug: [lpns-")
    [qid] = {command.qid for command in trace.commands}
    assert qid in poll_qids(lab.host)
    assert lab.host.read(f"/run/ssd0n1/mq/{qid - 1}/cpu_list") != "0", "it is the poller's queue"
    assert 0 < plugs <= len(trace.commands) / 2


@pytest.mark.stock
@pytest.mark.also("kcsan")
def test_a_heavy_queue_borrows_until_the_owner_returns(lab):
    lab.pool["hwq/exclusive"] = 1
    lab.pool["hwq/shared"] = 1
    slow_down(lab)
    owner, heavy, light = (lab.pool.create(kind, partition) for kind, partition
                           in zip(["latency", "throughput", "throughput"], LARGE))
    owners_load = never_idle(lab, owner)
    lab.start_busy(heavy, "--depth 64")
    lab.start_busy(light, "--depth 2")
    at_first = by_partition(traced(lab, 0, 1, 2))
    assert at_first[1] == at_first[2] != at_first[0]

    owners_load.kill("STOP")
    becomes(heavy, "borrowed")
    commands = traced(lab, 1, 2)
    assert by_partition(commands) == {1: at_first[0], 2: at_first[2]}
    assert {command.thread for command in commands} == {"lpns-t0/ssd0"}

    # The owner's very first command finds its queue, and the borrower leaves at once.
    with NvmeTrace(lab.host) as trace:
        owners_load.kill("CONT")
        becomes(owner, "exclusive")
        time.sleep(0.2)
    returned = next(i for i, command in enumerate(trace.commands) if by_partition([command])[0])
    assert by_partition(trace.commands)[0] == at_first[0]
    assert sum(c.qid in at_first[0] and not by_partition([c])[0]
               for c in trace.commands[returned:]) <= 10
    assert by_partition(traced(lab, 0, 1, 2)) == at_first


@pytest.mark.also("kcsan")
def test_a_borrowers_admitted_commands_leave_with_it(lab):
    """Most of these commands wait for a bounce buffer, for seconds after they were admitted."""
    setting = "/run/ssd0n3/queue/stable_writes"
    lab.host.write(setting, 1)
    lab.after_unload.append(f"echo 0 >{setting}")
    lab.pool["hwq/exclusive"] = 1
    lab.pool["throttle"] = "off"
    borrower = lab.pool.create("throughput", DISK_SLOW)
    lab.start_busy(borrower, "--depth 80")
    becomes(borrower, "borrowed")
    wait_until(lambda: borrower.stat("commands") > 56, "the borrower to refill its queue")

    owner = lab.pool.create("latency", LARGE[0])
    never_idle(lab, owner)
    becomes(owner, "exclusive")
    with NvmeTrace(lab.host) as trace:
        before = borrower.stat("commands")
        wait_until(lambda: borrower.stat("commands") > before + 16, "the borrower's I/O")
    qids = {command.qid for command in trace.commands if command.thread.startswith("lpns-t")}
    assert qids and owner.stat("queue1/hwq") not in qids


@pytest.mark.stock
def test_bindings_hold_still_under_steady_load(lab):
    lab.pool["hwq/exclusive"] = 2
    slow_down(lab)
    tenants = [lab.pool.create("throughput", partition) for partition in LARGE[:3]]
    for tenant in tenants:
        lab.start_busy(tenant, "--queues 2 --depth 16")
    table = functools.partial(lab.host.read, "/sys/kernel/debug/lpns/ssd0/bindings")
    wait_until(lambda: table().count("borrowed") == 2 and table().count("shared") == 4, "loans")
    time.sleep(2)
    switches = [tenant.stat("hwq_switches") for tenant in tenants]
    time.sleep(3)
    assert [tenant.stat("hwq_switches") for tenant in tenants] == switches


@pytest.mark.kernels("debug", "6.12")
@pytest.mark.also("kcsan")
def test_ten_thousand_switches_under_verified_io(lab):
    """lpns-load fails on a lost, repeated or misrouted completion, and on wrong data."""
    lab.pool["throttle"] = "off"
    lab.expect(NOT_ISOLATED)
    tenants = [lab.pool.create(kind, partition)
               for kind, partition in zip(["latency", "throughput"], LARGE)]
    for tenant in tenants:
        tenant["queues"] = 16
    loads = [lab.start_busy(tenant, f"{VERIFY} --queues 16 --depth 2 --size 512 --seed {seed}")
             for seed, tenant in enumerate(tenants)]
    shaker = lab.host.start(
        "perl -e 'open F, q(>), shift; for (;;) { syswrite F, $_ and select $x, $x, $x, 0.02 "
        f"for 4, 1 }}' {lab.pool.path}/hwq/shared")
    wait_until(lambda: sum(tenant.stat("hwq_switches") for tenant in tenants) >= 10000
               or not all(load.running() for load in loads), "10,000 switches", 400)
    shaker.kill()
    assert all(lab.stop(load)["verified"] for load in loads)


@pytest.mark.kernels("6.12", "6.1")
def test_sixty_four_controllers_on_four_queues(lab):
    assert lab.pool["hwq/available"] == "4"
    tenants = [lab.pool.create("throughput" if number else "latency", partition)
               for number, partition in enumerate(SMALL[:64])]
    # Started together and stopped together, so that all run at once.
    lab.host.run("; ".join(
        f"({LOAD} --json {VERIFY} --depth 2 --seed {seed} --seconds 1000 {tenant.uuid} "
        f">/run/many{seed} 2>&1 & echo $! >>/run/many)" for seed, tenant in enumerate(tenants)),
        400)
    for tenant in tenants:
        wait_until(lambda: tenant.stat("commands") > 20, "I/O", 200)
    assert all(tenant.stat("active") for tenant in tenants[::9])
    lab.host.run("kill $(cat /run/many); rm /run/many")

    for seed in range(64):
        text = lab.host.run(f"until grep -q '^}}' /run/many{seed}; do sleep 1; done; "
                            f"cat /run/many{seed}", 200)
        report = json.loads(text)
        assert report["verified"] and not report["errors"] and not report["mismatches"]


@pytest.mark.repeat("6.1")
def test_an_ssd_reset_is_not_blocked(lab):
    lab.expect("nvme nvme0: resetting controller")
    lab.pool["poll_cpus"] = 0
    busy, paused = (lab.start_busy(lab.pool.create("latency", partition), f"{VERIFY} --depth 4")
                    for partition in LARGE[:2])
    for _ in range(2):
        paused.kill("STOP")
        lab.host.run("echo 1 >/sys/class/nvme/nvme0/reset_controller", 60)
        assert lab.host.read("/sys/class/nvme/nvme0/state") == "live"
        paused.kill("CONT")
        traced(lab, 0, 1)
    assert lab.stop(busy)["verified"] and lab.stop(paused)["verified"]


@pytest.mark.kernels("6.12", "6.1")
@pytest.mark.repeat("6.1")
def test_an_idle_pool_holds_no_requests(lab):
    def tags_in_use():
        lines = lab.host.run(f"grep -h ^busy= /sys/kernel/debug/block/{lab.pool['ssd']}/hctx*/tags")
        return sum(map(int, re.findall(r"\d+", lines)))

    lab.pool["poll_cpus"] = 0
    load = lab.start_busy(lab.pool.create("latency", LARGE[0]), "")
    assert tags_in_use() > 8
    load.kill("STOP")
    wait_until(lambda: not tags_in_use(), "the cached requests to be given back")


@pytest.mark.stock
def test_a_shortage_of_queues_is_told_with_its_remedy(lab):
    def told(controller, state, advice):
        wait_until(lambda: controller["isolation"] == state, state)
        assert re.search(advice, controller["isolation_advice"])
        wait_until(lambda: NOT_ISOLATED in lab.host.run("dmesg"), "the log")
        assert lab.warnings() == [f"lpns: ssd0: latency tenant {controller.uuid} {NOT_ISOLATED}: "
                                  + controller["isolation_advice"]]

    lab.pool["hwq/shared"] = 1
    lab.pool["hwq/exclusive"] = 1
    first, second = (lab.pool.create("latency", partition) for partition in LARGE[:2])
    never_idle(lab, first, "--queues 2")
    told(first, "partial", "only 1 of its 2 active queues.*raise hwq/exclusive")
    never_idle(lab, second)
    told(second, "none", "only 0 of its 1 active queues")
    lab.pool["hwq/exclusive"] = 3
    assert first["isolation"] == second["isolation"] == "full"


@pytest.mark.repeat("6.1", "newest")
def test_a_multipath_ssd_gives_its_queues_while_it_has_one_path(lab):
    """The pollers are kept off the latency tenant's queue, so it needs the request cache."""
    def assert_apart():
        wait_until(lambda: victim["isolation"] == "full", "full isolation")
        becomes(victim, "exclusive")
        time.sleep(0.5)
        detours = victim.stat("hwq_detours")
        qids = by_partition(traced(lab, 0, 1, sectors=4096), sectors=4096)
        assert victim.stat("queue1/hwq") in (qids[0] & poll_qids(lab.host)) - qids[1]
        assert len(qids[0]) == 1 or victim.stat("hwq_detours") > detours

    host = lab.host
    lab.expect(f"{NOT_ISOLATED}: nvme1n1 has several paths", "resetting controller",
               "no usable path", "callbacks suppressed")
    host.run(f"addpart {DISK_MULTIPATH} 1 {FIRST_SECTOR} 4096; "
             f"addpart {DISK_MULTIPATH} 2 {FIRST_SECTOR + 4096} 4096")
    pool = Pool(host, "ssd1", DISK_MULTIPATH)
    pool["poll_cpus"], pool["throttle"] = 0, "off"
    victim, neighbour = (pool.create(kind, f"{DISK_MULTIPATH}p{number}")
                         for number, kind in enumerate(["latency", "throughput"], 1))
    loads = [lab.start_busy(tenant, f"{VERIFY} --depth 4 --seed {seed}")
             for seed, tenant in enumerate([victim, neighbour])]
    assert_apart()
    host.run("echo 1 >/sys/class/nvme/nvme1/reset_controller", 60)
    assert_apart()

    first, _ = lab.add_second_path()
    wait_until(lambda: "several paths" in victim["isolation_advice"], "the fall back")
    host.run(f"echo {first} >/sys/bus/pci/drivers/nvme/unbind", 60)
    assert_apart()
    assert all(lab.stop(load)["verified"] for load in loads)
    lab.unload()
    host.load_nvme(poll_queues=host.cpus)


@pytest.mark.stock
def test_tracepoints_follow_a_command(lab):
    controller = lab.pool.create("latency", LARGE[0])
    lab.host.run(f"echo >{TRACING}/trace; echo 1 >{TRACING}/events/lpns/enable")
    controller.load("--count 1 --sequential --size 8k")
    text = lab.host.run(f"echo 0 >{TRACING}/events/lpns/enable; cat {TRACING}/trace")
    assert re.search(
        rf"lpns_fetch: {controller.uuid} queue=1 io=(\w+) op=read sector=0 bytes=8192.*\n"
        r".*lpns_bind: .* queue=1 qid=(\d+) role=exclusive.*\n"
        r".*lpns_submit: .* io=\1 .* qid=\2\n"
        r".*lpns_complete: .* io=\1 error=0 held_ns=\d+ device_ns=[1-9]", text), text
