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
from emu.sysfs import Controller
from lab import SMALL
from witness import MEMORY_MIB, boot_files, said, wait_for_verification

UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1022"
CONSOLE = "/run/cloud/root/run/console"


def example(page, first_line):
    """The block of the manual that begins with this line."""
    text = (TOP / "Documentation" / page).read_text()
    return textwrap.dedent(re.search(rf"^ +{re.escape(first_line)}.*?\n(?=\n\S)", text,
                                     re.S | re.M)[0])


def make_profile(lab, more=""):
    """Returns the SSD's PCI address, and libvirt's name for it."""
    ctl = Ctl(lab)
    ctl(f"profile create db --type latency size=2M --force {more} {' '.join(SMALL[:3])}")
    address = ctl.json("profile show db")["pci_address"]
    return address, "pci_" + re.sub("[:.]", "_", address)


def boot(cloud, uuid):
    """Returns in how many blocks the guest found data."""
    kernel, initramfs, command_line = boot_files(cloud.host)
    devices = example("migration.rst", "<domain").replace("UUID", uuid).replace("...", f"""
        <name>guest</name><memory unit='MiB'>{MEMORY_MIB}</memory>
        <vcpu cpuset='{cloud.host.guest_cpus()}'>1</vcpu><cpu mode='host-passthrough'/>
        <os><type machine='q35'>hvm</type><kernel>{kernel}</kernel><initrd>{initramfs}</initrd>
        <cmdline>{command_line}</cmdline></os><features><acpi/></features>""", 1).replace("...", """
        <serial type='file'><source path='/run/console' append='on'/></serial>
        <controller type='usb' model='none'/><memballoon model='none'/>""")
    cloud.write("/run/domain.xml", devices)
    cloud.run("rm -f /run/console; virsh create /run/domain.xml")
    wait_for_verification(cloud.host, CONSOLE)
    return int(re.search(r"found data in (\d+)", said(cloud.host, CONSOLE))[1])


def test_libvirt_hands_one_device_from_guest_to_guest(lab, cloud):
    _, parent = make_profile(lab)
    wait_until(lambda: parent in cloud.run("virsh nodedev-list --cap mdev_types"), "libvirt")
    [kind] = ElementTree.fromstring(cloud.run(f"virsh nodedev-dumpxml {parent}")).iter("type")
    assert (kind.get("id"), kind.findtext("name"), kind.findtext("availableInstances")) == (
        "nvme-db", "db", "3")

    cloud.write("/run/device.xml", example("profiles.rst", "<device>").replace("UUID", UUID)
                .replace("pci_0000_01_00_0", parent))
    name = cloud.run("virsh nodedev-create /run/device.xml").split()[2]
    for _ in range(2):
        assert boot(cloud, UUID) == 0
        cloud.run("virsh destroy guest")
    cloud.run(f"virsh nodedev-destroy {name}")
    assert Ctl(lab)("controller list") == ""


def test_libvirt_saves_and_restores_a_guest_whose_disk_is_wiped_meanwhile(lab, cloud):
    address, _ = make_profile(lab, "migrate_disks=1")
    cloud.run(f"mdevctl start --uuid {UUID} --parent {address} --type nvme-db")
    boot(cloud, UUID)
    cloud.run("virsh save guest /run/saved")
    controller = Controller(lab.host, UUID)
    wait_until(lambda: controller["user_pid"] + controller["profile/unwiped_bytes"] == "00",
               "the wipe")
    lab.host.run(f"cmp -n 2M /dev/zero /dev/{controller['namespaces/1/backing']}")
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
    cloud.write("/run/nova.conf", example("profiles.rst", "[devices]")
                .replace("0000:01:00.0", address))
    found = json.loads(cloud.run(f"python3 {Path(__file__).with_name('nova_driver.py')} "
                                 "/run/nova.conf 2>/run/nova.log || { cat /run/nova.log; exit 1; }",
                                 1800).splitlines()[-1])
    print(found)
    [device] = found["before"]
    assert (device["dev_id"], device["types"]["nvme-db"]["availableInstances"]) == (parent, 3)
    assert found["inventories"][parent]["total"] == found["inventories_after"][parent]["total"] == 3
    assert [each["uuid"] for each in found["devices"]] == [found["uuid"]]
    assert Controller(lab.host, found["uuid"])["namespaces/1/size_bytes"] == str(2 << 20)
    cloud.run(f"mdevctl undefine --uuid {found['uuid']}")
