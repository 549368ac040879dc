# SPDX-License-Identifier: GPL-2.0
"""Failing SSDs, failing allocations, and operators who do everything at once."""

import json
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from emu.kernel import TOP
from emu.shell import wait_until
from flash import FAILING, Flash, scribe
from lab import DISK, LARGE, NOT_ISOLATED, SMALL

FAILNTH = TOP / "build/lpns-failnth"
UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1001"
RESET = "/sys/class/nvme/nvme0/reset_controller"
VERIFY = "--verify --read-percent 50 --depth 8 --rate 100 --span 1m"
LONG_PATHS = ["controller", "open", "assembly", "module"]
ALL_ALLOCATIONS = os.environ.get("LPNS_ALL_ALLOCATIONS")


def two_tenants(lab):
    """One tenant is on a partition, and one on a volume."""
    lab.pool.format_and_assemble(LARGE[2:])
    lab.pool["upi/add_volume"] = "v 2M"
    controllers = [lab.pool.create("latency", LARGE[0]), lab.pool.create("throughput", "upi:v")]
    return controllers, [lab.start_busy(controller, VERIFY) for controller in controllers]


def go_on(controllers):
    for controller in controllers:
        start = controller.stat("commands")
        wait_until(lambda: controller.stat("commands") > start + 20, "more I/O")


@pytest.mark.repeat("6.1")
@pytest.mark.also("kcsan")
def test_stalls_and_resets_only_delay(lab):
    lab.expect("nvme nvme0: resetting controller", NOT_ISOLATED)
    controllers, jobs = two_tenants(lab)
    # QEMU stops the whole host until the SSD that it resets has answered.
    with ThreadPoolExecutor() as threads, lab.host.stalled_ssds():
        # A scout of the throttle's may be among them.
        wait_until(lambda: all(c.stat("backlog") >= 8 for c in controllers), "commands to pile up")
        lab.pool["omega"] = 5
        reset = threads.submit(lab.host.write, RESET, 1)
        time.sleep(1)
    reset.result()
    go_on(controllers)
    lab.host.write(RESET, 1)
    go_on(controllers)
    assert all(lab.stop(job)["verified"] for job in jobs) and lab.pool["upi/state"] == "running"


@pytest.mark.repeat("6.1")
def test_after_an_unplug_tenants_get_errors_and_all_can_be_removed(lab):
    lab.expect(*FAILING, "on the UPI units failed", NOT_ISOLATED, "access beyond end of device",
               r"nvme\dn\d+p?\d*: rw=", "lpns-\\w+/ssd0: attempt")
    controllers, jobs = two_tenants(lab)
    lab.host.write("/sys/class/nvme/nvme0/device/remove", 1)
    for job in jobs:
        wait_until(lambda: "failed with NVMe status" in job.output(), "errors")
        job.kill("TERM")
        assert job.wait() == 1
        output = job.output()
        assert json.loads(output[output.index("{"):])["mismatches"] == 0
    for controller in controllers:
        controller.remove()
    lab.pool.remove()
    lab.unload()
    lab.host.restore_ssds()


@pytest.mark.kernels("6.12")
def test_errors_for_a_while_do_not_outlast_their_cause(lab):
    """Reads of a volume that no longer takes writes still work."""
    lab.expect(*FAILING, "on the UPI units failed", "a unit has failed")
    flash = Flash(lab).assemble("a 2M")
    controller = lab.pool.create("throughput", "upi:a")
    whole = "--sequential --verify --size 64k --count 32"
    controller.load(f"{whole} --read-percent 0")
    flash.device.volatile_cache = flash.device.off = 1
    assert controller.start_load(whole).wait() == 1
    flash.device.off = 0
    assert controller.load(whole)["verified"] == 32 and lab.pool["upi/state"] == "running"

    flash.device.off = 1
    assert lab.host.attempt(f"echo b 1M >{lab.pool.path}/upi/add_volume")[0]
    flash.device.off = 0
    assert lab.pool["upi/state"] == "failed" and controller.load(whole)["verified"] == 32
    assert controller.start_load("--read-percent 0 --count 1").wait() == 1
    controller["remove_namespace"] = 1
    lab.pool["upi/disassemble"] = 1
    lab.pool["upi/assemble"] = flash.words
    lab.pool["upi/remove_volume"] = "a"
    lab.pool["upi/add_volume"] = "a 2M"
    controller["add_namespace"] = "upi:a"
    lab.host.run(scribe(controller, 1, 10))


@pytest.mark.kernels("debug")
@pytest.mark.parametrize("path", ["settings", "pool", *(LONG_PATHS if ALL_ALLOCATIONS else [])])
@pytest.mark.slow(only="pool")
def test_each_allocation_fails_in_turn(lab, path):
    def walk(arguments):
        allocations, failures = map(int, lab.host.run(f"{FAILNTH} {arguments}", 1500).split())
        print(f"\n{arguments}: {allocations} allocations, {failures} of them fatal")
        assert failures > 0

    lab.host.run("""
        cd /sys/kernel/debug
        for kind in failslab fail_page_alloc; do
            echo N >$kind/ignore-gfp-wait; echo 0 >$kind/verbose
        done
        echo 0 >fail_page_alloc/min-order; echo N >fail_page_alloc/ignore-gfp-highmem""")
    device = f"/sys/bus/mdev/devices/{UUID}"
    if path == "module":
        lab.unload()
        walk(f"insmod {lab.host.modules}/lpns.ko")
    elif path == "pool":
        walk(f"write /sys/class/lpns/add_pool 'p {DISK}' /sys/class/lpns/remove_pool p")
    elif path == "controller":
        walk(f"write {lab.pool.path}/mdev_supported_types/lpns-latency/create {UUID} "
             f"{device}/remove 1")
    elif path == "open":
        walk(f"open {lab.pool.create('latency', SMALL[0]).uuid}")
    else:
        flash, upi = Flash(lab, chips=2).assemble("a 1M"), f"{lab.pool.path}/upi"
        if path == "assembly":
            lab.pool["upi/disassemble"] = 1
            walk(f"write {upi}/assemble '{flash.words}' {upi}/disassemble 1")
        else:
            walk(f"write {upi}/add_volume 'b 5M' {upi}/remove_volume b")
            lab.pool.create("latency", uuid=UUID)
            walk(f"write {device}/qos_set gold {device}/qos_set ' '")
            for backing in "upi:a", SMALL[0]:
                walk(f"write {device}/add_namespace {backing} {device}/remove_namespace 1")
    lab.unload()
    lab.assert_no_leaks()
    # The kernel's own reports of the failures come with stack traces, and are expected.
    # So are the warnings of VFIO and of the tracer when allocations of their own fail.
    assert not [line for line in lab.host.take_warnings()
                if re.search("BUG|WARNING|KASAN|UBSAN|Oops|INFO:|refcount", line)
                and not re.search("vfio_group_release| at kernel/trace/trace_events.c", line)]


RACERS = [
    "echo $((n % 9)) >$pool/omega; echo $((n % 3 * 900)) >$pool/limits/iops; echo 0-$((n % 4)) "
    ">$pool/poll_cpus; echo $((n % 3)) >$pool/hwq/shared; echo unified >$pool/upi/policy; "
    "echo upi >$pool/upi/policy",
    "echo set$((n % 3)) >$device/qos_set; echo $((n % 2 * 999)) >$device/qos/iops_rate; "
    "cat $device/stats/*_ns $device/namespaces/*/* $device/isolation $pool/upi/volumes/w/* "
    "$pool/upi/units",
    f"echo {SMALL[0]} >$device/add_namespace; echo upi:w >$device/add_namespace; "
    "echo 1 >$device/remove_namespace; echo 2 >$device/remove_namespace",
    f"echo {UUID} >$pool/mdev_supported_types/lpns-latency/create; sleep 0.3; "
    "echo 1 >$device/remove",
    "echo w 64K >$pool/upi/add_volume; echo w 1M >$pool/upi/grow_volume; "
    "echo w >$pool/upi/remove_volume",
]


@pytest.mark.kernels("debug", "6.1")
@pytest.mark.repeat("6.1")
@pytest.mark.also("kcsan")
def test_sysfs_races_with_io_removal_and_unload(lab):
    lab.expect("^lpns: ", "callbacks suppressed")
    controllers, jobs = two_tenants(lab)
    checkpoints = int(lab.pool["upi/checkpoints"])
    names = f"pool={lab.pool.path} device=/sys/bus/mdev/devices/{UUID}"
    racers = [lab.host.start(f"env {names} sh -c 'n=0; while :; do n=$((n + 1)); {racer}; done "
                             ">/dev/null 2>&1'") for racer in RACERS]
    time.sleep(10)
    go_on(controllers)
    assert all(lab.stop(job)["verified"] for job in jobs)
    assert int(lab.pool["upi/checkpoints"]) > checkpoints
    lab.unload()
    assert all(racer.running() for racer in racers)


@pytest.mark.kernels("6.12")
def test_the_limits_on_controllers_and_volumes(lab):
    create = f"{lab.pool.path}/mdev_supported_types/lpns-throughput/create"
    lab.pool.format_and_assemble(SMALL[:64])
    lab.host.run(f"""
        for n in $(seq 1000 1255); do echo {UUID[:-4]}$n >{create}; done
        for n in $(seq 256); do echo v$n 4K >{lab.pool.path}/upi/add_volume; done""", 400)
    assert "Too many users" in lab.host.attempt(f"env printf {UUID[:-4]}9999 >{create}")[1]
    lab.refused(f"{lab.pool.path}/upi/add_volume", "more 4K", "ENOSPC", "at most 256 volumes")
