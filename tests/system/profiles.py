# SPDX-License-Identifier: GPL-2.0
"""Profiles in the emulated host, and what their guests find on their disks."""

import uuid as uuids

from emu.sysfs import Controller, Folder
from flash import scribe

PROBE_FAILED = "probe .*failed with error -28"


class Profile(Folder):
    """A profile that exists, and its mdev type."""

    def __init__(self, pool, name):
        super().__init__(pool.host, f"{pool.path}/profiles/{name}")
        self.type = Folder(pool.host, f"/sys/bus/pci/devices/{self['pci_address']}/"
                                      f"mdev_supported_types/nvme-{name}")

    def create(self, uuid=""):
        controller = Controller(self.host, uuid or str(uuids.uuid4()))
        self.type["create"] = controller.uuid
        return controller

    def available(self):
        return int(self.type["available_instances"])


def add(pool, words):
    pool["add_profile"] = words
    return Profile(pool, words.split()[0])


def is_all_zeroes(lab, controller):
    """Without a ledger, the scribe takes anything but zeroes and its own patterns for wrong."""
    status, output = lab.host.attempt(f"{scribe(controller, 1, 0)}; status=$?; rm /run/ledger*; "
                                      "exit $status")
    assert not status or "sector" in output, output
    return not status


def write_all(controller):
    count = int(controller["namespaces/1/size_bytes"]) >> 16
    controller.load(f"--sequential --verify --read-percent 0 --size 64k --count {count}")


def soil(lab, *devices):
    lab.host.run("; ".join(f"yes | dd of={device} bs=1M count=2 iflag=fullblock oflag=direct "
                           "status=none" for device in devices))
