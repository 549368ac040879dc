# SPDX-License-Identifier: GPL-2.0
"""What the real module does to hold a target: slices, scouts and the settings for tails."""

import re
import time

import pytest

from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import CTL, LOAD
from lab import DISK_4K, LARGE, SMALL
from tracing import NvmeTrace

PROTOCOL = TOP / "build/lpns-protocol"
DATA_TESTS = ["compare_finds_one_wrong_bit_anywhere", "write_zeroes_clears_just_its_range",
              "deallocate_reaches_the_ssd_unless_any_range_is_bad",
              "prp_buffers_may_start_at_any_dword", "sgl_blocks_may_be_scattered_and_cut_anywhere"]


def narrow_the_window(lab, reads):
    """Leave throughput tenants room for this many 4 KiB reads."""
    lab.pool["omega"] = reads + 1
    lab.start_busy(lab.pool.create("latency", LARGE[3]), "--rate 10")


@pytest.mark.stock
@pytest.mark.also("kcsan")
def test_a_command_that_overfills_the_window_goes_in_slices(lab):
    narrow_the_window(lab, 16)
    controller = lab.pool.create("throughput", LARGE[0])
    with NvmeTrace(lab.host) as trace:
        controller.load("--read-percent 0 --size 256k --count 1")
    sectors = [command.sector for command in trace.commands if command.name == "write"]
    assert sectors == [sectors[0] + 128 * number for number in range(4)]
    assert (controller.stat("commands"), controller.stat("written_bytes")) == (1, 256 << 10)


@pytest.mark.stock
@pytest.mark.also("kcsan")
def test_slices_keep_the_data_whole(lab):
    narrow_the_window(lab, 8)
    controller = lab.pool.create("throughput", LARGE[0], DISK_4K)
    lab.host.run("; ".join(f"{PROTOCOL} {name} {controller.uuid} -" for name in DATA_TESTS), 300)


@pytest.mark.also("kcsan")
def test_slices_keep_a_volumes_data_whole(lab):
    lab.pool.format_and_assemble(LARGE[:2])
    lab.pool["upi/add_volume"] = "v 4M"
    narrow_the_window(lab, 4)
    report = lab.pool.create("throughput", "upi:v").load(
        "--verify --read-percent 50 --size 100k --depth 4 --span 1000k --count 60")
    assert report["verified"] > 0


@pytest.mark.also("kcsan")
def test_a_tenant_that_is_killed_between_slices_gives_the_window_back(lab):
    narrow_the_window(lab, 1)
    controller = lab.pool.create("throughput", LARGE[0])
    job = lab.start_busy(controller, "--size 128k --depth 8")
    job.kill("KILL")
    job.wait()
    assert controller.load("--count 10")["commands"] == 10


def reads_of(lab, partition):
    return int(lab.host.read(f"/sys/class/block/{lab.host.kernel_name(partition)}/stat").split()[0])


@pytest.mark.also("kcsan")
def test_scouts_measure_for_a_quiet_tenant_and_stop_when_it_does(lab):
    quiet = lab.pool.create("latency", SMALL[0])
    quiet["latency_target_us"] = 10_000_000
    lab.start_busy(lab.pool.create("throughput", LARGE[0]), "--rate 20")
    before = reads_of(lab, SMALL[0])
    job = lab.start_busy(quiet, "--rate 0.25")
    wait_until(lambda: reads_of(lab, SMALL[0]) > before + quiet.stat("commands") + 3, "scouts")
    assert lab.stop(job)["commands"] == quiet.stat("commands")

    quiet["remove_namespace"] = 1
    after = reads_of(lab, SMALL[0])
    time.sleep(0.5)
    assert reads_of(lab, SMALL[0]) == after


@pytest.mark.stock
def test_the_settings_of_a_tail(lab):
    controller = lab.pool.create("latency", LARGE[0])
    assert [controller[f"latency_tail_{name}"] for name in ("us", "percentile", "state")] == [
        "0", "99", "unset"]
    for written, shown in ("50", "50"), ("99.90", "99.9"), ("99.99\n", "99.99"), ("90.05", "90.05"):
        controller["latency_tail_percentile"] = written
        assert controller["latency_tail_percentile"] == shown
    for value, error in [("49.99", "ERANGE"), ("100", "ERANGE"), ("4294967395", "ERANGE"),
                         ("99.999", "EINVAL"), ("99.", "EINVAL"), ("p99", "EINVAL")]:
        lab.refused(f"{controller.path}/latency_tail_percentile", value, error, "from 50 to 99.99")
    assert controller["latency_tail_percentile"] == "90.05"


@pytest.mark.stock
def test_a_tail_that_the_ssd_cannot_meet_is_reported(lab):
    controller = lab.pool.create("latency", LARGE[0])
    controller["latency_tail_us"] = 1
    lab.start_busy(controller, "")
    wait_until(lambda: "cannot get its tail target" in lab.host.run("dmesg"), "the report")
    wait_until(lambda: controller.stat("tail_misses"), "a missed period")
    assert controller["latency_tail_state"] == "unmeetable"
    assert re.search(r" p99:1 ?us MISSED ", lab.host.run(f"{CTL} top --count 1 --seconds 2"))
    assert len(lab.warnings()) == 1


@pytest.mark.parametrize("name, value, limited, free", [
    ("read_iops", 20, "", "--read-percent 0"), ("write_bps", 20 * 4096, "--read-percent 0", ""),
])
@pytest.mark.stock
def test_a_qos_sets_rate_for_one_direction(lab, name, value, limited, free):
    controller = lab.pool.create("latency", LARGE[0])
    controller[f"qos/{name}_rate"] = value
    report = controller.load(f"--depth 4 --count 20 {limited}")
    assert 20 <= 20 * report["seconds"] + 2
    controller[f"qos/{name}_rate"] = 1
    assert controller.load(f"--depth 4 --count 200 {free}")["commands"] == 200


@pytest.mark.stock
def test_weights_share_out_a_device_limit(lab):
    lab.pool["limits/iops"] = 40
    light, heavy = (lab.pool.create("throughput", partition) for partition in LARGE[:2])
    lab.refused(f"{heavy.path}/qos/weight", 0, "ERANGE", "weight must be")
    heavy["qos/weight"] = 400
    heavy["qos_set"] = "heavy"
    assert (light["qos/weight"], heavy["qos/weight"]) == ("100", "400")
    for controller in light, heavy:
        lab.start_busy(controller, "--depth 64")
    before = [controller.stat("commands") for controller in (light, heavy)]
    wait_until(lambda: heavy.stat("commands") > before[1] + 100, "the heavy tenant's commands")
    few, many = (c.stat("commands") - start for c, start in zip((light, heavy), before))
    assert 3 * few < many < 5.5 * few


@pytest.mark.kernels("debug", "6.1")
def test_the_hosts_own_io_is_told_from_the_tenants(lab):
    controller = lab.pool.create("throughput", LARGE[0])
    lab.start_busy(controller, "--rate 40 --read-percent 50")
    wait_until(lambda: controller.stat("commands") > 40, "the tenant's commands")
    wait_until(lambda: lab.pool["host_load_iops"] == "0", "the tenant's I/O to be left out")
    reader = lab.host.start(f"{LOAD} --size 64k --rate 20 --seconds 600 {LARGE[1]}")
    wait_until(lambda: 160 < int(lab.pool["host_load_iops"]) < 640, "320 reads' worth of load")
    reader.kill("TERM")
    reader.finish()
    wait_until(lambda: lab.pool["host_load_iops"] == "0", "the load to end")
