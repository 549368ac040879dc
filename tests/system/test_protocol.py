# SPDX-License-Identifier: GPL-2.0
"""The tests of tests/protocol/, each on a controller laid out as harness.h describes."""

import subprocess

import pytest

from emu.kernel import TOP
from lab import DISK_4K, DISK_FAULTY, DISK_SLOW, LARGE, SMALL

PROGRAM = TOP / "build/lpns-protocol"
NAMES = subprocess.run([PROGRAM, "--list"], check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("name", NAMES.split())
def test_protocol(lab, name):
    controller = lab.pool.create("throughput", LARGE[0], DISK_4K, f"{SMALL[0]} ro", DISK_SLOW,
                                 DISK_FAULTY)
    if name.startswith("media_errors"):
        lab.expect(lab.host.kernel_name(DISK_FAULTY))
    lab.host.run(f"{PROGRAM} {name} {controller.uuid} {SMALL[1]}")
