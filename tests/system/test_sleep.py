# SPDX-License-Identifier: GPL-2.0
"""When pollers sleep, and what wakes them."""

import pytest

from emu.shell import wait_until
from emu.sysfs import Pool
from lab import DISK_MULTIPATH, DISK_SLOW, LARGE
from tracing import NvmeTrace, poll_qids

QUIET = "--rate 10"


def traps_for_each_command(controller, commands=15):
    """Both counts are read by the shell itself, so they are from nearly the same moment."""
    def counts():
        return [int(word) for word in controller.host.run(
            f"cd {controller.path}/stats; read a <commands; read b <trapped_accesses; echo $a $b"
        ).split()]

    before = counts()
    wait_until(lambda: controller.stat("commands") >= before[0] + commands, "commands")
    done, trapped = (now - then for now, then in zip(counts(), before))
    return trapped / done


def test_a_quiet_tenant_is_polled_only_if_the_operator_asks(lab):
    controller = lab.pool.create("latency", LARGE[0])
    load = lab.start_busy(controller, QUIET)
    # Each command finds the poller asleep, and reading its completion does not wake it again.
    assert 0.5 < traps_for_each_command(controller) < 1.3

    lab.pool["poll_mode"] = "always"
    assert traps_for_each_command(controller) == 0
    load.kill("STOP")
    wait_until(lambda: not controller.stat("active"), "the tenant to be idle")
    assert controller.stat("polling")
    lab.pool["poll_mode"] = "adaptive"
    wait_until(lambda: not controller.stat("polling"), "the poller to sleep")
    load.kill("CONT")
    assert traps_for_each_command(controller) > 0.5
    lab.stop(load)


@pytest.mark.kernels("6.12")
def test_without_a_hardware_queue_only_a_busy_tenant_is_polled_for(lab):
    lab.add_second_path()
    controller = Pool(lab.host, "ssd1", DISK_MULTIPATH).create("throughput", DISK_MULTIPATH)
    polled = {}
    for options in "--rate 5 --count 10", "--depth 8 --count 200":
        with NvmeTrace(lab.host) as trace:
            controller.load(options)
        queues = poll_qids(lab.host)
        polled[options] = sum(each.qid in queues for each in trace.commands) / len(trace.commands)
    quiet, busy = polled.values()
    assert quiet < 0.5 < busy


def test_a_poller_sleeps_through_a_slow_command(lab):
    """The stall of the SSD must not make the tenant look idle either."""
    controller = Pool(lab.host, "slow", DISK_SLOW).create("throughput", DISK_SLOW)
    load = controller.start_load("--count 3")
    wait_until(lambda: lab.host.run(
        f"cd {controller.path}/stats; read a <backlog; read b <polling; read c <active; "
        "echo $a$b$c") == "101", "a sleep with a command in the SSD")
    load.finish()
    assert controller.stat("commands") == 3


@pytest.mark.kernels("6.12")
@pytest.mark.parametrize("disk, backing", [("/dev/ssd0n1", LARGE[0]), (DISK_MULTIPATH,) * 2],
                         ids=["polled", "interrupts"])
def test_commands_that_race_with_sleep_are_all_served(lab, disk, backing):
    if disk == DISK_MULTIPATH:
        lab.add_second_path()
    controller = Pool(lab.host, "pool", disk).create("throughput", backing)
    for rate in 200, 1000:
        report = controller.load(f"--mmpp {rate} --seconds 1 --depth 2 --queues 2 --verify "
                                 "--read-percent 50 --span 256k")
        assert report["verified"] and not report["errors"] and not report["mismatches"]
