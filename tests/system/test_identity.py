# SPDX-License-Identifier: GPL-2.0
"""lpnsctl knows a disk by its identity, and forgets only what the operator has removed."""

import re

import pytest

from emu.shell import wait_until
from flash import FAILING, Flash
from host_tools import Lvm
from lab import DISK, DISK_FLASH, DISK_MULTIPATH, LARGE, SMALL

pytestmark = pytest.mark.kernels("6.12")

UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1001"
SWEEP = "--sequential --verify --size 64k --count 4"
SWAP = "; ".join([f"delpart {DISK_FLASH} 1", f"delpart {DISK_FLASH} 2",
                  f"addpart {DISK_FLASH} 2 0 4096", f"addpart {DISK_FLASH} 1 4096 4096"])


@pytest.mark.parametrize("file", ["saved", "typed"])
def test_a_guest_gets_its_own_disk_when_names_are_swapped(lab, ctl, file):
    flash = Flash(lab, chips=2, chip_mib=2)
    controller = ctl.controller(f"{flash.units[0]} --type throughput --uuid {UUID}")
    controller.load(f"{SWEEP} --read-percent 0")
    lab.host.write("/run/lpns.conf", re.sub(r" id=\S+" if file == "typed" else "^$", "",
                                            ctl("save -")))
    lab.restart()
    ctl("apply /run/lpns.conf")
    lab.restart(SWAP)
    ctl("apply /run/lpns.conf")
    assert controller.load(SWEEP)["verified"] == 4

    lab.restart(f"delpart {DISK_FLASH} 2; addpart {DISK_FLASH} 2 8192 4096")
    said = ctl.fails("apply /run/lpns.conf --keep-going")
    assert "is another device now" in said and ctl.json("namespace list") == []


def test_an_ssd_that_goes_and_comes_back_keeps_its_names_and_its_pool(lab, ctl):
    lab.expect(*FAILING)
    lab.host.run(f"mkdir -p /dev/disk/by-id; ln -s {DISK_MULTIPATH} /dev/disk/by-id/lasting")
    lab.after_unload.append("rm -r /dev/disk")
    controller = ctl.controller(f"{DISK_MULTIPATH} --type throughput --wipe iops_rate=7k")
    controller.load(f"{SWEEP} --read-percent 0")
    ctl("save /run/lpns.conf")
    saved = lab.host.read("/run/lpns.conf")
    lab.host.run("rm /dev/disk/by-id/lasting")
    ctl("save /run/lpns.conf")
    assert lab.host.read("/run/lpns.conf") == saved and saved.count("by-id/lasting id=") == 2

    lab.host.write("/sys/class/nvme/nvme1/device/remove", 1)
    ctl("save /run/lpns.conf")
    # Nothing shows any longer that the guest's block size is the device's own.
    saved = saved.replace("1 = /dev/disk/by-id/lasting", "1 = /dev/disk/by-id/lasting block=512")
    assert lab.host.read("/run/lpns.conf") == saved == ctl("save -")
    assert re.search(r"^ssd0 +\S+ +gone ", ctl("pool list"), re.M)
    assert "has not come back" in ctl.fails("reconnect")

    lab.host.write("/sys/bus/pci/rescan", 1)
    find = "grep -l '^ssd1 ' /sys/block/nvme*/device/serial | grep -v 'nvme.c' | cut -d/ -f4"
    wait_until(lambda: lab.host.attempt(f"[ -b /dev/$({find}) ]")[0] == 0, "the SSD")
    assert "lpnsctl reconnect" in ctl.fails(f"pool create again /dev/{lab.host.run(find)}")
    ctl("reconnect")
    assert controller.load(SWEEP)["verified"] == 4 and controller["qos/iops_rate"] == "7000"
    assert [pool["state"] for pool in ctl.json("pool list")] == ["present"]
    lab.unload()
    lab.host.restore_ssds()


@pytest.mark.parametrize("kind", ["partition", "volume"])
def test_a_disk_that_another_controller_had_needs_the_operators_word(lab, ctl, kind):
    disk = SMALL[30] if kind == "partition" else "upi:v"
    ctl.blank(SMALL[30])
    Flash(lab).assemble("v 2M")
    first = ctl.controller(f"{disk} --type throughput")
    ctl("save /run/lpns.conf")
    first.load("--read-percent 0 --verify --count 1")
    ctl(f"controller remove {first.uuid}")
    for more in "", "--read-only":
        assert f"has the data of controller {first.uuid}" in ctl.fails(
            f"controller create {disk} --type throughput {more}")
    ctl.controller(f"{disk} --type throughput --uuid {first.uuid}").remove()

    # The file still gives the disk to the first controller.
    second = ctl.controller(f"{disk} --type throughput --keep")
    lab.restart()
    assert f"has the data of controller {second.uuid} now" in ctl.fails(
        "apply /run/lpns.conf --keep-going")
    assert ctl.json("namespace list") == []
    if kind == "partition":
        for command in "profile create p --type latency size=1M", "calibrate --write":
            assert f"was a disk of controller {second.uuid}" in ctl.fails(f"{command} {disk}")
        ctl.blank(disk)
        ctl.controller(f"{disk} --type throughput")


def test_a_new_logical_volume_does_not_pass_on_the_data_of_a_removed_one(lab, ctl):
    lvm = Lvm(lab, LARGE[2])
    first = ctl.controller(f"{lvm.volume('a')} --type throughput --wipe")
    first.load(f"{SWEEP} --read-percent 0")
    ctl(f"controller remove {first.uuid}")
    lvm("lvremove vg/a")
    assert f"perhaps controller {first.uuid}" in ctl.fails(
        f"controller create {lvm.volume('b')} --type throughput")
    ctl.controller("/dev/vg/b --type throughput --wipe")


def test_a_unit_does_not_pass_on_the_data_of_a_removed_volume(lab, ctl):
    flash = Flash(lab).assemble("v 2M")
    controller = lab.pool.create("throughput", "upi:v")
    controller.load(f"{SWEEP} --read-percent 0")
    controller.remove()
    lab.pool["upi/remove_volume"], lab.pool["upi/disassemble"] = "v", 1
    assert "has the data of UPI volumes" in ctl.fails(
        f"controller create {flash.units[0]} --type throughput")
    ctl.controller(f"{flash.units[0]} --type throughput --wipe")


def test_no_guest_is_started_on_anothers_data_that_came_through_sysfs(lab, ctl):
    """mdevctl adds disks in this way, by names that may have passed to other devices."""
    disk = Flash(lab, chips=1, chip_mib=2).units[0]
    first = lab.pool.create("throughput", disk)
    ctl(f"controller prepare {first.uuid}")
    first.load(f"{SWEEP} --read-percent 0")
    first.remove()
    second = lab.pool.create("throughput", disk)
    ctl("pool set ssd0 omega=9")
    assert f"has the data of controller {first.uuid}" in ctl.fails(f"controller qemu {second.uuid}")
    ctl(f"namespace remove {second.uuid}/1")
    ctl(f"namespace create {second.uuid} {disk} --keep")
    ctl(f"controller qemu {second.uuid}")


def test_another_disk_does_not_get_the_number_that_a_guest_knows_its_old_one_by(lab, ctl):
    """A guest that has hibernated would write what it has cached of the old disk to the new."""
    old, new = Flash(lab, chips=2, chip_mib=2).units
    ctl.controller(f"{old} --type throughput --uuid {UUID}")
    ctl(f"namespace remove {UUID}/1")
    assert ctl(f"namespace create {UUID} {new}") == f"{UUID}/2"
    assert ctl(f"namespace create {UUID} {old}") == f"{UUID}/1"
    for nsid in 1, 2:
        ctl(f"namespace remove {UUID}/{nsid}")
    assert ctl(f"namespace create {UUID} {new} --nsid 1") == f"{UUID}/1"


def test_a_disk_with_no_identity_is_not_taken_by_the_kernels_name(lab, ctl, devices):
    disk = devices.null_blk("")
    ctl.controller(f"{disk} --type throughput")
    ctl("save /run/lpns.conf")
    lab.restart()
    assert "may be another device" in ctl.fails("apply /run/lpns.conf")
    lab.host.run(f"mkdir -p /dev/disk; ln -s {disk} /dev/disk/mine; "
                 f"sed -i '/^namespace/s,{disk},/dev/disk/mine,' /run/lpns.conf")
    lab.after_unload.append("rm -r /dev/disk")
    ctl("apply /run/lpns.conf")
    ctl("save /run/lpns.conf")
    assert "namespace 1 = /dev/disk/mine" in lab.host.read("/run/lpns.conf")


def test_save_forgets_only_what_the_operator_has_removed(lab, ctl):
    lab.writable_etc()
    ctl.blank(*SMALL[30:34])
    ctl(f"pool create fast {DISK} omega=7")
    kept, removed, gone = (ctl.controller(f"{disk} --type throughput qos_set=s weight=5")
                           for disk in SMALL[30:33])
    ctl("save")
    saved = lab.host.read("/etc/lpns.conf")
    lab.restart()
    for _ in range(2):
        ctl("save")
        assert lab.host.read("/etc/lpns.conf") == saved and "keeping these" in ctl.remarks()

    new = ctl.controller(f"{SMALL[33]} --type latency")
    assert new.uuid in ctl.findings()["unsaved"]
    ctl("save")
    assert "unsaved" not in ctl.findings()
    assert set(saved.splitlines()) < set(lab.host.read("/etc/lpns.conf").splitlines())
    ctl("apply")
    ctl(f"controller remove {removed.uuid}")
    gone.remove()
    ctl(f"namespace remove {new.uuid}/1")
    ctl("save")
    assert re.findall(r"^\[controller (\S+)]|^(namespace)", lab.host.read("/etc/lpns.conf"),
                      re.M) in ([(kept.uuid, ""), ("", "namespace"), (new.uuid, "")],
                                [(new.uuid, ""), (kept.uuid, ""), ("", "namespace")])

    lab.host.run("echo nonsense >>/etc/lpns.conf")
    assert "fix it, or remove it" in ctl.fails("save")


def test_save_updates_the_initramfs_when_guests_have_new_disks(lab, ctl):
    """A script stands in for update-initramfs."""
    lab.writable_etc()
    lab.host.write("/run/bin/update-initramfs", '#!/bin/sh\necho "$@" >>/run/updates')
    lab.host.run("chmod +x /run/bin/update-initramfs; mount -t tmpfs share /usr/share; "
                 "mkdir -p /usr/share/initramfs-tools/hooks/lvm2")
    lab.after_unload.append("umount /usr/share; rm /run/bin/update-initramfs /run/updates")
    controller = ctl.controller(f"{SMALL[30]} --type throughput")
    ctl("save")
    ctl(f"controller set {controller.uuid} weight=7")
    ctl("save")
    assert lab.host.read("/run/updates") == "-u"
