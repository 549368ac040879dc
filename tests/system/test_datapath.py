# SPDX-License-Identifier: GPL-2.0
"""I/O through lpns-load: where it lands, how it gets there, and on which kinds of device."""

import re
import time

import pytest

from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import Pool
from lab import DISK, DISK_MULTIPATH, DISK_SLOW, LARGE, NOT_ISOLATED, SMALL
from tracing import NvmeTrace, poll_qids

VERIFY = "--verify --read-percent 50"


def verified(controller, options=""):
    report = controller.load(f"{VERIFY} --depth 16 --span 2m --count 600 {options}")
    return report["commands"] == 600 and report["verified"] > 0


@pytest.mark.parametrize("options", ["", "--trapped", "--poll", "--queues 4 --size 512"])
@pytest.mark.repeat("6.1")
def test_verified_io(lab, options):
    assert verified(lab.pool.create("throughput", LARGE[0]), options)


@pytest.mark.repeat("6.1")
def test_data_lands_on_its_partition_and_nowhere_else(lab):
    before, middle, after = SMALL[:3]
    lab.host.run(f"for p in {before} {middle} {after}; do head -c 2M /dev/urandom >$p; done")
    neighbours = lab.host.run(f"md5sum {before} {after}")
    writer = lab.pool.create("latency", middle)
    writer.load("--verify --read-percent 0 --sequential --size 1m --count 2 --seed 7")
    writer.remove()
    assert lab.host.run(f"md5sum {before} {after}") == neighbours

    lab.host.run(f"cat {middle} >{after}")
    assert lab.pool.create("latency", after).load(
        "--verify --sequential --size 64k --count 32 --seed 7")["verified"] == 32


@pytest.mark.repeat("6.1")
def test_io_is_polled_and_flush_and_fua_reach_the_ssd(lab):
    controller = lab.pool.create("throughput", LARGE[0])
    with NvmeTrace(lab.host) as trace:
        lab.host.run(f"{TOP}/build/lpns-protocol durable_writes {controller.uuid} -")
    seen = [(command.name, command.fua) for command in trace.commands]
    assert seen == [("write", False), ("write", True), ("flush", False), ("write", True),
                    ("flush", False)]
    assert {command.qid for command in trace.commands} <= poll_qids(lab.host)


@pytest.mark.repeat("6.1")
def test_large_io_is_cut_to_fit_and_still_polled(lab):
    controller = lab.pool.create("throughput", LARGE[0])
    with NvmeTrace(lab.host) as trace:
        controller.load("--size 1m --count 2")
    reads = [command for command in trace.commands if command.name == "read"]
    assert len(reads) == 16 and {read.qid for read in reads} <= poll_qids(lab.host)


@pytest.mark.stock
@pytest.mark.repeat("6.1")
def test_interrupts_serve_where_there_are_no_poll_queues(lab):
    lab.host.load_nvme(poll_queues=0)
    lab.expect(f"{NOT_ISOLATED}: .*no poll queues.*nvme.poll_queues")
    for number, (disk, backing) in enumerate([(DISK, LARGE[0]), (DISK_MULTIPATH, DISK_MULTIPATH)]):
        pool = Pool(lab.host, f"ssd{number}", disk)
        assert verified(pool.create("latency", backing))
    assert f"{lab.host.kernel_name(DISK)} has no poll queues" in lab.host.run("dmesg")
    lab.unload()
    lab.host.load_nvme(poll_queues=lab.host.cpus)


@pytest.mark.repeat("6.1")
def test_native_multipath(lab):
    assert lab.host.run("ls /sys/block | grep -c nvme1c") == "1"
    controller = Pool(lab.host, "ssd1", DISK_MULTIPATH).create("throughput", DISK_MULTIPATH)
    assert verified(controller) and verified(controller, "--size 512k --depth 2")


@pytest.mark.parametrize("options", [
    "poll_queues=1 irqmode=0",
    "poll_queues=4 irqmode=0 hw_queue_depth=2 max_sectors=8",     # out of tags all the time
    "poll_queues=0 hw_queue_depth=2",
])
@pytest.mark.stock
@pytest.mark.repeat("6.1")
def test_null_blk(lab, options):
    lab.host.run(f"modprobe null_blk memory_backed=1 gb=1 {options}")
    lab.after_unload.append("rmmod null_blk")
    assert verified(Pool(lab.host, "null", "/dev/nullb0").create("throughput", "/dev/nullb0"),
                    "--size 16k")


@pytest.mark.kernels("6.12")
def test_fua_writes_among_plain_ones_on_a_device_that_lacks_fua(lab, devices):
    """The block layer follows each of the four with a flush, so none may go to a poll queue.

    The only poll queue is the poller's own, so the plain writes go there as bios.
    """
    controller = devices.controller(devices.null_blk("cache_size=4 fua=0 poll_queues=1"))
    lab.host.run(f"{TOP}/build/lpns-protocol one_batch_may_mix_writes_with_and_without_fua "
                 f"{controller.uuid} -")
    assert controller.stat("hwq_detours") == 4


@pytest.mark.repeat("6.1")
def test_a_device_that_cannot_zero(lab):
    lab.host.run("modprobe null_blk memory_backed=1 gb=1 poll_queues=2 irqmode=0")
    lab.after_unload.append("rmmod null_blk")
    controller = Pool(lab.host, "null", "/dev/nullb0").create("throughput", "/dev/nullb0")
    lab.host.run(f"{TOP}/build/lpns-protocol write_zeroes_clears_just_its_range "
                 f"{controller.uuid} -")


@pytest.mark.repeat("6.1")
def test_device_mapper(lab):
    lab.host.run(f"modprobe dm-mod; echo '0 8192 striped 2 8 {SMALL[0]} 0 {SMALL[1]} 0' | "
                 "dmsetup create --noudevsync stripes")
    lab.after_unload.append("dmsetup remove --noudevsync stripes")
    controller = Pool(lab.host, "dm", "/dev/dm-0").create("throughput", "/dev/dm-0")
    assert verified(controller) and verified(controller, "--size 24k")


@pytest.mark.repeat("6.1", "6.12", "newest")
def test_a_command_across_two_extents_of_a_logical_volume(lab, devices):
    """Nothing tells lpns of such a border, and nvme.ko would crash if the bio were polled."""
    first, second = devices.partitions(2)
    device = devices.linear(first)
    devices.retable(device, f"0 8 linear {first} 0\n8 4088 linear {second} 0")
    report = lab.pool.create("throughput", device).load(
        "--verify --sequential --read-percent 0 --size 8k --span 8k --count 20")
    assert report["verified"] == 1


@pytest.mark.parametrize("mode, present", [("write back", 1), ("write through", 0)])
@pytest.mark.repeat("6.1")
def test_the_write_cache_bit_follows_the_device(lab, mode, present):
    setting = "/run/ssd0n1/queue/write_cache"
    lab.host.write(setting, mode)
    lab.after_unload.append(f"echo write back >{setting}")
    controller = lab.pool.create("latency", LARGE[0])
    assert lab.host.run(f"{TOP}/build/lpns-protocol write_cache_bit_and_feature_agree "
                        f"{controller.uuid} -") == f"write cache {present}"


@pytest.mark.repeat("6.1")
def test_a_guest_that_was_told_of_no_cache_gets_fua_when_one_appears(lab):
    setting = "/run/ssd0n1/queue/write_cache"
    lab.host.write(setting, "write through")
    lab.after_unload.append(f"echo write back >{setting}")
    controller = lab.pool.create("throughput", LARGE[0])
    load = lab.start_busy(controller, "--read-percent 0 --rate 20")
    lab.host.write(setting, "write back")
    with NvmeTrace(lab.host) as trace:
        before = controller.stat("commands")
        wait_until(lambda: controller.stat("commands") > before + 5, "writes")
    lab.stop(load)
    assert {(command.name, command.fua) for command in trace.commands} == {("write", True)}


@pytest.mark.repeat("6.1")
def test_an_idle_poller_sleeps(lab):
    controller = lab.pool.create("latency", LARGE[0])
    load = lab.start_busy(controller, "")
    load.kill("STOP")
    wait_until(lambda: not controller.stat("polling"), "the poller to sleep")

    def sleeps_for_a_second():
        stat = "grep -h '(lpns-l0/' /proc/[0-9]*/stat 2>/dev/null || :"
        before = lab.host.run(stat)
        time.sleep(1)
        return "(lpns-l0/ssd0) I " in before and lab.host.run(stat) == before

    # It wakes once more, to tell the throttle that the tenant has become idle.
    wait_until(sleeps_for_a_second, "the poller to stay asleep", 10)
    load.kill("CONT")
    wait_until(lambda: controller.stat("polling"), "the poller to wake")


def in_device(lab):
    return sum(map(int, lab.host.read("/run/ssd0n3/inflight").split()))


@pytest.mark.stock
@pytest.mark.repeat("6.1")
def test_the_window_bounds_the_cost_in_the_device(lab):
    """The neighbour's namespace is so slow that what it has in flight can be counted."""
    def settles_at(count):
        wait_until(lambda: in_device(lab) == count, f"{count} commands in the device")

    lab.pool["omega"] = 5
    neighbour = lab.start_busy(lab.pool.create("throughput", DISK_SLOW), "--depth 16")
    settles_at(16)
    victim = lab.start_busy(lab.pool.create("latency", LARGE[0]), "--rate 10")
    settles_at(4)
    assert max(in_device(lab) for _ in range(15)) == 4
    lab.pool["omega"] = 8
    settles_at(7)
    lab.pool["throttle"] = "off"
    settles_at(16)
    lab.pool["throttle"] = "window"
    settles_at(7)
    victim.kill("STOP")
    settles_at(16)
    assert lab.stop(neighbour)["commands"]


@pytest.mark.repeat("6.1")
def test_a_throttled_tenant_that_is_killed_gives_its_share_back(lab):
    lab.pool["omega"] = 3
    lab.start_busy(lab.pool.create("latency", LARGE[0]), "--rate 10")
    killed = lab.start_busy(lab.pool.create("throughput", DISK_SLOW), "--depth 64")
    killed.kill()
    killed.wait()
    assert verified(lab.pool.create("throughput", LARGE[1]), "--size 8k")


@pytest.mark.repeat("6.1")
@pytest.mark.also("iommufd")
def test_a_small_memlock_limit_fails_cleanly(lab):
    controller = lab.pool.create("latency", LARGE[0])
    status, output = lab.host.attempt(
        f"ulimit -l 256; setpriv --bounding-set -ipc_lock {TOP}/tools/lpns-load --size 1m "
        f"--count 500 {controller.uuid}")
    assert status == 1 and "failed with NVMe status 0x4" in output
    lines = lab.warnings()
    assert len(lines) <= 6 and any(re.search("^lpns: .*RLIMIT_MEMLOCK", line) for line in lines)
    assert controller.stat("pinned_pages") == 0 and verified(controller)
