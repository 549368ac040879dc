# SPDX-License-Identifier: GPL-2.0
"""Profiles, through sysfs and lpnsctl. tests/cloud has the real libvirt, mdevctl and Nova."""

import re

import pytest

from devices import bad_range
from emu.shell import wait_until
from emu.sysfs import CTL, Folder, Pool, load_module
from flash import FAILING, Flash
from lab import DISK, DISK_MULTIPATH, LARGE, NOT_ISOLATED, SMALL
from profiles import PROBE_FAILED, Profile, add, is_all_zeroes, soil, write_all

UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1022"


def test_a_uuid_gives_a_complete_controller(lab, ctl):
    soil(lab, *SMALL[:2])
    lab.expect("cannot get its target", PROBE_FAILED)
    assert ctl(f"profile create db --type latency size=1M {SMALL[0]} {SMALL[1]} queues=2 --force "
               "wipe=close model=Gold latency_target_us=900 latency_tail_percentile=99.9 "
               "iops_rate=7k") == "ssd0/db"
    assert "loses its disk through whatever ends the guest's QEMU" in ctl.remarks()
    pool = Folder(lab.host, "/sys/class/lpns/ssd0")
    profile = Profile(pool, "db")
    assert (profile.type["name"], profile.type["device_api"]) == ("db", "vfio-pci")
    assert profile.available() == 2

    controller = profile.create()
    shown = ctl.json(f"controller show {controller.uuid}")
    wanted = {"type": "latency", "profile": "db", "pool": "ssd0", "queues": 2, "model": "Gold",
              "latency_target_us": 900, "latency_tail_percentile": 99.9, "qos/iops_rate": 7000}
    assert {key: shown[key] for key in wanted} == wanted
    assert controller["namespaces/1/size_bytes"] == str(1 << 20)
    assert is_all_zeroes(lab, controller)
    assert 'lpns_profile_available_instances{pool="ssd0",profile="db"} 1' in ctl("metrics")

    profile.create()
    assert profile.available() == 0
    lab.refused(f"{profile.type.path}/create", UUID, "ENOSPC", "has no instance left")
    ctl(f"profile extend db {SMALL[2]} --force")
    ctl(f"controller remove {controller.uuid}")
    assert profile.available() == 2
    assert pool["mdev_supported_types/lpns-latency/available_instances"] == "256"


@pytest.mark.parametrize("disks", ["devices", "volumes"])
@pytest.mark.stock(only="volumes")
def test_a_disk_is_wiped_when_its_profile_says(lab, disks):
    devices = SMALL[:2] if disks == "devices" else ["", ""]
    if disks == "devices":
        soil(lab, *devices)
    else:
        Flash(lab).assemble()
    closing = add(lab.pool, f"closing throughput size=1M wipe=close force {devices[0]}")
    lasting = add(lab.pool, f"lasting throughput size=1M wipe=remove force {devices[1]}")

    for profile in closing, lasting:
        controller = profile.create(UUID)
        assert is_all_zeroes(lab, controller)
        write_all(controller)
        assert is_all_zeroes(lab, controller) == (profile == closing)
        write_all(controller)
        controller.remove()
        assert is_all_zeroes(lab, profile.create(UUID))
        controller.remove()


@pytest.mark.stock
def test_available_instances_of_volumes_is_what_can_be_created(lab):
    Flash(lab).assemble()
    lab.expect(PROBE_FAILED)
    large = add(lab.pool, "large throughput size=5M")
    small = add(lab.pool, "small latency size=1M")
    large.create()
    promised = small.available()
    assert promised > 1
    for left in reversed(range(promised)):
        last = small.create()
        assert small.available() == left
    lab.refused(f"{small.type.path}/create", UUID, "ENOSPC", "has no instance left")
    last.remove()
    assert (small.available(), large.available()) == (1, 0)


def test_a_wipe_goes_through_the_throttle_and_the_next_user_waits_for_it(lab):
    profile = add(lab.pool, f"p throughput size=2M wipe=close force {SMALL[0]}")
    controller = profile.create()
    job = lab.start_busy(controller, "--read-percent 0 --verify")
    job.kill("STOP")
    lab.pool["throttle"] = "off"
    lab.pool["limits/write_iops"] = 1
    other = lab.start_busy(lab.pool.create("latency", SMALL[1]), "--read-percent 0 --depth 16")
    job.kill()
    job.wait()
    assert int(profile["unwiped_bytes"])
    waiting = controller.start_load("--count 1")
    waiting.kill()
    waiting.wait()
    lab.pool["limits/write_iops"] = 0
    lab.stop(other)
    assert is_all_zeroes(lab, controller)
    assert profile["instances"] == "1"


@pytest.mark.kernels("6.12")
@pytest.mark.parametrize("disks", ["device", "volume"])
def test_a_power_cut_in_a_wipe_exposes_nothing(lab, devices, disks):
    """The SSD's contents are put back to what they were at the cut, and lpns starts afresh."""
    flash = Flash(lab)
    words = "p throughput size=4M wipe=close "
    if disks == "device":
        words += devices.mapped("dm-delay", f"delay {flash.units[0]} 0 0", 8200)
    if disks == "volume":
        flash.assemble()
    controller = add(lab.pool, words).create(UUID)
    job = lab.start_busy(controller, "--sequential --verify --read-percent 0 --size 64k")
    wait_until(lambda: controller.stat("written_bytes") > 4 << 20, "the disk to be written")
    job.kill("STOP")
    if disks == "volume":
        lab.pool["upi/add_volume"] = "checkpoint 4K"
        at_the_cut = flash.image.read_bytes()
        job.kill()
    else:
        # The wipe of a device without Write Zeroes takes many steps, and the limit spaces them.
        lab.pool["limits/write_iops"] = 4
        job.kill()
        wait_until(lambda: not any(flash.read(0, 0, 4096)), "the wipe to begin")
        at_the_cut = flash.image.read_bytes()
        assert any(at_the_cut[:4 << 20])
    job.wait()
    lab.unload()
    with flash.image.open("r+b") as image:
        image.write(at_the_cut)

    load_module(lab.host)
    pool = Pool(lab.host, "ssd0", DISK + (f" {flash.words}" if disks == "volume" else ""))
    profile = add(pool, words)
    if disks == "volume":
        assert lab.host.run(f"ls {pool.path}/upi/volumes") == "checkpoint"
    assert is_all_zeroes(lab, profile.create(UUID))


@pytest.mark.kernels("6.12")
def test_with_wipe_remove_a_volume_outlives_a_crash_for_its_own_uuid_alone(lab):
    flash = Flash(lab).assemble()
    words = "p throughput size=1M wipe=remove"
    write_all(add(lab.pool, words).create(UUID))
    lab.pool["upi/add_volume"] = "checkpoint 4K"
    at_the_cut = flash.image.read_bytes()
    lab.unload()
    with flash.image.open("r+b") as image:
        image.write(at_the_cut)

    load_module(lab.host)
    profile = add(Pool(lab.host, "ssd0", f"{DISK} {flash.words}"), words)
    assert is_all_zeroes(lab, profile.create(UUID[:-1] + "3"))
    assert not is_all_zeroes(lab, profile.create(UUID))


@pytest.mark.stock
def test_a_device_that_cannot_be_wiped_goes_to_nobody(lab, devices):
    lab.expect(*FAILING, "cannot wipe", NOT_ISOLATED)
    broken = devices.mapped("", f"linear {SMALL[0]} 0", 4096)
    devices.retable(broken, bad_range(SMALL[0], 4096, 2048, 8))
    profile = add(lab.pool, f"p throughput size=2M force {broken}")
    wait_until(lambda: profile.available() == 0, "the wipe to fail")
    assert int(profile["unwiped_bytes"])
    devices.retable(broken, f"0 4096 linear {SMALL[0]} 0")
    wait_until(lambda: profile["unwiped_bytes"] == "0", "a later attempt")
    assert profile.available() == 1


@pytest.mark.kernels("6.12")
def test_apply_wipes_no_device_that_the_file_has_for_something_else(lab, ctl):
    soil(lab, SMALL[0])
    lab.after_unload.append("rm -rf /run/wrong /run/lpns")
    start = (f"[pool ssd0]\ndevice = {DISK}\n"
             f"[profile ssd0/p]\ntype = latency\ndevice = {SMALL[0]}\n")
    lab.host.write("/run/wrong", f"{start}size = 3M")
    assert "smaller than the profile's size" in ctl.fails("apply /run/wrong")
    lab.host.write("/run/wrong", f"{start}size = 1M\n[controller {UUID}]\npool = ssd0\n"
                                 f"type = latency\nnamespace 1 = {SMALL[0]}")
    ctl.fails("apply --keep-going /run/wrong")
    ctl(f"controller remove {UUID}")
    assert "is used on line" in ctl.fails("apply --missing")
    assert lab.host.run(f"dd if={SMALL[0]} count=1 iflag=direct status=none | head -n 1") == "y"


@pytest.mark.stock
def test_bad_profiles_are_refused_and_wipe_nothing(lab, ctl):
    soil(lab, SMALL[0])
    path = f"{lab.pool.path}/add_profile"
    lab.refused(path, f"p fast size=1M {SMALL[0]}", "EINVAL", "add_profile expects")
    lab.refused(path, f"p latency size=1M wipe=never {SMALL[0]}", "EINVAL", "add_profile expects")
    lab.refused(path, f"p latency size=1000 {SMALL[0]}", "EINVAL", "multiple of 4K")
    lab.refused(path, f"p latency size=3M force {LARGE[0]} {SMALL[0]}", "ENOSPC", "a larger device")
    lab.refused(path, f"p latency size=1M force {SMALL[0]} {DISK_MULTIPATH}", "EXDEV", "pool's SSD")
    lab.refused(path, f"p latency size=1M {SMALL[0]}", "EEXIST", "holds data that the profile")
    assert "holds data" in ctl.fails(f"profile create p --type latency size=1M {SMALL[0]}")
    assert "one device" in ctl.fails(f"profile create p --type latency size=1M --force {SMALL[0]} "
                                     f"{SMALL[0]}")
    assert "latency target" in ctl.fails(
        f"profile create p --type throughput size=1M latency_target_us=9 --force {SMALL[0]}")
    lab.warnings()
    assert "no UPI units" in ctl.fails("profile create p --type latency size=1M")
    soil(lab, SMALL[1])
    lab.host.run(f"mkswap {SMALL[1]}")
    lab.host.run("modprobe loop")
    for path_or_image in SMALL[1], f"{SMALL[1]},offset=0":
        assert "holds swap" in ctl.fails(f"profile create p --type latency size=1M {path_or_image}")
    assert ctl("profile list") == "" and lab.pool["hold_profiles"] == "0"
    assert lab.host.run(f"dd if={SMALL[0]} count=1 iflag=direct status=none | head -n 1") == "y"

    ctl(f"profile create p --type latency size=1M --force {SMALL[1]}")
    controller = Profile(lab.pool, "p").create()
    lab.refused(path, f"q latency size=1M force {SMALL[0]}", "EBUSY", "would destroy the 1 contr")
    lab.refused(f"{lab.pool.path}/remove_profile", "p", "EBUSY", "would destroy")
    lab.refused(f"{controller.path}/add_namespace", SMALL[0], "EPERM", "just the profile's disk")
    lab.refused(f"{controller.path}/remove_namespace", 1, "EPERM", "just the profile's disk")
    assert lab.host.run(f"dd if={SMALL[0]} count=1 iflag=direct status=none | head -n 1") == "y"


@pytest.mark.kernels("6.12")
def test_profiles_are_saved_and_their_controllers_are_not(lab, ctl):
    Flash(lab).assemble()
    ctl(f"profile create a --type latency size=1M wipe=remove {SMALL[0]} {SMALL[1]} --force")
    ctl("profile create b --type throughput size=2M qos_set=all bps_rate=9M")
    controller = Profile(lab.pool, "b").create()
    assert (controller["qos_set"], controller["qos/bps_rate"]) == ("all", str(9 << 20))
    ctl("save /run/saved")
    lab.after_unload.append("rm -rf /run/saved* /run/lpns")
    saved = lab.host.read("/run/saved")
    assert re.findall(r"^\[(\w+)", saved, re.M) == ["pool", "profile", "profile", "qos"]
    ctl("apply /run/saved")

    lab.unload()
    load_module(lab.host)
    last = lab.host.kernel_name(SMALL[1])
    lab.host.run(f"blkdiscard -fz {SMALL[1]}")
    lab.host.run(f"mv /dev/{last} /dev/away")
    assert "devices of ssd0/a" in ctl.fails("apply --keep-going /run/saved")
    Profile(lab.pool, "a").create()
    lab.host.run(f"mv /dev/away /dev/{last}")
    ctl("apply --missing")
    assert ctl("save -") == saved and Profile(lab.pool, "a").available() == 1
    assert lab.host.run(f"{CTL} namespace find {SMALL[1]}") == "profile ssd0/a"


def test_the_types_follow_a_multipath_ssd_and_leave_with_it(lab):
    pool = Pool(lab.host, "ssd1", DISK_MULTIPATH)
    profile = add(pool, f"p throughput size=1M wipe=close force {DISK_MULTIPATH}")
    function = f"/sys/bus/pci/devices/{profile['pci_address']}"
    assert lab.host.read(f"{function}/nvme/nvme1/serial").strip() == "ssd1"
    controller = profile.create()
    controller.load("--count 10")
    wait_until(lambda: profile["unwiped_bytes"] == "0", "the wipe")
    lab.host.write(f"{function}/remove", 1)
    assert lab.host.attempt(f"[ -e {controller.path} ]")[0] and profile["pci_address"] == ""
    lab.unload()
    lab.host.restore_ssds()
