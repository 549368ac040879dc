# SPDX-License-Identifier: GPL-2.0
"""How reads slow down beside writes on the flash models of data-centre drives, with no throttle."""

import functools
import subprocess
from collections import namedtuple

import pytest
from pytest import approx

from test_sim import SIM, iops, mean_us, sim
from test_sim_flash import p99_us

# Writes a second and the reads' mean in microseconds, from "SSD-iq" (Haas et al., VLDB 2025).
# The last of each drive's figures is for a writer that saturates it.
PUBLISHED = {
    "pm9a3": [(10000, 75), (40000, 105), (69000, 135), (76000, 954)],
    "p5520": [(10000, 72), (50000, 144), (109000, 165), (119000, 555)],
    "pe8110": [(10000, 74), (40000, 120), (69000, 168), (79000, 4610)],
    "7450": [(30000, 99), (50000, 494), (59000, 2058), (68000, 190)],
}
READER = "--tenant kind=latency,depth=32,mmpp=2k"

Figures = namedtuple("Figures", "writes mean p99")

on_each_cliff = pytest.mark.parametrize("flash", ["pm9a3", "p5520", "pe8110"])
at_each_size = pytest.mark.parametrize("dies", [6, 8, 32])


@functools.cache
def beside(device, writer="depth=32"):
    result = sim(f"--pool throttle=off --warmup 0.2 --seconds 1.5 --device flash={device} "
                 f"{READER} --tenant read_percent=0,{writer}")
    return Figures(iops(result)[1], mean_us(result), p99_us(result))


def paced(device, share, arrivals="mmpp"):
    return beside(device, f"depth=32,{arrivals}={round(share * beside(device).writes)}")


def scaled(flash, dies):
    burst = f",gc_burst={7 * dies}" if flash == "7450" else ""
    return f"{flash},dies={dies},buffer_pages={8 * dies}{burst}"


@pytest.mark.parametrize("flash", PUBLISHED)
def test_the_means_are_near_those_published(flash):
    *below, (top, top_us) = PUBLISHED[flash]
    for rate, published_us in below:
        assert beside(flash, f"depth=32,mmpp={rate}").mean == approx(published_us, rel=0.25)
    assert beside(flash).writes == approx(top, rel=0.02)
    assert beside(flash).mean == approx(top_us, rel=0.15)


@on_each_cliff
@at_each_size
def test_reads_slow_gently_until_the_writer_saturates_the_drive(flash, dies):
    device = scaled(flash, dies)
    light, half, near = (paced(device, share) for share in (0.13, 0.5, 0.9))
    assert light.mean < half.mean < near.mean < 2.5 * light.mean and near.p99 < 500
    assert beside(device).mean > 3 * near.mean and beside(device).p99 > 2.5 * near.p99


@on_each_cliff
def test_a_deeper_writer_meets_the_same_cliff(flash):
    device = scaled(flash, 8)
    assert beside(device, "depth=256").mean == approx(beside(device).mean, rel=0.1)


@at_each_size
@pytest.mark.parametrize("arrivals", ["mmpp", "rate"])
def test_holding_the_7450s_writer_back_a_little_makes_reads_worse(dies, arrivals):
    device = scaled("7450", dies)
    half, near = (paced(device, share, arrivals) for share in (0.44, 0.87))
    assert half.mean < beside(device).mean < near.mean / 5
    assert max(half.p99, beside(device).p99) < 500 and near.p99 > 4000


@pytest.mark.parametrize("flash, key, share", [
    ("pm9a3", "finish_us", 0.9), ("pm9a3", "stall_programs", None), ("7450", "rush_load", 0.87)])
def test_a_setting_of_0_turns_its_delay_off(flash, key, share):
    on, off = (paced(device, share) if share else beside(device)
               for device in (scaled(flash, 8), f"{scaled(flash, 8)},{key}=0"))
    assert off.mean < 0.7 * on.mean


@pytest.mark.parametrize("flash", PUBLISHED)
def test_an_idle_drives_reads_vary_about_the_same_mean(flash):
    varied, constant = (sim(f"--device flash={flash}{keys} --tenant kind=latency")
                        for keys in ("", ",read_spread=0"))
    assert mean_us(varied) == approx(mean_us(constant), rel=0.01)
    assert p99_us(varied) > 1.2 * mean_us(varied)
    assert p99_us(constant) == approx(mean_us(constant), rel=0.02)


@pytest.mark.parametrize("setting", ["read_spread=101", "stall_programs=10001", "rush_load=100"])
def test_a_setting_out_of_range_is_refused(setting):
    done = subprocess.run([SIM, "--device", f"flash=pm9a3,{setting}", "--tenant", "depth=1"],
                          capture_output=True, text=True)
    assert done.returncode == 2 and f"{setting} is out of range" in done.stderr
