# SPDX-License-Identifier: GPL-2.0
"""lpns-load itself: other tests trust what it reports."""

import json
import subprocess

import pytest

from emu.shell import wait_until
from emu.sysfs import LOAD
from lab import DISK_4K, DISK_FAULTY, DISK_SLOW, SMALL
from traces import LONG, READ_AHEAD, long_text

pytestmark = pytest.mark.kernels("6.12")

# The emulated host has no udev to make /dev/stdin.
STDIN = "/proc/self/fd/0"


@pytest.mark.parametrize("options, status, message", [
    ("", 2, "name one controller"),
    ("--depth 0 x", 2, "depth must be a whole number from 1 to 1023"),
    ("--depth -1 x", 2, "depth must be"),
    ("--size 4q x", 2, "size must be a size"),
    ("--size 99999999999t x", 2, "size must be a size"),
    ("--seconds nan x", 2, "seconds must be"),
    ("--guest dos x", 2, "must be windows or freebsd"),
    ("--min-size 4k --size 12k x", 2, "--min-size times a power of two"),
    ("--min-size 512 --verify x", 2, "cannot be combined"),
    ("--queues 2 /dev/null", 2, "only for a controller"),
    ("/dev/null", 2, "is not a block device"),
    ("--fast x", 2, "unrecognized option"),
    ("--size 1MiB --span 2GB x", 1, "there is no controller x"),
])
def test_bad_options(options, status, message):
    done = subprocess.run([LOAD, *options.split()], capture_output=True, text=True)
    assert done.returncode == status and message in done.stderr


@pytest.mark.parametrize("last, options, message", [
    ("3,W,0,512,2700000", "", "add --allow-writes"),
    ("3,R,0,512", "", f"trace:{LONG + 1}: expected 5 columns"),
    ("3,R,0,512", "--count 5", "there is no controller x"),
    ("3,R,0,512", "--seconds 0.001", "there is no controller x"),
])
def test_a_long_trace_is_checked_first_as_far_as_it_is_played(tmp_path, last, options, message):
    (tmp_path / "trace").write_text(long_text() + last)
    done = subprocess.run([LOAD, "--trace", tmp_path / "trace", *options.split(), "x"],
                          capture_output=True, text=True)
    assert message in done.stderr


def test_a_piped_trace_is_aligned_and_repeated(lab):
    controller = lab.pool.create("throughput", DISK_4K)
    report = json.loads(lab.host.run(
        f"printf '3,1,512,w,0\\n3,8,8192,r,0.1\\n4,0,4096,w,0.1\\n' | gzip | {LOAD} --json "
        f"--trace {STDIN} --disk 3 --repeat 2 --allow-writes {controller.uuid} 2>/run/notes"))
    assert (report["read"]["bytes"], report["write"]["bytes"]) == (16384, 8192)
    assert report["seconds"] >= 0.3 and controller.stat("written_bytes") == 8192
    assert "blocks of 4096 bytes: 2" in lab.host.read("/run/notes")


def test_a_write_late_in_a_pipe_is_not_sent_without_consent(lab):
    """The write is read only after the run has begun, and its time makes it the next to play."""
    controller = lab.pool.create("throughput", SMALL[0])
    status, output = lab.host.attempt(
        f"(echo 3,R,0,512,0; yes 3,R,0,512,9 | head -n {READ_AHEAD - 1}; echo 3,W,0,512,1) | "
        f"{LOAD} --trace {STDIN} --count 2 {controller.uuid}")
    assert status == 2 and "add --allow-writes" in output
    assert (controller.stat("read_bytes"), controller.stat("written_bytes")) == (512, 0)


def test_options_that_the_controller_cannot_meet(lab):
    controller = lab.pool.create("latency", f"{SMALL[0]} ro")
    for options, message in [("--nsid 2", "no namespace 2"), ("--queues 5", "only 4 queues"),
                             ("--size 100", "multiple of 512"), ("--span 3m", "--span must be"),
                             ("--depth 2 --memory 4k", "--memory must be at least"),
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


def test_mixed_sizes_in_buffers_all_over_memory(lab):
    controller = lab.pool.create("throughput", SMALL[0])
    report = controller.load("--depth 4 --count 90 --min-size 4k --size 16k")
    assert report["read"]["bytes"] == controller.stat("read_bytes")
    assert report["read"]["bytes"] / 90 == pytest.approx((4 + 8 + 16) / 3 * 1024, rel=0.25)

    job = lab.start_busy(controller, "--depth 4 --memory 16m --verify --read-percent 50 --size 12k")
    wait_until(lambda: controller.stat("pinned_pages") > 3000, "most of the memory to be used")
    assert lab.stop(job)["verified"]


def test_a_block_device_gets_the_same_data_as_a_controller_unless_it_is_in_use(lab):
    sweep = "--verify --sequential --count 8 --span 32k"
    lab.host.run(f"{LOAD} {sweep} --read-percent 0 --memory 1m --poll {SMALL[0]}")
    controller = lab.pool.create("latency", SMALL[0])
    status, output = lab.host.attempt(f"{LOAD} {sweep} --read-percent 0 --seed 2 {SMALL[0]}")
    assert status == 1 and "is in use" in output
    assert controller.load(sweep)["verified"] == 8
