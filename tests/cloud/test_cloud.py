# SPDX-License-Identifier: GPL-2.0
"""Debian 13's libvirt, mdevctl and Nova hand out profiles, and libvirt saves a guest."""

import json
import re
import textwrap
from pathlib import Path
from xml.etree import ElementTree

from ctl import Ctl
from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import CTL, Controller
from flash import Flash
from lab import SMALL, Lab
from witness import MEMORY_MIB, boot_files, said, wait_for_verification

UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1022"
ANN, BOB = (f"{letter * 8}-0000-4000-8000-000000000000" for letter in "ab")
ROOT = "/run/cloud/root"
CONSOLE = f"{ROOT}/run/console"


def example(page, first_line):
    """The block of the manual that begins with this line."""
    text = (TOP / "Documentation" / page).read_text()
    return textwrap.dedent(re.search(rf"^ +{re.escape(first_line)}.*?\n(?=\n\S)", text,
                                     re.S | re.M)[0])


def make_profile(lab, more=""):
    """Returns the SSD's PCI address, and libvirt's name for it."""
    ctl = Ctl(lab)
    ctl(f"profile create db --type latency size=1M --force {more} {' '.join(SMALL[:3])}")
    address = ctl.json("profile show db")["pci_address"]
    return address, "pci_" + re.sub("[:.]", "_", address)


def boot(cloud, uuid, guest=ANN):
    """Returns in how many blocks the guest found data."""
    start(cloud, uuid, guest).finish(300)
    wait_for_verification(cloud.host, CONSOLE)
    return int(re.search(r"found data in (\d+)", said(cloud.host, CONSOLE))[1])


def start(cloud, uuid, guest, more=""):
    kernel, initramfs, command_line = boot_files(cloud.host)
    cloud.write("/run/bare.xml", f"""<domain type='kvm'>
        <name>guest</name><uuid>{guest}</uuid><memory unit='MiB'>{MEMORY_MIB}</memory>
        <vcpu cpuset='{cloud.host.guest_cpus()}'>1</vcpu><cpu mode='host-passthrough'/>
        <os><type machine='q35'>hvm</type><kernel>{kernel}</kernel><initrd>{initramfs}</initrd>
        <cmdline>{command_line} {more}</cmdline></os><features><acpi/></features><devices>
        <serial type='file'><source path='/run/console' append='on'/></serial>
        <controller type='usb' model='none'/><memballoon model='none'/></devices></domain>""")
    cloud.run(f"rm -f /run/console; {CTL} controller libvirt {uuid} --domain /run/bare.xml "
              ">/run/domain.xml")
    return cloud.host.start(f"chroot {ROOT} virsh create --validate /run/domain.xml")


def test_libvirt_hands_one_device_from_guest_to_guest(lab, cloud):
    _, parent = make_profile(lab)
    wait_until(lambda: parent in cloud.run("virsh nodedev-list --cap mdev_types"), "libvirt")
    [kind] = ElementTree.fromstring(cloud.run(f"virsh nodedev-dumpxml {parent}")).iter("type")
    assert (kind.get("id"), kind.findtext("name"), kind.findtext("availableInstances")) == (
        "nvme-db", "db", "3")

    cloud.write("/run/device.xml", example("guide/profiles.rst", "<device>").replace("UUID", UUID)
                .replace("pci_0000_01_00_0", parent))
    name = cloud.run("virsh nodedev-create /run/device.xml").split()[2]
    for guest in ANN, BOB:
        assert boot(cloud, UUID, guest) == 0
        cloud.run("virsh destroy guest")
    cloud.run(f"virsh nodedev-destroy {name}")
    assert Ctl(lab)("controller list") == ""


def test_libvirt_saves_and_restores_a_guest_whose_disk_is_wiped_meanwhile(lab, cloud):
    address, _ = make_profile(lab, "wipe=close migrate_disks=1")
    cloud.run(f"mdevctl start --uuid {UUID} --parent {address} --type nvme-db")
    boot(cloud, UUID)
    cloud.run("virsh save guest /run/saved")
    controller = Controller(lab.host, UUID)
    wait_until(lambda: controller["user_pid"] + controller["profile/unwiped_bytes"] == "00",
               "the wipe")
    lab.host.run(f"cmp -n 1M /dev/zero /dev/{controller['namespaces/1/backing']}")
    cloud.run("virsh restore /run/saved; rm /run/saved")
    wait_for_verification(cloud.host, CONSOLE)


def test_mdevctl_starts_its_device_when_the_saved_profiles_come_back(lab, cloud):
    ctl = Ctl(lab)
    address, _ = make_profile(lab, "latency_target_us=900")
    ctl(f"profile create other --type throughput size=1M --force {SMALL[3]}")
    cloud.run(f"mdevctl define --uuid {UUID} --parent {address} --type nvme-db --auto")
    ctl("save /run/lpns.conf")
    ctl("pool remove ssd0")
    ctl("apply /run/lpns.conf")
    wait_until(lambda: UUID in ctl("controller list"), "mdevctl")
    assert Controller(lab.host, UUID)["latency_target_us"] == "900"
    cloud.run(f"mdevctl undefine --uuid {UUID}")


def test_nova_counts_the_instances_and_creates_one(lab, cloud):
    address, parent = make_profile(lab)
    cloud.write("/run/nova.conf", example("guide/profiles.rst", "[devices]")
                .replace("0000:01:00.0", address))
    found = json.loads(cloud.run(f"python3 {Path(__file__).with_name('nova_driver.py')} "
                                 "/run/nova.conf 2>/run/nova.log || { cat /run/nova.log; exit 1; }",
                                 1800).splitlines()[-1])
    print(found)
    [device] = found["before"]
    assert (device["dev_id"], device["types"]["nvme-db"]["availableInstances"]) == (parent, 3)
    assert found["inventories"][parent]["total"] == found["inventories_after"][parent]["total"] == 3
    assert [each["uuid"] for each in found["devices"]] == [found["uuid"]]
    assert Controller(lab.host, found["uuid"])["namespaces/1/size_bytes"] == str(1 << 20)
    cloud.run(f"mdevctl undefine --uuid {found['uuid']}")


class Machine:
    """A host with a saved profile on the SSD model, whose files and SSD outlast a power cut."""

    def __init__(self, cloud, earlier=None):
        self.cloud, self.lab = cloud, Lab(cloud.host)
        self.flash = Flash(self.lab, chips=1, chip_mib=4)
        if earlier:
            files, self.at_the_cut = earlier
            self.flash.write(0, 0, self.at_the_cut)
            cloud.run(f"echo {files} | base64 -d | tar -C / -xz; {CTL} apply")
        else:
            cloud.run(f"{CTL} profile create db --type latency size=2M {self.flash.words}; "
                      f"{CTL} save")
        address = Ctl(self.lab).json("profile show db")["pci_address"]
        cloud.run(f"mdevctl start --uuid {UUID} --parent {address} --type nvme-db")

    def cut_power(self, hosts):
        assert self.lab.warnings() == []
        contents = self.flash.image.read_bytes()
        files = self.cloud.run("tar -C / -cz etc/lpns.conf var/lib/lpns | base64 -w0")
        return Machine(hosts.boot(), (files, contents))

    def disk(self):
        return self.flash.read(0, 0, 2 << 20)


def test_a_guest_keeps_its_data_until_another_gets_its_device(hosts, cloud):
    machine = Machine(cloud)
    assert boot(cloud, UUID) == 0
    cloud.run("virsh destroy guest")
    assert boot(cloud, UUID) > 0
    cloud.run("virsh save guest /run/saved; virsh restore /run/saved; rm /run/saved")
    wait_for_verification(cloud.host, CONSOLE)
    cloud.run("virsh destroy guest")
    start(cloud, UUID, ANN, "witness_once=1").finish(300)
    wait_until(lambda: not cloud.run("virsh list --name"), "the guest to power off", 300)
    assert "Power down" in said(cloud.host, CONSOLE)

    kept = machine.disk()
    argument = cloud.run(f"{CTL} controller qemu {UUID} 2>/dev/null")
    status, output = cloud.host.attempt(f"qemu-system-x86_64 -nodefaults -display none {argument}")
    assert status and "Permission denied" in output and machine.disk() == kept
    [line] = machine.lab.warnings()
    assert "nothing says which guest" in line

    machine = machine.cut_power(hosts)
    assert machine.disk() == kept and boot(machine.cloud, UUID) > 0
    machine.cloud.run("virsh destroy guest")

    # A latency tenant's writes use up the limit, so that the wipe for the next guest has to wait.
    lab = machine.lab
    Ctl(lab)("pool set ssd0 throttle=off write_iops=1")
    lab.start_busy(Ctl(lab).controller(f"{SMALL[0]} --type latency"),
                   "--read-percent 0 --depth 32")
    start(machine.cloud, UUID, BOB)
    wait_until(lambda: Ctl(lab).json("profile show db")["unwiped_bytes"], "the wipe", 240)
    machine = machine.cut_power(hosts)
    assert any(machine.at_the_cut[:2 << 20]) and boot(machine.cloud, UUID, BOB) == 0
    hosts.close()
