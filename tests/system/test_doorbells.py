# SPDX-License-Identifier: GPL-2.0
"""Guests without shadow doorbells. tests/protocol/doorbell_page.c has the details."""

import re

import pytest

from emu.shell import wait_until
from emu.sysfs import CTL, LOAD
from fio import DISK, busy_fio, fio, stop_fio, wait_for_ios
from lab import LARGE, SMALL
from test_guest_compat import PCI
from test_migration_guest import controllers_on, started

VERIFY = "--verify --read-percent 50 --span 256k"


def guest_without_shadow_doorbells(lab, controller):
    guest = lab.guest(controller)
    guest.expected.append("unable to set dbbuf")
    guest.run(f"modprobe nvme-core; insmod {guest.kernel.build_module()}/lpns-noshadow.ko")
    guest.load_nvme()
    return guest


def poller_switches(host):
    return host.run("grep ctxt_switches $(grep -l '^lpns-l0/' /proc/[0-9]*/comm | "
                    "sed s/comm/status/)")


def exits_for_ios(guest, job, count):
    """Returns lpns's count of traps and faults, and KVM's count of accesses that QEMU handled."""
    def counts():
        stats = f"{guest.controllers[0].path}/stats"
        return map(int, guest.host.run(f"cat {stats}/commands {stats}/trapped_accesses "
                                       "/sys/kernel/debug/kvm/*-*/mmio_exits").split())

    before = list(counts())
    wait_for_ios(guest, job, count)
    commands, lpns_exits, kvm_exits = (now - then for now, then in zip(counts(), before))
    print(f"{commands} commands, {lpns_exits} traps and faults, {kvm_exits} exits to QEMU")
    return lpns_exits, kvm_exits


@pytest.mark.guests
@pytest.mark.kernels("6.12")
def test_a_busy_guest_takes_no_exit_and_an_idle_one_leaves_its_poller_asleep(lab):
    def sleeps():
        before = poller_switches(lab.host)
        lab.host.run("sleep 1")
        return poller_switches(lab.host) == before and not controller.stat("polling")

    controller = lab.pool.create("latency", LARGE[0])
    controller["doorbells"] = "mapped"
    guest = guest_without_shadow_doorbells(lab, controller)
    assert controller["doorbells_in_use"] == "mapped"
    wait_until(sleeps, "the poller to sleep")

    job = busy_fio(guest, "--bs=4k --size=256k")
    # The emulator may pause the guest for long enough that lpns would rightly take it for idle.
    lab.pool["poll_mode"] = "always"
    wait_for_ios(guest, job)
    lpns_exits, kvm_exits = exits_for_ios(guest, job, 300)
    assert lpns_exits == 0 and kvm_exits < 100
    lab.pool["poll_mode"] = "adaptive"
    stop_fio(job)
    wait_until(sleeps, "the poller to sleep again")


@pytest.mark.slow
@pytest.mark.guests
@pytest.mark.kernels("6.12")
def test_by_default_such_a_guest_takes_an_exit_for_each_doorbell(lab):
    guest = guest_without_shadow_doorbells(lab, lab.pool.create("latency", LARGE[0]))
    lab.pool["poll_mode"] = "always"
    job = busy_fio(guest, "--bs=4k --size=256k")
    assert min(exits_for_ios(guest, job, 1100)) > 1000
    stop_fio(job)


@pytest.mark.slow
@pytest.mark.guests
@pytest.mark.kernels("6.12")
def test_verified_io_survives_pauses_resets_and_a_rescan(lab):
    """Doorbells never reach QEMU, even though the page comes and goes."""
    controller = lab.pool.create("latency", LARGE[0])
    controller["doorbells"] = "mapped"
    guest = guest_without_shadow_doorbells(lab, controller)
    guest.expected.append("resetting controller")
    job = busy_fio(guest, "--bs=4k --size=256k")
    assert exits_for_ios(guest, job, 1100)[1] < 100
    for reset in "nvme reset /dev/nvme0", f"echo flr >{PCI}/reset_method; echo 1 >{PCI}/reset":
        guest.run(reset)
        wait_for_ios(guest, job)
    stop_fio(job)

    guest.run(f"echo 1 >{PCI}/remove; echo 1 >/sys/bus/pci/rescan")
    guest.wait_for_disks(DISK)
    before = controller.stat("trapped_accesses")
    guest.run(fio(DISK, "--bs=4k --size=800k --iodepth=1 --thinktime=30ms"))
    assert controller.stat("trapped_accesses") > before and not guest.qemu.output()


@pytest.mark.slow
@pytest.mark.guests
@pytest.mark.kernels("6.12")
def test_a_guest_migrates_with_mapped_doorbells(lab):
    pair = controllers_on(lab, *SMALL[:2])
    for controller in pair:
        controller["doorbells"] = "mapped"
    guest = started(lab, pair[0]).migrate(pair[1])
    guest.verify()
    guest.kill()


@pytest.mark.parametrize("doorbells", ["trapped", "mapped"])
def test_lpns_load_rings_for_each_command_as_windows_does(lab, doorbells):
    controller = lab.pool.create("throughput", LARGE[0])
    controller["doorbells"], lab.pool["poll_mode"] = doorbells, "always"
    load = lab.start_busy(controller, f"--guest windows --depth 16 {VERIFY}")
    exits = controller.stat("trapped_accesses")
    commands = controller.stat("commands") + 200
    wait_until(lambda: controller.stat("commands") > commands, "commands")
    if doorbells == "trapped":
        assert controller.stat("trapped_accesses") > commands
    else:
        assert controller.stat("trapped_accesses") == exits
    assert lab.stop(load)["verified"]


def test_the_queues_that_are_offered_drain_before_windows_gives_up(lab):
    controller = lab.pool.create("throughput", LARGE[0])
    controller["queues"], controller["qos/iops_rate"] = 1, 10
    assert int(controller["longest_wait_ms"]) == 6000
    load = controller.start_load("--guest freebsd --depth 1023 --seconds 1000")
    wait_until(lambda: controller.stat("backlog") > 30, "a full queue")
    assert controller.stat("backlog") <= 60
    controller["qos/iops_rate"] = 0
    load.kill("TERM")
    assert "lowering --depth to 60" in load.finish()

    controller["qos/bps_rate"] = 1 << 20
    status, output = lab.host.attempt(f"{LOAD} --guest freebsd --size 1m {controller.uuid}")
    assert status == 2 and "up to 65536" in output


@pytest.mark.slow
def test_lpns_load_gives_up_when_windows_would(lab):
    """Commands keep completing, but each has waited behind the others."""
    controller = lab.pool.create("throughput", LARGE[0])
    load = lab.start_busy(controller, "--guest windows --depth 150")
    controller["qos/iops_rate"] = 10
    load.wait()
    assert "Windows would reset the controller" in load.output()


@pytest.mark.stock
def test_the_doctor_names_a_guest_that_would_gain_by_another_setting(lab, ctl):
    controller = ctl.controller(f"{LARGE[0]} --type throughput --wipe")
    assert controller["doorbells_in_use"] == "none"
    for setting, options, in_use, advice in [
            ("trapped", "", "shadow", []), ("trapped", "--guest freebsd", "trapped", ["mapped"]),
            ("mapped", "--guest freebsd", "mapped", []), ("mapped", "", "shadow", ["trapped"])]:
        controller["doorbells"] = setting
        load = lab.start_busy(controller, f"--rate 50 {options}")
        assert controller["doorbells_in_use"] == in_use
        wait_until(lambda: re.findall(r"doorbells=(\w+)", lab.host.attempt(f"{CTL} doctor")[1]) ==
                   advice, f"the advice {advice}")
        lab.stop(load)


def test_long_waits_are_judged_by_the_guests_own_timeout(lab, ctl):
    controller = ctl.controller(f"{LARGE[0]} --type throughput --wipe iops_rate=10")
    assert "gives up" not in ctl.remarks() and controller["longest_wait_ms"] == "12400"
    notice = f"{controller.uuid}: under its rate limits a command can wait 12 s"
    assert notice not in lab.host.run("dmesg")
    ctl(f"controller set {controller.uuid} guest_timeout_ms=10s")
    assert "its guest gives up after 10s" in ctl.remarks()
    assert notice in lab.host.run("dmesg")
