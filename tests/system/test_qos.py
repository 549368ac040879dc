# SPDX-License-Identifier: GPL-2.0
"""Limits and targets in the real module. These bound from above, so a slow machine passes."""

import re
import time

import pytest

from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import LOAD
from lab import DISK_SLOW, LARGE, SMALL


def at_most(report, rate, burst):
    return 0 < report["commands"] <= rate * report["seconds"] + burst


@pytest.mark.parametrize("kind", ["latency", "throughput"])
@pytest.mark.stock
def test_iops_rate_alone_is_a_plain_limit(lab, kind):
    controller = lab.pool.create(kind, LARGE[0])
    controller["qos/iops_rate"] = 70
    assert at_most(controller.load("--depth 4 --count 100 --verify --read-percent 90"), 70, 7)


@pytest.mark.stock
def test_a_request_larger_than_the_bucket_is_admitted_and_paid_for(lab):
    controller = lab.pool.create("throughput", LARGE[0])
    controller["qos/bps_rate"] = 1 << 20
    controller["qos/bps_burst"] = 4096
    report = controller.load("--size 512k --count 4")
    assert report["commands"] == 4 and at_most(report, 2, 1)


@pytest.mark.parametrize("name, value, limited, free", [
    ("iops", 20, "--read-percent 50", None), ("bps", 20 * 4096, "--read-percent 50", None),
    ("read_iops", 20, "", "--read-percent 0"), ("write_bps", 20 * 4096, "--read-percent 0", ""),
])
@pytest.mark.stock
def test_device_limits(lab, name, value, limited, free):
    controller = lab.pool.create("latency", LARGE[0])
    lab.pool[f"limits/{name}"] = value
    assert at_most(controller.load(f"--depth 4 --count 20 {limited}"), 20, 2)
    if free is not None:
        lab.pool[f"limits/{name}"] = 1
        assert controller.load(f"--depth 4 --count 500 {free}")["commands"] == 500


@pytest.mark.stock
def test_discarding_and_zeroing_are_not_charged_by_length(lab):
    """At one byte a second, a single charged block would take longer than any deadline."""
    controller = lab.pool.create("throughput", LARGE[0])
    controller["qos/bps_rate"] = 1
    lab.host.run(f"{TOP}/build/lpns-protocol clearing_a_whole_namespace {controller.uuid} -")


@pytest.mark.stock
def test_each_change_of_a_limit_holds_at_once(lab):
    controller = lab.pool.create("throughput", LARGE[0])
    for rate in 1000, 1:
        controller["qos/bps_rate"] = rate
    # Its first command leaves an hour's debt, and the poller sleeps on that.
    load = lab.start_busy(controller, "--depth 8")
    for _ in range(2):
        wait_until(lambda: not controller.stat("polling"), "the poller to sleep")
        done = controller.stat("commands")
        time.sleep(0.5)
        assert controller.stat("commands") <= done + 1 and controller.stat("backlog") == 8
        controller["qos/bps_rate"] = 1 << 30
        wait_until(lambda: controller.stat("commands") > done + 100, "I/O at the new rate")
        controller["qos/bps_rate"] = 1
    controller["qos/bps_rate"] = 0
    lab.stop(load)


@pytest.mark.parametrize("test", ["a_reset_does_not_wait_for_tokens",
                                  "an_unmap_neither_waits_for_tokens_nor_loses_the_command",
                                  "removing_a_namespace_does_not_wait_for_tokens"])
@pytest.mark.stock
def test_throttled_commands(lab, test):
    """test_protocol.py runs these too; here a latency tenant's take the way around the window."""
    controller = lab.pool.create("latency", LARGE[0])
    lab.host.run(f"{TOP}/build/lpns-protocol {test} {controller.uuid} -")


@pytest.mark.stock
def test_reads_and_writes_have_limits_of_their_own(lab):
    controller = lab.pool.create("throughput", LARGE[0])
    controller["qos/read_iops_rate"] = 50
    controller["qos/write_iops_rate"] = 10
    assert at_most(controller.load("--depth 4 --count 60"), 50, 5)
    assert at_most(controller.load("--depth 4 --count 15 --read-percent 0"), 10, 2)

    # Under the limit on writes these reads would take longer than the test may.
    controller["qos/read_iops_rate"] = 0
    controller["qos/write_iops_rate"] = 1
    assert controller.load("--depth 8 --count 400")["commands"] == 400


@pytest.mark.stock
def test_controllers_share_a_qos_sets_budget(lab):
    first, second = (lab.pool.create("throughput", partition) for partition in LARGE[:2])
    first["qos/iops_rate"] = 40
    first["qos_set"] = "vm1\n"
    second["qos_set"] = "vm1"
    assert second["qos/iops_rate"] == lab.pool["qos_sets/vm1/iops_rate"] == "40"

    jobs = [lab.start_busy(controller, "--depth 4") for controller in (first, second)]
    time.sleep(2)
    reports = [lab.stop(job) for job in jobs]
    seconds = (max(r["start_ns"] / 1e9 + r["seconds"] for r in reports)
               - min(r["start_ns"] / 1e9 for r in reports))
    assert sum(report["commands"] for report in reports) <= 40 * seconds + 4


@pytest.mark.stock
def test_a_qos_set_lasts_as_long_as_it_has_tenants(lab):
    def sets():
        return lab.host.run(f"ls {lab.pool.path}/qos_sets").split()

    controller = lab.pool.create("throughput", LARGE[0])
    assert sets() == [controller.uuid] == [controller["qos_set"]]
    load = lab.start_busy(controller, "--verify --read-percent 50 --depth 8 --span 1m")
    controller["qos_set"] = "a"
    controller["qos/iops_rate"] = 5
    lab.refused(f"{controller.path}/qos_set", "../a", "EINVAL", "a name has")
    lab.refused(f"{controller.path}/qos/iops_burst", 1 << 40, "ERANGE", "a: iops_burst must be")
    assert sets() == ["a"]
    controller["qos_set"] = "\n"
    assert sets() == [controller.uuid] and controller["qos/iops_rate"] == "0"
    lab.stop(load)
    controller.remove()
    assert sets() == []


@pytest.mark.stock
def test_the_bound_is_published(lab):
    assert (lab.pool["omega"], lab.pool["throttle"]) == ("auto", "window")
    assert lab.pool["latency_bound_ns"] == "0"
    for name, value in ("service_iops", 800000), ("service_latency_ns", 11050), ("omega", 10):
        lab.pool[name] = value
    assert lab.pool["latency_bound_ns"] == "23550"

    lab.pool["service_iops"] = lab.pool["service_latency_ns"] = 0
    lab.pool.create("latency", LARGE[0]).load("--seconds 1")
    rate, base_ns = (int(lab.pool[f"service_{name}_current"]) for name in ("iops", "latency_ns"))
    assert int(lab.pool["latency_bound_ns"]) == 10 * 10**9 // rate + base_ns > base_ns > 0


@pytest.mark.stock
def test_omega_grows_under_a_loose_target_and_an_impossible_one_is_reported(lab):
    victim = lab.pool.create("latency", LARGE[0])
    neighbour = lab.pool.create("throughput", LARGE[1])
    lab.refused(f"{neighbour.path}/latency_target_us", 50, "EINVAL", "only an lpns-latency")
    assert victim["latency_target_state"] == "unset"
    victim["latency_target_us"] = 50_000_000
    lab.start_busy(neighbour, "--depth 64")
    lab.start_busy(victim, "")
    wait_until(lambda: int(lab.pool["omega_current"]) >= 40, "omega to grow")
    assert victim["latency_target_state"] == "in-force" and victim.stat("target_misses") == 0

    victim["latency_target_us"] = 1
    wait_until(lambda: "cannot get its target" in lab.host.run("dmesg"), "the report")
    assert victim["latency_target_state"] == "unmeetable"
    wait_until(lambda: victim.stat("target_misses"), "the end of a period")
    lines = lab.warnings()
    assert len(lines) == 1 and re.search(f"{victim.uuid} cannot get its target of 1 us", lines[0])
    assert int(re.search(r"take about (\d+) us", lines[0])[1]) > 1


@pytest.mark.stock
def test_the_ratio_follows_the_latency_tenants_rate(lab):
    lab.pool["throttle"] = "ratio"
    lab.pool["omega"] = 4
    lab.start_busy(lab.pool.create("latency", LARGE[0]), "--rate 10")
    # θ is 3.
    assert at_most(lab.pool.create("throughput", LARGE[1]).load("--depth 8 --count 90"), 33, 12)


@pytest.mark.stock
def test_a_flooding_latency_tenant_is_held_to_the_window(lab):
    lab.pool["omega"] = 6
    lab.start_busy(lab.pool.create("latency", LARGE[0]), "--rate 10")
    lab.start_busy(lab.pool.create("latency", DISK_SLOW), "--depth 32")
    # Its own reserve, and the window: Ω less the two tenants' reserves leaves four reads.
    assert max(int(lab.host.read("/run/ssd0n3/inflight").split()[0])
               for _ in range(10)) == 1 + 4


@pytest.mark.kernels("6.12")
def test_lpns_load_replays_a_trace_and_paces_itself(lab):
    controller = lab.pool.create("throughput", SMALL[0])
    lab.host.run("printf '0 0 99999999999 3 1\\n1000000000 0 1 600 0\\n' >/run/trace")
    assert "--allow-writes" in lab.host.attempt(f"{LOAD} --trace /run/trace {controller.uuid}")[1]
    report = controller.load("--trace /run/trace --allow-writes --speed 2")
    assert (report["read"]["bytes"], report["write"]["bytes"]) == (3 * 512, 600 * 512)
    assert report["seconds"] >= 0.5 and controller.stat("written_bytes") == 600 * 512

    report = controller.load("--rate 20 --count 11 --depth 4 --timeline 0.25")
    assert report["seconds"] >= 0.5 and sum(entry["commands"] for entry in report["timeline"]) == 11
    assert controller.load("--mmpp 10/40 --dwell 0.1 --count 10")["seconds"] > 0.1


@pytest.mark.stock
def test_the_burst_of_device_limits(lab):
    """At 10 IOPS, a second's burst is 10 commands and a millisecond's the least, which is 2."""
    controller = lab.pool.create("throughput", LARGE[0])
    for ms, burst in (1000, 10), (1, 2):
        lab.pool["limits/iops"] = 0
        lab.pool["limits/iops"] = 10
        lab.pool["limits/burst_ms"] = ms
        assert lab.pool["limits/burst_ms"] == str(ms)
        assert controller.load("--depth 16 --count 16")["seconds"] >= (16 - burst) / 10 - 0.05
