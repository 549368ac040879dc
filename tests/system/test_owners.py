# SPDX-License-Identifier: GPL-2.0
"""Whose data a profile's disk holds, and who gets to see it. tests/cloud has the real libvirt."""

import lzma

import pytest

from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import CTL, Controller, Folder, Pool
from flash import FAILING, Flash
from lab import DISK, DISK_FLASH, DISK_MULTIPATH, NOT_ISOLATED, SMALL
from profiles import PROBE_FAILED, Profile, add, is_all_zeroes

ANN, BOB, CAT = (f"{letter * 8}-0000-4000-8000-000000000000" for letter in "abc")
FIRST, SECOND, THIRD = (f"83b8f4f2-509f-482f-8c1e-e6bfe0fa102{n}" for n in (1, 2, 3))
SWEEP = "--sequential --verify --size 4k --count 16"
KINDS = pytest.mark.parametrize("disks", ["devices", "volumes"])
STOCK = pytest.mark.kernels("6.12")


def write(controller, owner):
    """Each guest writes a pattern of its own."""
    controller["owner"] = owner
    controller.load(f"{SWEEP} --read-percent 0 --seed {ord(owner[0])}")


def finds_its_data(controller, owner):
    controller["owner"] = owner
    return controller.load(f"{SWEEP} --seed {ord(owner[0])}")["verified"] == 16


def finds_zeroes(lab, controller, owner):
    controller["owner"] = owner
    return is_all_zeroes(lab, controller)


def refusal(lab, controller):
    assert controller.start_load("--count 1").wait()
    return "\n".join(lab.warnings())


class Host:
    """A pool with the profile "p", which has room for exactly two disks of 1 MiB."""

    def __init__(self, lab, disks, options=""):
        self.lab = lab
        self.flash = Flash(lab, chips=2, chip_mib=2) if disks == "devices" else Flash(lab)
        self.units = ""
        self.words = f"p throughput size=1M {options} {self.flash.words}"
        if disks == "volumes":
            self.flash.assemble()
            self.units, self.words = self.flash.words, f"p throughput size=1M {options}"
        self.profile = add(lab.pool, self.words)
        while self.profile.available() > 2:
            lab.pool["upi/add_volume"] = f"filler{self.profile.available()} 1M"

    def reboot(self, contents=None):
        """With `contents`, the SSD is put back to what it had at a power cut."""
        self.lab.unload()
        if contents:
            self.flash.write(0, 0, contents)
        self.lab.restart()
        self.profile = add(Pool(self.lab.host, "ssd0", f"{DISK} {self.units}"), self.words)


@KINDS
def test_an_owner_finds_its_data_and_another_finds_zeroes(lab, disks):
    host = Host(lab, disks)
    first, second = host.profile.create(FIRST), host.profile.create(SECOND)
    assert "nothing says which guest" in refusal(lab, first)
    write(first, ANN)
    assert first["owner"] == "" and "nothing says which guest" in refusal(lab, first)
    write(second, BOB)
    assert finds_its_data(first, ANN)

    # The controllers come back in another order, and one guest is started on the other's.
    host.reboot()
    host.profile.create(SECOND)
    host.profile.create(FIRST)
    assert finds_its_data(second, ANN) and finds_its_data(first, BOB)
    assert finds_zeroes(lab, first, CAT) and finds_its_data(second, ANN)
    assert finds_zeroes(lab, first, BOB)


@KINDS
@pytest.mark.stock
def test_a_disk_is_kept_without_its_controller_until_the_operator_gives_it_up(lab, ctl, disks):
    lab.expect(PROBE_FAILED)
    host = Host(lab, disks)
    for uuid, owner in (FIRST, ANN), (SECOND, BOB):
        write(host.profile.create(uuid), owner)
        Controller(lab.host, uuid).remove()
    assert sorted(ctl.json("profile show p")["owners"].values()) == [ANN, BOB]
    assert host.profile.available() == 2

    third = host.profile.create(THIRD)
    third["owner"] = CAT
    assert "kept for another guest" in refusal(lab, third)
    assert finds_its_data(third, ANN)
    third["owner"] = ANN
    job = lab.start_busy(third, "--rate 10")
    lab.refused(f"{third.path}/owner", BOB, "EBUSY", "while a guest has")
    lab.refused(f"{host.profile.path}/wipe_owner", ANN, "EBUSY", "while a guest has")
    lab.stop(job)

    ctl(f"profile wipe p {BOB}")
    assert finds_zeroes(lab, host.profile.create(), CAT) and finds_its_data(third, ANN)
    lab.refused(f"{host.profile.type.path}/create", FIRST, "ENOSPC", "has no instance left")
    lab.refused(f"{third.path}/owner", ANN[:-1], "EINVAL", "a whole UUID")


@KINDS
@pytest.mark.stock
def test_a_guest_with_two_disks_finds_each_where_it_was(lab, disks):
    host = Host(lab, disks)
    first, second = host.profile.create(FIRST), host.profile.create(SECOND)
    write(first, ANN)

    # This may as well be a guest with one disk, whose start on the first controller has failed.
    first["owner"] = second["owner"] = ANN
    assert f"is expected on controller {FIRST} too" in refusal(lab, second)
    job = lab.start_busy(first, "--rate 10")
    assert finds_zeroes(lab, second, ANN)
    lab.stop(job)
    first["owner"] = ANN
    assert finds_zeroes(lab, second, ANN) and finds_its_data(first, ANN)


@KINDS
@pytest.mark.parametrize("empty_disk", ["free", "idle"])
@pytest.mark.stock
def test_a_new_owner_wipes_nothing_while_a_disk_is_empty(lab, disks, empty_disk):
    host = Host(lab, disks)
    first = host.profile.create(FIRST)
    if empty_disk == "idle":
        host.profile.create(SECOND)
    write(first, ANN)
    assert finds_zeroes(lab, first, BOB) and finds_its_data(first, ANN)

    # Nova never says that a guest is gone, and must still get a disk for each controller.
    host.reboot()
    host.profile.create(FIRST)
    assert finds_zeroes(lab, host.profile.create(SECOND), CAT) and finds_its_data(first, ANN)


@KINDS
@pytest.mark.stock
def test_a_new_guest_gets_the_empty_disk_of_an_idle_controller(lab, disks):
    host = Host(lab, disks)
    write(host.profile.create(FIRST), ANN)
    Controller(lab.host, FIRST).remove()
    second, third = host.profile.create(SECOND), host.profile.create(THIRD)
    assert finds_zeroes(lab, third, BOB) and finds_its_data(second, ANN)


@STOCK
def test_an_owner_that_no_qemu_has_used_does_not_pass_to_another_guest(lab, ctl):
    controller = Host(lab, "devices").profile.create(FIRST)
    write(controller, ANN)
    ctl(f"controller qemu {FIRST} --owner {ANN}")
    assert f"opened by the guest {ANN}" in ctl.fails(f"controller qemu {FIRST} --owner {BOB}")
    ctl(f"controller qemu {FIRST}")
    assert "will be refused" in ctl.remarks()
    assert "nothing says which guest" in refusal(lab, controller)


@STOCK
def test_two_profiles_whose_volumes_would_be_named_alike_are_refused(lab):
    Flash(lab).assemble()
    add(lab.pool, "slow1 throughput size=1M")
    lab.refused(f"{lab.pool.path}/add_profile", "large2 throughput size=1M", "EEXIST",
                "from those of profile slow1")


@KINDS
@pytest.mark.stock
def test_with_wipe_remove_only_the_removal_of_the_controller_wipes(lab, disks):
    host = Host(lab, disks, "wipe=remove")
    write(host.profile.create(FIRST), ANN)
    host.reboot()
    assert is_all_zeroes(lab, host.profile.create(SECOND))
    assert finds_its_data(host.profile.create(FIRST), ANN)


@STOCK
def test_a_power_cut_under_a_guest_or_in_a_wipe_gives_nobody_wrong_data(lab, ctl):
    host = Host(lab, "devices")
    write(host.profile.create(SECOND), BOB)
    controller = host.profile.create(FIRST)
    write(controller, ANN)
    controller["owner"] = ANN
    job = lab.start_busy(controller, "--rate 10")
    under_the_guest = host.flash.image.read_bytes()
    lab.stop(job)
    host.reboot(under_the_guest)
    Folder(lab.host, "/sys/class/lpns/ssd0")["remove_profile"] = "p"
    for unit in 0, 1:
        host.flash.write(unit, 1024, b"a file system")
        lab.refused("/sys/class/lpns/ssd0/add_profile",
                    f"p throughput size=1M {host.flash.units[unit]}", "EEXIST", "written to since")
    host.reboot(under_the_guest)
    assert finds_its_data(host.profile.create(FIRST), ANN)

    # A latency tenant's writes use up the limit, so that the wipe has to wait.
    pool = Folder(lab.host, "/sys/class/lpns/ssd0")
    pool["throttle"], pool["limits/write_iops"] = "off", 1
    writer = lab.start_busy(ctl.controller(f"{SMALL[0]} --type latency --keep"),
                            "--read-percent 0 --depth 16")
    controller["owner"] = CAT
    waiting = controller.start_load("--count 1")
    wait_until(lambda: int(host.profile["unwiped_bytes"]), "the wipe to begin")
    in_the_wipe = host.flash.image.read_bytes()
    assert in_the_wipe != under_the_guest
    assert all(any(in_the_wipe[start:start + 4096]) for start in (0, 2 << 20))
    for job in waiting, writer:
        job.kill()
        job.wait()
    for owner in ANN, CAT:
        host.reboot(in_the_wipe)
        assert finds_zeroes(lab, host.profile.create(FIRST), owner)


@STOCK
def test_only_a_device_that_still_belongs_to_the_profile_is_wiped(lab, ctl):
    flash = Flash(lab, chip_mib=2)
    ctl(f"profile create p --type throughput size=1M wipe=close {flash.words}")
    ctl("save /run/lpns.conf")
    lab.restart()
    assert f"{lab.host.kernel_name(flash.units[0])} to profile ssd0/p, and wipe it" in ctl(
        "apply /run/lpns.conf --dry-run")
    ctl("apply /run/lpns.conf")
    wait_until(lambda: ctl.json("profile show p")["unwiped_bytes"] == 0, "the wipes")

    # One gets a file system, one a controller whose guest writes little, and one raw data.
    ctl("profile remove p")
    lab.host.run(f"mkfs.ext4 -qF {flash.units[0]}")
    ctl.controller(f"{flash.units[1]} --type throughput")
    flash.write(1, 500000, b"sparse")
    flash.write(2, 500000, b"sparse")
    lab.restart()
    before = flash.image.read_bytes()[:6 << 20]
    said = ctl.fails("apply /run/lpns.conf --keep-going")
    assert "holds ext4" in said and "was a disk of controller" in said and "holds data" in said
    assert ctl.json("profile show p")["devices"] == lab.host.kernel_name(flash.units[3])

    # This one is not removed, but is given a file system while lpns is away.
    wait_until(lambda: ctl.json("profile show p")["unwiped_bytes"] == 0, "the check")
    lab.restart(f"mkfs.ext4 -qF -E nodiscard {flash.units[3]}")
    said = ctl.fails("apply /run/lpns.conf --keep-going")
    assert f"{lab.host.kernel_name(flash.units[3])} holds ext4" in said
    lab.unload()
    assert flash.image.read_bytes()[:6 << 20] == before
    assert "ext4" in lab.host.run(f"blkid -p {flash.units[3]}")


@STOCK
def test_the_devices_of_an_earlier_release_are_taken_over_without_a_loss(lab, ctl):
    flash = Flash(lab, chip_mib=2)
    earlier = lab.pool.create("throughput", flash.units[0])
    earlier.load(f"{SWEEP} --read-percent 0 --seed {ord(ANN[0])}")
    flash.write(1, 0, b"left over")
    lab.restart()
    lab.host.write("/run/lpns.conf", '# What "lpnsctl apply" sets up; see lpns.conf(5).\n'
                   f"[pool ssd0]\ndevice = {DISK}\n[profile ssd0/p]\ntype = throughput\n"
                   "size = 1MiB\nwipe = close\n" + "".join(f"device = {unit}\n"
                                                           for unit in flash.units[:3]))
    said = ctl.fails("apply /run/lpns.conf --keep-going")
    assert "gets wipe=owner" in said and said.count("so it is left alone") == 2
    profile = Profile(Folder(lab.host, "/sys/class/lpns/ssd0"), "p")
    assert (profile["wipe"], profile["missing_devices"]) == ("owner", "2")

    # A manager can start all the controllers that it had, but no guest gets an empty disk yet.
    controllers = [profile.create() for _ in range(3)]
    controllers[0]["owner"] = ANN
    assert "lacks a device" in refusal(lab, controllers[0])
    assert "lacks 2 of its devices" in ctl.findings()["profiles"]
    ctl("profile set p missing_devices=1")
    ctl.fails("apply /run/lpns.conf --keep-going")
    assert profile["missing_devices"] == "1"
    profile["missing_devices"] = 2
    ctl(f"profile extend p {flash.units[0]} --owner {ANN}")
    ctl(f"profile extend p {flash.units[1]} --force")
    assert finds_its_data(controllers[0], ANN) and finds_zeroes(lab, controllers[1], BOB)

    # Data that is not at the start shows only when the module reads all of the device.
    flash.write(3, 900000, b"sparse")
    profile["add_device"] = flash.units[3]
    wait_until(lambda: profile["foreign_devices"], "the check")
    [line] = lab.warnings()
    assert "left alone" in line and flash.read(3, 900000, 6) == b"sparse"
    assert "add --force" in ctl.fails(f"profile extend p {flash.units[3]}")
    ctl(f"profile extend p {flash.units[3]} --force")
    assert finds_zeroes(lab, profile.create(), CAT)


@STOCK
def test_a_device_of_just_the_profiles_size_gives_a_block_less(lab, ctl):
    flash = Flash(lab, chips=1, chip_mib=2)
    ctl(f"profile create p --type throughput size=2M {flash.words}")
    assert "4KiB short" in ctl.remarks()
    ctl("save /run/lpns.conf")
    controller = Profile(Folder(lab.host, "/sys/class/lpns/ssd0"), "p").create(FIRST)
    write(controller, ANN)
    lab.restart(f"delpart {DISK_FLASH} 1; addpart {DISK_FLASH} 1 0 8192")
    ctl("apply /run/lpns.conf")
    Profile(Folder(lab.host, "/sys/class/lpns/ssd0"), "p").create(FIRST)
    assert controller["namespaces/1/size_bytes"] == str((2 << 20) - 4096)
    assert finds_its_data(controller, ANN)


@STOCK
@KINDS
def test_the_stored_owners_of_version_1_are_read(lab, disks):
    """Each sample has the data of ANN, who had the controller FIRST."""
    host = Host(lab, disks)
    host.reboot(lzma.decompress((TOP / f"tests/fixtures/profile-v1-{disks}.img.xz").read_bytes()))
    controller = host.profile.create(FIRST)
    assert finds_its_data(controller, ANN) and finds_zeroes(lab, controller, BOB)
    assert finds_its_data(host.profile.create(SECOND), ANN)


@pytest.mark.repeat("6.1", "6.12", "newest")
def test_the_removal_of_the_ssd_does_not_wait_for_a_guest(lab, ctl):
    lab.expect(*FAILING, NOT_ISOLATED, "access beyond end of device", r"nvme\dn\d+p?\d*: rw=")
    ctl(f"profile create p --type throughput size=1M --force {DISK_MULTIPATH}")
    profile = Profile(Folder(lab.host, "/sys/class/lpns/ssd0"), "p")
    controller = profile.create(FIRST)
    write(controller, ANN)
    controller["owner"] = ANN
    job = lab.start_busy(controller, "--rate 20")
    lab.host.run(f"echo 1 >/sys/bus/pci/devices/{profile['pci_address']}/remove", 60)
    wait_until(lambda: "failed with NVMe status" in job.output(), "errors")
    assert ctl.json("pool show ssd0")["state"] == "gone" and "has gone" in ctl.findings()["pools"]

    lab.host.run("echo 1 >/sys/bus/pci/rescan", 60)
    wait_until(lambda: "a guest still has" in ctl.fails("reconnect"), "the SSD")
    job.kill()
    job.wait()
    ctl("reconnect")
    assert finds_its_data(Profile(Folder(lab.host, "/sys/class/lpns/ssd0"), "p").create(FIRST), ANN)
    lab.unload()
    lab.host.restore_ssds()


@pytest.mark.kernels("debug", only=True)
def test_lpns_unloads_with_a_controller_that_has_outlived_its_ssd(lab, ctl):
    lab.expect(*FAILING, NOT_ISOLATED, "access beyond end of device", r"nvme\dn\d+p?\d*: rw=")
    ctl(f"profile create p --type throughput size=1M wipe=close --force {DISK_MULTIPATH}")
    profile = Profile(Folder(lab.host, "/sys/class/lpns/ssd0"), "p")
    controller = profile.create(FIRST)
    job = lab.start_busy(controller, "--rate 20")
    lab.host.run(f"echo 1 >/sys/bus/pci/devices/{profile['pci_address']}/remove", 60)
    job.kill()
    job.wait()
    assert controller["user_pid"] == "0"
    lab.unload()
    assert lab.host.attempt(f"test -e {controller.path}")[0]
    lab.host.restore_ssds()


def install(lab, script):
    lab.host.run(f"sed 's|@SBINDIR@|{CTL.parent}|' {TOP}/packaging/{script}.sh >/run/{script}")
    lab.after_unload.append(f"rm /run/{script}")
    return f"sh /run/{script}"


@STOCK
def test_the_hook_for_libvirt_names_the_guest_for_one_start(lab):
    host = Host(lab, "devices")
    controller, plain = host.profile.create(FIRST), lab.pool.create("throughput")
    hook = install(lab, "libvirt-hook")

    def run(owner, operation):
        lab.host.write("/run/domain", f"""<domain><metadata><uuid>{CAT}</uuid></metadata>
            <uuid>{owner}</uuid><devices>""" + "".join(
            f"<hostdev type='mdev'><source><address uuid='{uuid}'/></source></hostdev>"
            for uuid in (THIRD, plain.uuid, FIRST.upper())) + "</devices></domain>")
        return lab.host.attempt(f"{hook} guest {operation} begin - </run/domain")

    assert run(ANN, "prepare") == (0, "") and controller["owner"] == ANN
    status, output = run(BOB, "prepare")
    assert status and f"about to be opened by the guest {ANN}" in output
    assert run(BOB, "release") == (0, "") and controller["owner"] == ANN
    assert run(ANN, "release") == (0, "") and controller["owner"] == ""

    # An unreadable file stands in for the module of the first release, which has none.
    lab.host.run(f"mount --bind {controller.path}/remove {controller.path}/owner")
    assert run(ANN, "prepare") == (0, "")
    lab.host.run(f"umount {controller.path}/owner")


@STOCK
def test_the_hook_for_libvirt_keeps_a_domain_off_a_running_guests_disk(lab):
    """The domain's QEMU would have device nodes of its own, with no locks on them."""
    hook = install(lab, "libvirt-hook")

    def run(device, more=""):
        lab.host.write("/run/domain", f"""<domain><uuid>{ANN}</uuid><devices>
            <disk type='block'><source dev='{SMALL[2]}'/><readonly/></disk>
            <disk type='block'><source dev='{device}'/>{more}</disk></devices></domain>""")
        return lab.host.attempt(f"{hook} guest prepare begin - </run/domain")

    controller = lab.pool.create("throughput", SMALL[0], f"{SMALL[1]} ro")
    assert run(SMALL[0]) == (0, "")
    lab.start_busy(controller, "--rate 10")
    for device, more in (SMALL[0], ""), (SMALL[0], "<readonly/>"), (SMALL[1], ""), (DISK, ""):
        status, output = run(device, more)
        assert status and f"{device} is in use" in output
    assert run(SMALL[1], "<readonly/>") == run(SMALL[3]) == (0, "")


@STOCK
def test_the_hook_for_proxmox_creates_the_controller_that_proxmox_would(lab):
    """A script stands in for Proxmox's qm."""
    host = Host(lab, "devices")
    hook = install(lab, "proxmox-hook")
    lab.after_unload.append("rm /run/bin/qm")
    controller = Controller(lab.host, "00000002-0000-0000-0000-000000000101")
    for device in host.profile["pci_address"][5:], "mapping=ssd":
        lab.host.write("/run/bin/qm", "#!/bin/sh\necho 'hostpci0: 0000:07:00,mdev=nvidia-1'\n"
                       f"echo 'hostpci2: {device},mdev=nvme-p,pcie=1'\n"
                       f"echo 'smbios1: base64=1,uuid={ANN}'")
        lab.host.run(f"chmod +x /run/bin/qm; {hook} 101 pre-start")
        assert controller["owner"] == ANN
        controller.remove()


@STOCK
def test_nova_is_spared_the_definitions_that_cannot_start(lab, ctl):
    lab.writable_etc()
    lab.host.run("mount -t tmpfs state /var/lib")
    lab.after_unload.append("umount /var/lib")
    host = Host(lab, "devices")
    script, folder = install(lab, "before-nova"), f"/etc/mdevctl.d/{host.profile['pci_address']}"
    lab.host.run(f"mkdir -p {folder}")
    for uuid, kind in (FIRST, "nvme-q"), (SECOND, "nvme-p"), (THIRD, "nvidia-1"):
        lab.host.write(f"{folder}/{uuid}", f'{{\n  "mdev_type": "{kind}",\n  "start": "auto"\n}}')
    assert "stops Nova" in ctl.findings()["mdevctl"]
    assert FIRST in lab.host.run(script) and lab.host.run(f"ls {folder}").split() == [SECOND, THIRD]

    Controller(lab.host, SECOND).remove()
    lab.pool["remove_profile"] = "p"
    add(lab.pool, f"q throughput size=1M force {host.flash.words}")
    lab.host.run(script)
    assert lab.host.run(f"ls {folder}").split() == [FIRST, THIRD]
