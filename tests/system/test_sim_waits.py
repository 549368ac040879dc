# SPDX-License-Identifier: GPL-2.0
"""The five sentences at the top of Documentation/guide/throttle.rst, on tenants that hosts have."""

import pytest
from pytest import approx

from test_sim import iops, mean_us, sim

P4500 = "--device flash=p4500 --warmup 3 --seconds 10"
SIX_DIES = "--device flash=small,dies=6,buffer_pages=6 --warmup 5 --seconds 30"
READER = "--tenant kind=latency,depth=32"
WRITER = "--tenant depth=32,read_percent=0"
CLIFFS = ["pm9a3", "p5520", "pe8110"]


def on_and_off(options):
    return sim(options), sim(f"--pool throttle=off {options}")


def write_us(result, tenant=0):
    return result["tenants"][tenant]["write"]["latency_ns"]["mean"] / 1000


@pytest.mark.parametrize("options", [
    f"{SIX_DIES} {READER},count=4,mmpp=750,read_percent=70",
    f"{SIX_DIES} {READER},count=2,mmpp=20,read_percent=70 "
    "--tenant depth=32,count=2,mmpp=100,read_percent=70",
    f"{P4500} {READER},count=4,mmpp=3k,read_percent=70",
    f"{P4500} {READER} --tenant depth=4,mmpp=100",
], ids=["four databases", "an idle SSD", "four fast databases", "a deep reader"])
def test_nobody_waits_for_nobodys_sake(options):
    on, off = on_and_off(options)
    assert iops(on) == approx(iops(off), rel=0.02)
    for index, tenant in enumerate(on["tenants"]):
        assert mean_us(on, index) <= 1.1 * mean_us(off, index)
        assert tenant["read"]["latency_ns"]["max"] <= 50e6


def test_databases_with_and_without_targets_keep_their_rates_beside_a_bulk_tenant():
    database = f"{READER},mmpp=1000,read_percent=70"
    on, off = on_and_off(f"{SIX_DIES} --tenant depth=32,read_percent=0 {database} "
                         f"{database},count=2,latency_target_us=3000")
    assert iops(on)[1:] == approx([1000] * 3, rel=0.02) and iops(on)[0] > 100
    assert all(mean_us(on, index) <= min(mean_us(off, index), 3000) for index in (1, 2, 3))


def test_a_writer_on_the_host_does_not_turn_the_throttle_against_a_reader():
    on, off = on_and_off(f"{SIX_DIES} {READER},mmpp=200,latency_target_us=700 --tenant depth=32 "
                         "--tenant kind=host,depth=32,read_percent=0")
    assert mean_us(on) <= 1.1 * mean_us(off) and on["tenants"][0]["target_unmeetable"]


@pytest.mark.parametrize("device, rate, depth, target_us", [
    (SIX_DIES, 500, 2, 900), (P4500, 2000, 1, 250)], ids=["six dies", "p4500"])
def test_of_two_equal_targets_the_flooding_tenants_gives_way(device, rate, depth, target_us):
    result = sim(f"{device} {READER},mmpp={rate},latency_target_us={target_us} "
                 f"--tenant kind=latency,depth={depth},read_percent=0,"
                 f"latency_target_us={target_us}")
    assert mean_us(result) <= 1.05 * target_us and iops(result)[1] > rate


@pytest.mark.parametrize("weight, most_us, writes", [(100, 4000, 2500), (1000, 1.05 * 1200, 2500)])
def test_a_large_tenants_target_holds_as_far_as_its_weight_goes(weight, most_us, writes):
    """The reader takes 28% of the SSD. With the throttle off it falls seconds behind."""
    result = sim(f"--device flash=small --warmup 10 --seconds 10 {READER},mmpp=7k,weight={weight},"
                 f"latency_target_us=1200 {WRITER}")
    assert mean_us(result) <= most_us and iops(result)[1] > writes


@pytest.mark.parametrize("device, writers, rate, most", [
    ("small,dies=6,buffer_pages=6", "count=5,depth=32", 1500, 1.1),
    ("p4500", "count=4,depth=32", 20000, 1.1), ("p4500", "count=12,depth=128", 2000, 1.1),
    ("p4500", "count=16,depth=128", 2000, 1.25)])
def test_a_reader_that_arrives_at_a_saturated_ssd_is_not_starved(device, writers, rate, most):
    """The last writers never let the SSD be measured, so the reader is greedy for moments."""
    on, off = on_and_off(f"--device flash={device} --seconds 40 {READER},mmpp={rate},begin_at=1 "
                         f"--tenant {writers},size=1m,read_percent=0")
    assert mean_us(on) <= most * mean_us(off)


@pytest.mark.parametrize("count", [16, 64])
def test_many_writers_do_not_go_in_convoys(count):
    result = sim(f"--device flash=p4500 --warmup 10 --seconds 40 {READER},mmpp=2k,"
                 f"latency_target_us=250 --tenant count={count},depth=4,size=128k,read_percent=0")
    assert mean_us(result) <= 1.05 * 250 and sum(iops(result)[1:]) > 100


def test_many_writers_do_not_spoil_the_measuring():
    result = sim(f"--device flash=pm9a3 --warmup 15 --seconds 20 {READER},mmpp=2k,begin_at=5 "
                 "--tenant count=64,depth=4,size=1m,read_percent=0")
    assert mean_us(result) < 3 * 65 and result["utilization"] > 0.8


def test_fast_writes_do_not_hide_slow_reads():
    result = sim(f"{SIX_DIES} {READER},mmpp=500,read_percent=30,latency_target_us=900 {WRITER}")
    assert 800 < mean_us(result) <= 1.05 * 900 and write_us(result) <= 900


def test_a_kind_that_cannot_meet_the_target_is_reported_and_steers_nothing():
    """On this SSD a flush takes 1.6 ms, and a read 0.4."""
    tenants = ("--device servers=8,iops=20k,latency_us=10,write_weight=400 --warmup 5 --seconds 10 "
               f"--tenant depth=64 {READER},mmpp=500,latency_target_us=600")
    plain, flushing = (sim(tenants + keys)["tenants"] for keys in ("", ",flush_percent=5"))
    assert flushing[1]["target_unmeetable"] and not plain[1]["target_unmeetable"]
    assert flushing[1]["read"]["latency_ns"]["mean"] <= 1.05 * 600e3
    assert flushing[0]["iops"] > 0.95 * plain[0]["iops"]


def test_a_bulk_reader_is_not_cut_for_the_harm_that_a_writer_does():
    """A write takes 13 times as much of this SSD's time as a read."""
    def beside(writer, reader, pool=""):
        return sim(f"{P4500} {pool} {READER},mmpp=2k,latency_target_us=250 {WRITER}{writer} "
                   f"--tenant depth=64{reader}")

    result = beside("", "")
    by_hand = beside(",iops_rate=5000", ",iops_rate=65000", "--pool throttle=off")
    assert mean_us(result) <= 1.05 * 250 and mean_us(by_hand) <= 250
    assert iops(result)[1] > 0.9 * 5000 and iops(result)[2] > 0.9 * 65000


@pytest.mark.parametrize("flash", CLIFFS)
@pytest.mark.parametrize("rate, seconds", [(1000, 10), (2, 100)])
def test_with_nothing_set_a_writer_gets_the_stretch_before_the_cliff(flash, rate, seconds):
    reader = f"--device flash={flash} --warmup 5 --seconds {seconds} {READER},mmpp={rate}"
    on, off = on_and_off(f"{reader} {WRITER}")
    assert mean_us(on) < 3 * mean_us(sim(reader)) < mean_us(off)
    assert iops(on)[1] > 0.85 * iops(off)[1]


def test_default_slowdown_bounds_what_a_tenant_without_a_target_gives_up():
    reader = f"--device flash=small --warmup 5 --seconds 10 {READER},mmpp=500"
    for percent in 100, 150, 300:
        result = sim(f"--pool default_slowdown={percent} {reader} {WRITER}")
        assert mean_us(result) == approx(330 * max(percent, 115) / 100, rel=0.08)


def test_a_tenant_without_a_target_has_its_misses_counted_against_the_default():
    on, off = (result["tenants"][0]["target_misses"] for result in on_and_off(
        f"--device flash=small --seconds 10 {READER},mmpp=500 {WRITER},begin_at=1"))
    assert off > 40 and on < off


@pytest.mark.parametrize("servers", [6, 8, 32])
def test_with_nothing_set_a_first_in_first_out_device_is_full_and_hardly_slower(servers):
    reader = (f"--device servers={servers},iops={servers * 2500},latency_us=40,jitter=10 "
              f"--warmup 3 --seconds 10 {READER},mmpp=200")
    result = sim(f"{reader} --tenant depth=128")
    assert mean_us(result) < 1.25 * mean_us(sim(reader)) and result["utilization"] > 0.95


def test_a_target_at_the_idle_latency_does_not_empty_the_device():
    result = sim("--device servers=6,iops=6k,latency_us=100 --warmup 5 --seconds 10 "
                 "--tenant kind=latency,latency_target_us=1110 --tenant depth=64")
    assert mean_us(result) <= 1.05 * 1110 and result["utilization"] > 0.7
