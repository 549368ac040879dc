# SPDX-License-Identifier: GPL-2.0
"""Guarantees and bursts in the simulator. "make guarantee-mixes" judges a thousand random mixes."""

import collections

import pytest
from pytest import approx

from guarantee_mixes import judge
from test_sim import iops, mean_us, sim

SMALL = "--device flash=small --warmup 4 --seconds 6"
READER = "--tenant kind=latency,depth=32,mmpp=500"
WRITER = "--tenant depth=32,read_percent=0"


def refused(result):
    return [tenant["guarantee_refused"] for tenant in result["tenants"]]


def test_a_guarantee_is_a_floor_under_the_fair_share():
    def writers(guarantee, weight):
        result = sim(f"{SMALL} {READER},latency_target_us=1500 {WRITER},weight={weight} "
                     f"{WRITER},guaranteed_write_iops={guarantee}")
        assert mean_us(result) <= 1.05 * 1500 and not any(refused(result))
        return iops(result)[1:]

    assert writers(0, 10000)[1] < 100
    assert writers(150, 10000)[1] == approx(150, rel=0.03)
    other, guaranteed = writers(150, 100)
    assert guaranteed == approx(other, rel=0.1) and other > 1000


@pytest.mark.parametrize("depth", [2, 16])
def test_a_guarantee_holds_among_throughput_tenants_alone(depth):
    tenants = f"{SMALL} --tenant depth=128,read_percent=0 --tenant depth={depth}"
    assert iops(sim(tenants))[1] < 0.6 * 250 * depth
    writer, reader = iops(sim(f"{tenants},guaranteed_read_iops={250 * depth}"))
    assert reader >= 0.97 * 250 * depth and writer > 3000


def test_an_unused_guarantee_is_lent():
    tenants = f"{SMALL} {WRITER} --tenant mmpp=10"
    assert iops(sim(f"{tenants},guaranteed_read_iops=10k")) == approx(iops(sim(tenants)), rel=0.03)


def test_guaranteed_reads_pass_the_tenants_own_writes():
    result = sim(f"{SMALL} {READER},latency_target_us=600 {WRITER},weight=10000 "
                 "--tenant depth=1000,mmpp=100,read_percent=50,guaranteed_read_iops=100")
    tenant = result["tenants"][2]
    assert tenant["read"]["latency_ns"]["p99"] < 50e6 < tenant["write"]["latency_ns"]["p50"]


@pytest.mark.parametrize("pool", ["iops=5000", "omega=4", "throttle=ratio,omega=3"])
def test_a_guarantee_goes_first_under_the_other_rules(pool):
    result = sim(f"--device servers=8,iops=8000 --warmup 1 --pool {pool} "
                 "--tenant kind=latency,mmpp=100 --tenant depth=64,weight=10000 "
                 "--tenant depth=8,guaranteed_read_iops=2000")
    assert iops(result)[2] >= 0.97 * 2000


def test_a_neighbours_large_commands_do_not_take_a_guarantees_part_of_a_limit():
    tenants = f"{SMALL} --pool bps=30M --tenant depth=32,size=1m --tenant depth=32"
    assert iops(sim(f"{tenants},guaranteed_read_iops=5000"))[1] >= 0.97 * 5000
    assert iops(sim(f"--overbook {tenants},guaranteed_read_iops=50k"))[0] > 1


def test_a_guarantee_that_does_not_fit_is_refused():
    def last_is_refused(options):
        *others, last = refused(sim(f"--device flash=small --seconds 0.1 {options}"))
        assert not any(others)
        return last

    half = "--tenant guaranteed_read_iops=10k"
    assert not last_is_refused(half) and last_is_refused(f"{half} {half}")
    assert last_is_refused(f"--pool read_iops=11k {half}")
    assert last_is_refused(f"{READER},latency_target_us=400 {half}")
    assert not last_is_refused(f"{READER},latency_target_us=900 {half}")


def test_lpns_admits_more_writes_once_it_has_seen_some():
    def room(options):
        return sim(f"{SMALL} {options} {READER},latency_target_us=1500 {WRITER} "
                   "--tenant guaranteed_read_iops=1,mmpp=1")["room_write_iops"]

    writes = room("--admit-at 9")
    assert writes > 3 * room("")
    result = sim(f"{SMALL} --pool throttle=off {READER} {WRITER},iops_rate={writes}")
    assert mean_us(result) <= 1500


def test_all_guarantees_shrink_alike_on_an_ssd_that_falls_short():
    result = sim("--device servers=8,iops=8000,halve_at=3 --warmup 8 --seconds 5 "
                 "--tenant depth=8,guaranteed_read_iops=3600 "
                 "--tenant depth=64,guaranteed_read_iops=1800 --tenant depth=64")
    large, small, other = iops(result)
    assert not any(refused(result)) and 60 <= result["guarantees_kept_percent"] <= 80
    assert large == approx(2 * small, rel=0.05) and large + small > 0.9 * 4000 > 20 * other


def test_guarantees_are_whole_again_when_the_ssd_has_room():
    result = sim("--device servers=8,iops=8000 --overbook --warmup 22 --seconds 2 "
                 "--tenant depth=64,guaranteed_read_iops=6000,end_at=5 "
                 "--tenant depth=32,guaranteed_read_iops=5000 --tenant depth=64")
    assert result["guarantees_kept_percent"] == 100
    assert iops(result)[1] >= 0.97 * 5000 and iops(result)[2] > 1500


def test_a_burst_has_a_ceiling_and_an_end():
    tenant = "--tenant depth=32,iops_rate=300,iops_burst_rate=3000,iops_burst_ms=10s"
    assert iops(sim(f"--seconds 10 {tenant}")) == approx([3000], rel=0.01)
    assert iops(sim(f"--warmup 10.1 --seconds 10 {tenant}")) == approx([300], rel=0.01)


@pytest.mark.parametrize("seed", [10536, 10755])
def test_greedy_latency_tenants_do_not_take_a_guarantee_on_a_swamped_ssd(seed):
    assert not judge(seed)[1]["undelivered"]


def test_sixty_random_mixes():
    results = [judge(seed) for seed in range(20000, 20060)]
    counts = sum((counts for _, counts in results), collections.Counter())
    assert counts["admitted"] > 40 and counts["targets"] > 10
    assert counts["undelivered"] + counts["unmeetable"] <= 1, "\n".join(
        str(verdict) for verdict, _ in results if verdict.failures)
