# SPDX-License-Identifier: GPL-2.0
"""The module's policy sources over time, in lpns-sim. Simulated time is exact, so these can be."""

import json
import random
import subprocess

import pytest
from pytest import approx

from emu.kernel import TOP

SIM = TOP / "tools/lpns-sim"

# 2,000 IOPS, and 4.4 ms for a command alone.
DISK = "--device servers=8,iops=2k,latency_us=400,jitter=10"
VICTIM = "--tenant kind=latency,think_us=300"
TARGET_US = 5060


def sim(options):
    return json.loads(subprocess.run([SIM, "--json", *options.split()], check=True,
                                     stdout=subprocess.PIPE).stdout)


def iops(result):
    return [tenant["iops"] for tenant in result["tenants"]]


def mean_us(result, tenant=0):
    return result["tenants"][tenant]["read"]["latency_ns"]["mean"] / 1000


def test_the_papers_bound():
    result = sim("--pool omega=10,service_iops=800000,service_latency_ns=11050 --warmup 0.01 "
                 "--seconds 0.1 --tenant kind=latency --tenant depth=128")
    assert result["latency_bound_ns"] == 23550 >= result["tenants"][0]["max_device_ns"]


@pytest.mark.parametrize("seed", range(20))
def test_no_latency_exceeds_the_bound(seed):
    """For a first-in first-out device whose weights are known, and commands that fit the window."""
    dice = random.Random(seed)
    rate, base_us = dice.choice([50, 200, 800]) * 1000, dice.randint(0, 80)
    weights = f"size_weight={dice.randint(0, 100)},write_weight={dice.randint(100, 200)}"
    latency_tenants, depth = dice.randint(1, 3), dice.randint(1, 3)
    neighbours = " ".join(
        f"--tenant depth={dice.randint(1, 200)},size={dice.choice([4, 8, 16])}k,"
        f"read_percent={dice.randint(0, 100)}{dice.choice(['', ',mmpp=5k/400k,dwell=0.002'])}"
        for _ in range(dice.randint(1, 7)))
    result = sim(
        f"--seed {seed} --seconds 0.1 --device iops={rate},latency_us={base_us},{weights} "
        f"--pool omega={latency_tenants + dice.randint(8, 100)},latency_depth={depth},{weights},"
        f"service_iops={rate},service_latency_ns={base_us * 1000 or 1} "
        f"--tenant kind=latency,count={latency_tenants},depth={depth},"
        f"think_us={dice.randint(0, 50)} {neighbours}")
    for tenant in result["tenants"][:latency_tenants]:
        # Service times are rounded to nanoseconds.
        assert 0 < tenant["max_device_ns"] <= result["latency_bound_ns"] * 1.001


@pytest.mark.parametrize("throttle", ["window", "ratio"])
def test_both_throttles_give_the_papers_rates(throttle):
    result = sim(f"--pool throttle={throttle},omega=10 --warmup 0.1 --seconds 0.1 "
                 "--tenant kind=latency --tenant depth=64,count=3")
    victim, *others = iops(result)
    assert result["tenants"][0]["max_device_ns"] <= 23550
    assert others == approx([3 * victim] * 3, rel=0.03)


def test_the_feedback_holds_a_target_under_the_ratio_too():
    result = sim(f"{DISK} --pool throttle=ratio --warmup 5 --seconds 10 "
                 f"{VICTIM},latency_target_us={TARGET_US} --tenant depth=128,count=2")
    assert mean_us(result) <= TARGET_US and result["utilization"] > 0.95


def test_the_ratio_keeps_fractions_and_follows_the_slowest():
    result = sim("--pool throttle=ratio,omega=9 --warmup 0.1 --tenant kind=latency,rate=1000 "
                 "--tenant kind=latency --tenant depth=64,count=4")
    assert iops(result)[2:] == approx([1000 * 7 / 4] * 4, rel=0.01)


def test_only_the_ratio_starves_others_for_a_quiet_latency_tenant():
    options = f"{DISK} --warmup 2 --seconds 10 {VICTIM},rate=5 --tenant depth=128"
    assert iops(sim(f"--pool throttle=ratio,omega=9 {options}"))[1] == approx(8 * 5, rel=0.1)
    assert sim(f"--pool omega=9 {options}")["utilization"] > 0.85


@pytest.mark.parametrize("target, most_us", [
    (f",latency_target_us={TARGET_US}", 1.02 * TARGET_US), ("", 1.25 * 4400)])
@pytest.mark.parametrize("neighbours", ["count=1", "count=7", "read_percent=0,count=3"])
def test_feedback_holds_the_aim_and_fills_the_device(target, most_us, neighbours):
    result = sim(f"{DISK} --warmup 3 --seconds 20 {VICTIM},begin_at=0.5{target} "
                 f"--tenant depth=128,{neighbours}")
    assert mean_us(result) <= most_us and result["utilization"] > 0.95


def test_feedback_at_the_speed_of_a_real_ssd():
    result = sim("--warmup 1.5 --seconds 0.5 --tenant kind=latency,latency_target_us=50 "
                 "--tenant depth=128")
    assert 45 < mean_us(result) <= 1.02 * 50 and result["utilization"] > 0.99
    assert result["service_iops_current"] == approx(800000, rel=0.01)


def test_the_estimates_give_a_bound():
    result = sim("--pool omega=20 --tenant kind=latency --tenant depth=128,begin_at=0.3")
    assert result["service_latency_ns_current"] == 11050 + 1250
    assert result["latency_bound_ns"] == approx(20 * 1250 + 12300, rel=0.01)


def test_the_worst_off_tenant_decides():
    result = sim(f"{DISK} --warmup 3 --seconds 10 {VICTIM},latency_target_us=40000 "
                 f"{VICTIM},latency_target_us=8000 --tenant depth=128")
    assert 7000 < mean_us(result, 1) <= 8000


@pytest.mark.parametrize("change", [
    "--device halve_at=5 --tenant depth=128",
    "--device size_weight=0 --tenant depth=128,size=128k,end_at=5 --tenant depth=128,begin_at=5",
])
def test_the_target_holds_again_two_seconds_after_a_change(change):
    result = sim(f"{DISK} --warmup 7 --seconds 2 {VICTIM},latency_target_us={TARGET_US} {change}")
    assert mean_us(result) <= TARGET_US * 1.02 and sum(iops(result)) > 900


def test_an_unmeetable_target_is_reported_and_starves_nobody():
    result = sim(f"{DISK} --warmup 3 --seconds 10 {VICTIM},latency_target_us=1000 "
                 "--tenant depth=128")
    assert result["tenants"][0]["target_unmeetable"] and result["tenants"][0]["target_misses"] > 60
    assert result["utilization"] > 0.9 and mean_us(result) < 4400 * 1.2


def test_a_flooding_latency_tenant_is_held_to_its_share():
    result = sim(f"{DISK} --pool omega=10 --warmup 1 --seconds 5 {VICTIM} "
                 "--tenant kind=latency,depth=128 --tenant depth=128")
    victim, flooder, other = iops(result)
    assert mean_us(result) < 6000 and flooder == approx(other + victim, rel=0.05)


@pytest.mark.parametrize("keys, wanted", [
    ("iops_rate=10", 10), ("iops_rate=3000", 3000), ("bps_rate=1000000,size=1m", 1e6 / 2**20),
    ("iops_rate=100,iops_peak_rate=700", 700), ("iops_rate=900,bps_rate=2048000", 500),
])
def test_rates_are_delivered(keys, wanted):
    assert iops(sim(f"--warmup 1 --seconds 200 --tenant depth=8,{keys}")) == [
        approx(wanted, rel=0.005)]


def test_tenants_of_one_qos_set_share_its_budget():
    assert iops(sim("--warmup 1 --tenant depth=8,count=4,qos_set=vm,iops_rate=1000")) == [250] * 4


@pytest.mark.parametrize("limit", ["--pool iops=6000", "--device iops=6k --pool omega=4 "
                                   "--tenant kind=latency,rate=3"])
def test_an_overbooked_device_is_shared_by_standard_rates(limit):
    tenants = " ".join(f"--tenant depth=32,iops_rate={rate}" for rate in (10000, 20000, 30000))
    assert iops(sim(f"--warmup 1 {tenants} {limit}"))[:3] == approx([1000, 2000, 3000], rel=0.01)


def test_tenants_without_rates_share_the_device_equally():
    small, large = iops(sim("--pool bps=8192000 --warmup 1 --seconds 10 --tenant depth=8 "
                            "--tenant depth=128,size=32k"))
    assert (small, large) == approx((1000, 125), rel=0.01)


def test_read_and_write_limits_are_separate():
    assert iops(sim("--pool read_iops=500,write_bps=409600 --warmup 1 --tenant depth=8 "
                    "--tenant depth=8,read_percent=0")) == approx([500, 100], rel=0.01)


def test_mmpp_moves_among_its_rates_and_follows_its_seed():
    options = "--seconds 60 --timeline 0.1 --tenant depth=64,mmpp=2k/6k,dwell=1 --seed"
    result = sim(f"{options} 3")
    counts = [entry["commands"] for entry in result["tenants"][0]["timeline"]]
    assert 150 < sum(150 < n < 250 for n in counts) and 150 < sum(520 < n < 680 for n in counts)
    assert result == sim(f"{options} 3") != sim(f"{options} 4")


@pytest.mark.parametrize("written, plain", [
    ("--tenant iops_rate=20k", "--tenant iops_rate=20000"),
    ("--tenant bps_rate=1MB", "--tenant bps_rate=1000000"),
    ("--tenant bps_rate=1.5MiB/s,bps_burst=64k", "--tenant bps_rate=1572864,bps_burst=65536"),
    ("--pool bps=2m --tenant size=8KiB", "--pool bps=2097152 --tenant size=8192"),
    ("--tenant size=8kB", "--tenant size=8000"),
    ("--seconds 90ms --tenant think_us=0.5ms", "--seconds 0.09 --tenant think_us=500"),
    ("--tenant rate=1.5k", "--tenant rate=1500"),
])
def test_a_value_means_what_it_does_in_lpnsctl(written, plain):
    assert sim(written) == sim(plain)


TRACES = {
    "columns": "1000 0 8 8 1\n3001000 0 0 4096 0\n",
    "as Windows saves it": "\ufeff# ns, disk\r\n 1000,\t0, 8, 8, 1\r\n\r\n3001000,0,0,4096,0",
    "iolog 2": "fio version 2 iolog\n/f add\n/f open\n/f read 4096 4096\n/f wait 3000 0\n"
               "/f write 0 2097152\n/f close\n",
    "iolog 3": "fio version 3 iolog\n0 /f add\n10 /f read 4096 4096\n20 /f sync 0 0\n"
               "3010 /f write 0 2097152\n",
}


@pytest.mark.parametrize("form, encoding", [
    *((form, "utf-8") for form in TRACES),
    ("as Windows saves it", "utf-16-le"), ("as Windows saves it", "utf-16-be")])
def test_trace_formats(tmp_path, form, encoding):
    (tmp_path / "trace").write_bytes(TRACES[form].encode(encoding))
    tenant = sim(f"--timeline 0.001 --tenant depth=2,trace={tmp_path}/trace")["tenants"][0]
    assert [entry["commands"] for entry in tenant["timeline"]] == [1, 0, 0, 2]
    assert (tenant["read"]["bytes"], tenant["write"]["bytes"]) == (4096, 2 << 20)


def test_a_log_written_by_fio_keeps_its_pace(tmp_path):
    subprocess.run("fio --name=a --ioengine=null --size=40k --rw=read --thinktime=20ms "
                   "--write_iolog=log --output=out".split(), cwd=tmp_path, check=True)
    tenant = sim(f"--seconds 60 --timeline 0.01 --tenant trace={tmp_path}/log")["tenants"][0]
    assert tenant["commands"] == 10 and len(tenant["timeline"]) >= 18


@pytest.mark.parametrize("text, message", [
    (b"1 0 8 8\n", "trace:1: expected 5 columns"),
    (b"5 0 8 8 1\n4 0 8 8 1\n", "trace:2: time goes backwards"),
    (b"1 0 -8 8 1\n", "trace:1: the sector must be a whole number"),
    (b"1 0 8 0 1\n", "trace:1: the length is 0"),
    (b"fio version 2 iolog\n/f seek 0 0\n", 'trace:2: "seek" is no action'),
    (b"1 0\0 8 8 1\n", "is binary"),
    (b"", "has no reads or writes"),
])
def test_a_bad_trace_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "trace").write_bytes(text)
    done = subprocess.run([SIM, "--tenant", f"trace={tmp_path}/trace"], capture_output=True)
    assert done.returncode == 2 and message in done.stderr.decode()


@pytest.mark.parametrize("options, message", [
    ("", "at least one --tenant"),
    ("--tenant deep=1", '"deep" is not a known key'),
    ("--tenant rate=1.000", 'rate: "1.000" may mean 1 or 1000'),
    ("--tenant think_us=5kg", "think_us must be a time"),
    ("--tenant rate=1,mmpp=2", "only one of"),
    ("--tenant latency_target_us=5", "needs kind=latency"),
    ("--pool throttle=fast --tenant depth=1", "window, ratio or off"),
])
def test_bad_options(options, message):
    done = subprocess.run([SIM, *options.split()], capture_output=True, text=True)
    assert done.returncode == 2 and message in done.stderr


def placement(policy, *volumes):
    """Eight small chips, for a minute."""
    return json.loads(subprocess.check_output(
        [SIM, "upi", "--json", "--seconds=60", f"--upi=policy={policy}",
         "--flash=channels=2,blocks=128,pages=64,spare=40",
         *(f"--volume=size=200m,{keys}" for keys in volumes)]))


def test_upi_shields_a_quiet_tenant_and_spreads_a_busy_one():
    tenants = ("reads=100,read_size=16k,exponent=8", "reads=5",
               "reads=1000,writes=400,read_size=32k,write_size=32k")
    partitioned, unified, upi = (placement(policy, *tenants)
                                 for policy in ("partitioned", "unified", "upi"))

    def read_ns(report, volume, key):
        return report["volumes"][volume]["read"]["latency_ns"][key]

    assert partitioned["transfers"] == unified["transfers"] == 0 < upi["transfers"]
    assert read_ns(upi, 0, "p99") < read_ns(unified, 0, "p99")
    assert read_ns(upi, 2, "mean") < read_ns(partitioned, 2, "mean")
    assert upi == placement("upi", *tenants)


def test_a_lone_read_takes_the_chips_time_and_the_channels():
    latency = placement("upi", "reads=1")["volumes"][0]["read"]["latency_ns"]
    assert latency["min"] == 50_000 + 16384 * 1000 // 400
