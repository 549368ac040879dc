# SPDX-License-Identifier: GPL-2.0
"""The tests of tests/protocol/, each on a controller laid out as harness.h describes."""

import subprocess

import pytest

from emu.kernel import TOP
from lab import DISK_4K, DISK_FAULTY, DISK_SLOW, LARGE, SMALL

PROGRAM = TOP / "build/lpns-protocol"
NAMES = subprocess.run([PROGRAM, "--list"], check=True, capture_output=True, text=True).stdout
PIN_LIMIT = "pinning_stops_at_the_limit"


def run(lab, name):
    controller = lab.pool.create("throughput", LARGE[0], DISK_4K, f"{SMALL[0]} ro", DISK_SLOW,
                                 DISK_FAULTY)
    lab.host.run(f"{PROGRAM} {name} {controller.uuid} {SMALL[1]}", 300)


@pytest.mark.parametrize("name", [name for name in NAMES.split() if name != PIN_LIMIT])
def test_protocol(lab, name):
    if name.startswith("media_errors"):
        lab.expect(lab.host.kernel_name(DISK_FAULTY))
    run(lab, name)


def reach_the_pin_limit(lab):
    run(lab, PIN_LIMIT)
    [line] = lab.warnings()
    return line


def test_pinning_stops_at_the_limit_that_is_set(lab):
    lab.host.write("/sys/module/lpns/parameters/max_pinned_mib", 16)
    assert "more than 16 MiB" in reach_the_pin_limit(lab)


@pytest.mark.kernels("6.1")
def test_pinning_stops_at_the_hosts_memory(lab):
    assert "max_pinned_mib" in reach_the_pin_limit(lab)
