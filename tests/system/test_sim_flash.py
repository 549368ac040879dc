# SPDX-License-Identifier: GPL-2.0
"""The policy in lpns-sim on flash, beside large commands, and with weights and rates."""

import subprocess

import pytest
from pytest import approx

from test_sim import SIM, iops, mean_us, sim

# For each flash model, the latency of a 4 KiB read that has the SSD to itself.
ALONE_US = {"small": 330, "p4500": 85}
WRITER = "--tenant depth=32,read_percent=0"

on_each_flash = pytest.mark.parametrize("flash", ALONE_US)
beside_each_writer = pytest.mark.parametrize("neighbour", [
    "read_percent=0", "read_percent=0,size=128k", "read_percent=70"])


def on_flash(flash, tenants, seconds=6):
    return sim(f"--device flash={flash} --warmup 3 --seconds {seconds} {tenants}")


def target_us(flash):
    return round(2.1 * ALONE_US[flash])


def p99_us(result):
    return result["tenants"][0]["read"]["latency_ns"]["p99"] / 1000


def written(result, tenant=1):
    """Bytes a second."""
    return result["tenants"][tenant]["write"]["bytes"] / result["tenants"][tenant]["seconds"]


@pytest.mark.parametrize("neighbour", ["depth=8", "kind=latency,depth=1"])
def test_a_target_holds_beside_reads_that_take_longer_than_it(neighbour):
    """A read of 1 MiB occupies the device for 320 us."""
    result = sim("--warmup 2 --seconds 1 --tenant kind=latency,latency_target_us=50 "
                 f"--tenant size=1m,{neighbour}")
    assert mean_us(result) <= 50 and not result["tenants"][0]["target_unmeetable"]


def test_a_rate_does_not_raise_a_share():
    _, rated, unrated = iops(sim("--pool omega=20 --warmup 0.2 --seconds 0.3 --tenant kind=latency "
                                 "--tenant depth=64,iops_rate=750000 --tenant depth=64"))
    assert rated == approx(unrated, rel=0.01) and rated > 300000


def test_a_latency_tenant_that_changes_its_size_leaves_the_device_full():
    result = sim("--warmup 2 --seconds 4 --tenant kind=latency,alternate_size=16k "
                 "--tenant depth=64")
    assert result["utilization"] > 0.95


@on_each_flash
def test_unthrottled_writes_slow_reads_on_flash(flash):
    """Without this, the targets below would hold whatever the policy did."""
    assert mean_us(on_flash(flash, "--tenant kind=latency", 1)) == approx(ALONE_US[flash])
    result = on_flash(flash, f"--pool throttle=off --tenant kind=latency {WRITER}", 1)
    assert mean_us(result) > 2 * target_us(flash)


@on_each_flash
@beside_each_writer
def test_a_mean_target_holds_on_flash(flash, neighbour):
    result = on_flash(flash, f"--tenant kind=latency,latency_target_us={target_us(flash)} "
                             f"--tenant depth=32,{neighbour}")
    assert mean_us(result) <= 1.05 * target_us(flash)
    assert not result["tenants"][0]["target_unmeetable"] and written(result) > 2e6


@on_each_flash
@beside_each_writer
def test_with_nothing_set_latency_on_flash_stays_within_the_default(flash, neighbour):
    result = on_flash(flash, f"--tenant kind=latency --tenant depth=32,{neighbour}")
    assert mean_us(result) <= 1.05 * 3 * ALONE_US[flash] and written(result) > 5e6


@on_each_flash
def test_a_quiet_tenant_is_protected_between_its_commands(flash):
    result = on_flash(flash, f"--tenant kind=latency,rate=1.5,latency_target_us={target_us(flash)} "
                             f"{WRITER}", 200)
    assert mean_us(result) <= 1.25 * target_us(flash) and written(result) > 2e6


@on_each_flash
def test_a_reachable_tail_target_holds(flash):
    tail_us = 4 * ALONE_US[flash]
    result = on_flash(flash, f"--tenant kind=latency,latency_tail_us={tail_us} {WRITER}", 10)
    assert p99_us(result) <= 1.1 * tail_us
    assert not result["tenants"][0]["tail_unmeetable"] and written(result) > 5e5


@on_each_flash
@pytest.mark.parametrize("key, report", [("latency_target_us", "target_unmeetable"),
                                         ("latency_tail_us", "tail_unmeetable")])
def test_an_unmeetable_target_on_flash_is_reported_and_starves_nobody(flash, key, report):
    """The writer gets at least half of what it would if the tenant had asked for nothing."""
    result = on_flash(flash, f"--tenant kind=latency,{key}={ALONE_US[flash] // 2} {WRITER}")
    assert result["tenants"][0][report]
    assert written(result) > written(on_flash(flash, f"--tenant kind=latency {WRITER}")) / 2


@pytest.mark.parametrize("size, blocks", [("4k", 1), ("16k", 4)])
def test_weights_divide_the_device_by_cost(size, blocks):
    _, heavy, plain = iops(sim("--pool omega=20 --warmup 0.2 --seconds 0.3 --tenant kind=latency "
                               f"--tenant depth=64,weight=300,size={size} --tenant depth=64"))
    assert heavy * blocks == approx(3 * plain, rel=0.02)


@pytest.mark.parametrize("limit", ["iops_rate=1000", "bps_rate=4096000"])
@pytest.mark.parametrize("limited, free", [("read", "write"), ("write", "read")])
def test_a_rate_for_one_direction_leaves_the_other_free(limit, limited, free):
    reader, writer = sim(f"--warmup 0.2 --seconds 0.3 --tenant depth=4,qos_set=a,{limited}_{limit} "
                         "--tenant depth=4,qos_set=a,read_percent=0")["tenants"]
    rates = {"read": reader["iops"], "write": writer["iops"]}
    assert rates[limited] == approx(1000, rel=0.02) and rates[free] > 300000


@pytest.mark.parametrize("options, message", [
    ("--tenant weight=0", "weight must be"),
    ("--tenant weight=10001", "weight must be"),
    ("--tenant read_iops_rate=-1", "read_iops_rate must be"),
    ("--tenant write_bps_rate=fast", "write_bps_rate must be"),
    ("--tenant write_iops_burst=5", '"write_iops_burst" is not a known key'),
    ("--tenant latency_tail_us=50", "needs kind=latency"),
    ("--tenant kind=latency,latency_tail_us=soon", "latency_tail_us must be"),
    ("--tenant kind=latency,latency_tail_percentile=49", "from 50 to 99.99"),
    ("--tenant kind=latency,latency_tail_percentile=100", "from 50 to 99.99"),
    ("--tenant writes=trim", "write or discard"),
    ("--tenant alternate_size=big", "alternate_size must be"),
    ("--tenant alternate_size=2m", "at most 1MiB"),
    ("--tenant size=2g,writes=discard,read_percent=0", "1GiB for nothing but discards"),
    ("--device flash=tape --tenant depth=1", "reflex, pm9a3, p5520, pe8110 or 7450"),
    ("--device dies=4 --tenant depth=1", "give flash first"),
    ("--device flash=small,dies=0 --tenant depth=1", "dies=0 is out of range"),
    ("--device flash=small,page_kib=0 --tenant depth=1", "page_kib=0 is out of range"),
])
def test_a_bad_value_is_refused_with_the_reason(options, message):
    done = subprocess.run([SIM, *options.split()], capture_output=True, text=True)
    assert done.returncode == 2 and message in done.stderr


@on_each_flash
def test_a_latency_tenants_small_writes_do_not_break_a_tighter_target(flash):
    result = on_flash(flash, f"--tenant kind=latency,latency_target_us={target_us(flash)} "
                      "--tenant kind=latency,read_percent=0")
    assert mean_us(result) <= 1.05 * target_us(flash) and written(result) > 1 << 20


def test_the_hosts_own_io_is_taken_out_of_a_fixed_window():
    def beside(host):
        return sim(f"--pool omega=40 --warmup 1 --seconds 0.5 --tenant kind=latency {host} "
                   "--tenant depth=128")

    without, loaded = beside(""), beside("--tenant kind=host,depth=8,size=8k")
    assert without["host_load_iops"] == 0
    assert loaded["host_load_iops"] == approx(2 * iops(loaded)[1], rel=0.02)
    assert mean_us(loaded) == approx(mean_us(without), rel=0.05)


def test_a_host_that_fills_the_window_does_not_starve_the_tenants():
    assert iops(sim("--pool omega=10 --warmup 1 --seconds 0.2 --tenant kind=latency "
                    "--tenant kind=host,depth=64 --tenant depth=8"))[2] > 5000


def test_the_neighbours_make_room_for_the_hosts_writes():
    def beside(host):
        return on_flash("small", f"--tenant kind=latency,latency_target_us=700 {WRITER} {host}")

    without, loaded = beside(""), beside("--tenant kind=host,read_percent=0,rate=1000")
    assert mean_us(loaded) <= 1.05 * 700
    assert iops(loaded)[1] == approx(iops(without)[1] - 1000, abs=200)


def test_an_idle_latency_from_beside_the_hosts_writes_is_not_kept():
    result = sim("--device flash=small --warmup 22 --seconds 4 --tenant kind=latency "
                 f"{WRITER} --tenant kind=host,read_percent=0,rate=2500,end_at=20")
    assert mean_us(result) <= 1.05 * 3 * ALONE_US["small"]


def test_a_target_just_under_the_latency_alone_starves_nobody():
    """The run must end, and a neighbour's deep queue must drain in well under a guest's timeout."""
    result = sim("--device servers=6,iops=150,latency_us=7700 --seconds 60 "
                 "--tenant kind=latency,latency_target_us=47000 --tenant depth=64")
    assert result["tenants"][0]["target_unmeetable"] and iops(result)[1] > 100
    assert result["tenants"][1]["read"]["latency_ns"]["max"] < 5e9


FAST = "--device iops=100k,servers=8,latency_us=20 --warmup 3 --seconds 3"


def longest_ms(tenant):
    return max(tenant[kind]["latency_ns"]["max"] for kind in ("read", "write")) / 1e6


@pytest.mark.parametrize("tenants", [
    "kind=latency,size=8k,count=2",
    "kind=latency,size=256k --tenant kind=latency",
    "kind=latency,think_us=300000",
    "kind=latency,rate=7",
    "kind=latency,think_us=300000,read_percent=0,latency_target_us=300",
    "kind=latency,latency_target_us=300 --tenant kind=latency,read_percent=0"])
def test_measuring_does_not_freeze_the_pool(tenants):
    result = sim(f"{FAST} --tenant {tenants} --tenant depth=32")
    assert max(map(longest_ms, result["tenants"])) < 100 and iops(result)[-1] > 5000


def test_a_quiet_writers_unmeetable_target_starves_nobody():
    result = sim(f"{FAST} --warmup 20 --tenant kind=latency,think_us=300000,read_percent=0,"
                 "latency_target_us=50 --tenant depth=32")
    assert result["tenants"][0]["target_unmeetable"] and iops(result)[1] > 30000


def test_measuring_does_not_make_a_tail_unmeetable():
    result = sim(f"{FAST} --tenant kind=latency,latency_target_us=300 "
                 "--tenant kind=latency,depth=8,latency_tail_us=600 --tenant depth=32")
    assert not result["tenants"][1]["tail_unmeetable"]


def test_a_deep_tenants_target_is_meetable_again_when_the_host_relents():
    result = sim("--device flash=small --warmup 8 --seconds 2 --tenant kind=latency,depth=4,"
                 f"latency_target_us=900 {WRITER} "
                 "--tenant kind=host,read_percent=0,depth=8,end_at=5")
    assert not result["tenants"][0]["target_unmeetable"] and mean_us(result) <= 1.05 * 900


@pytest.mark.parametrize("depth", [1, 4])
@pytest.mark.parametrize("limit, rates", [
    ("bps_rate=4194304", (2, 512)), ("write_bps_rate=4194304", (2, 512)),
    ("iops_rate=20", (10, 10))])
def test_a_shared_limit_is_shared_by_what_it_counts(limit, rates, depth):
    tenant = f"--tenant qos_set=a,read_percent=0,depth={depth}"
    assert iops(sim(f"{FAST} --seconds 30 {tenant},size=1m,{limit} {tenant}")) == approx(
        rates, rel=0.05)


def test_the_pace_holds_no_command_until_its_guest_times_out():
    """Linux gives a command 30 s."""
    result = sim("--device flash=small --seconds 120 --tenant kind=latency,rate=200 "
                 "--tenant depth=32,read_percent=0,size=1m,count=2")
    assert max(map(longest_ms, result["tenants"])) < 20000
