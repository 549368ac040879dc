# SPDX-License-Identifier: GPL-2.0
"""Hosts whose CPUs really run at the same time, and guests with several."""

import pytest

from emu.shell import wait_until
from fio import busy_fio, stop_fio, wait_for_ios
from lab import LARGE, NOT_ISOLATED

pytestmark = [pytest.mark.parallel, pytest.mark.kernels("6.12")]

VCPUS = 3
VERIFY = "--verify --read-percent 50 --span 1m --queues 2 --depth 4 --rate 200"
# The kernel spins for the delay, and the default of 5 s can be a soft lockup in the emulator.
SUSPEND = ("echo 1 >/sys/module/suspend/parameters/pm_test_delay; "
           "echo devices >/sys/power/pm_test; echo freeze >/sys/power/state; "
           "echo none >/sys/power/pm_test; cat /sys/power/suspend_stats/fail")


def test_a_guests_cpus_verify_data_through_switches_resets_hotplug_and_a_suspend(lab):
    lab.expect(NOT_ISOLATED, "no longer affine to cpu", "nvme nvme0: resetting controller")
    controller = lab.pool.create("latency", LARGE[0])
    guest = lab.guest(controller, cpus=VCPUS, suspendable=True)
    guest.load_nvme()
    guest.expected.append("resetting controller")
    job = busy_fio(guest, f"--bsrange=4k-64k --size=1m --numjobs={VCPUS} --offset_increment=1m "
                          f"--cpus_allowed=0-{VCPUS - 1} --cpus_allowed_policy=split "
                          "--group_reporting")
    lab.pool["throttle"] = "off"
    neighbour = lab.start_busy(lab.pool.create("throughput", LARGE[1]), VERIFY)
    wait_until(lambda: all(controller.stat(f"queue{n + 1}/commands") for n in range(VCPUS)),
               "I/O from every vCPU")

    # The guest's queues have to share one hardware queue, and then get one each again.
    for shared in [3, 1] * 5:
        switches = controller.stat("hwq_switches")
        lab.pool["hwq/shared"] = shared
        wait_until(lambda: controller.stat("hwq_switches") > switches, "a switch")

    for machine, command in [
            (guest, "nvme reset /dev/nvme0"),
            (lab.host, "echo 1 >/sys/class/nvme/nvme0/reset_controller"),
            *((lab.host, f"echo {online} >/sys/devices/system/cpu/cpu{cpu}/online")
              for online in (0, 1) for cpu in (3, 1))]:
        machine.run(command)
        wait_for_ios(guest, job, 50)
    assert guest.run(SUSPEND) == "0"
    wait_for_ios(guest, job)
    stop_fio(job)
    assert lab.stop(neighbour)["verified"] > 0


def test_io_goes_on_after_the_host_has_suspended(lab):
    controllers = [lab.pool.create(kind, partition)
                   for kind, partition in zip(["latency", "throughput"], LARGE)]
    loads = [lab.start_busy(controller, VERIFY) for controller in controllers]
    assert lab.host.run(SUSPEND) == "0"
    for controller, load in zip(controllers, loads):
        before = controller.stat("commands")
        wait_until(lambda: controller.stat("commands") > before + 20, "I/O after the suspend")
        assert lab.stop(load)["verified"] > 0
