# SPDX-License-Identifier: GPL-2.0
"""lpns-load itself: other tests trust what it reports."""

import subprocess

import pytest

from emu.sysfs import LOAD
from lab import DISK_FAULTY, DISK_SLOW, SMALL

pytestmark = pytest.mark.kernels("6.12")


@pytest.mark.parametrize("options, status, message", [
    ("", 2, "name one controller"),
    ("--depth 0 x", 2, "depth must be a whole number from 1 to 1023"),
    ("--depth -1 x", 2, "depth must be"),
    ("--size 4q x", 2, "size must be a size"),
    ("--size 99999999999t x", 2, "size must be a size"),
    ("--seconds nan x", 2, "seconds must be"),
    ("--fast x", 2, "unrecognized option"),
    ("--size 1MiB --span 2GB x", 1, "there is no controller x"),
])
def test_bad_options(options, status, message):
    done = subprocess.run([LOAD, *options.split()], capture_output=True, text=True)
    assert done.returncode == status and message in done.stderr


def test_options_that_the_controller_cannot_meet(lab):
    controller = lab.pool.create("latency", f"{SMALL[0]} ro")
    for options, message in [("--nsid 2", "no namespace 2"), ("--queues 5", "only 4 queues"),
                             ("--size 100", "multiple of 512"), ("--span 3m", "--span must be"),
                             ("--read-percent 0", "read-only")]:
        status, output = lab.host.attempt(f"{LOAD} {options} {controller.uuid}")
        assert status == 2 and message in output


def test_the_report(lab):
    report = lab.pool.create("latency", DISK_SLOW).load("--depth 8 --count 16 --read-percent 50")
    assert report["read"]["commands"] + report["write"]["commands"] == report["commands"] == 16
    for side in report["read"], report["write"]:
        latency = side["latency_ns"]
        assert side["bytes"] == side["commands"] * 4096 > 0
        assert 0.9e9 <= latency["min"] <= latency["p50"] <= latency["p99"] <= latency["max"]
        assert latency["min"] <= latency["mean"] <= latency["max"]
    assert report["iops"] == pytest.approx(16 / report["seconds"], rel=0.01)


def test_verify_notices_one_wrong_byte_and_a_wrong_seed(lab):
    controller = lab.pool.create("latency", SMALL[0])
    read = f"{LOAD} --verify --sequential --count 8 {controller.uuid}"
    controller.load("--verify --sequential --count 8 --read-percent 0")
    assert "8 reads verified, 0 wrong" in lab.host.run(read)
    assert "8 wrong" in lab.host.attempt(f"{read} --seed 2")[1]

    controller["remove_namespace"] = 1
    lab.host.run(f"printf x | dd of={SMALL[0]} bs=1 seek=9000 conv=fsync")
    controller["add_namespace"] = SMALL[0]
    status, output = lab.host.attempt(read)
    assert status == 1 and "byte 8192 returned wrong data" in output and ", 1 wrong" in output


def test_a_failed_command_fails_the_run(lab):
    lab.expect(lab.host.kernel_name(DISK_FAULTY))
    controller = lab.pool.create("latency", DISK_FAULTY)
    status, output = lab.host.attempt(f"{LOAD} --sequential --size 1m --count 4 {controller.uuid}")
    assert status == 1 and "status 0x281" in output and "1 failed" in output
