# SPDX-License-Identifier: GPL-2.0
"""Each test gets a whole Debian host, whose SSD has three partitions."""

import shutil

import pytest

from debian import HERE, Debian
from lab import NOT_ISOLATED, unexpected

# The last three are what a reboot says of the emulator.
EXPECTED = [NOT_ISOLATED, "module verification failed", "supports timestamps until 2038",
            "cannot get its target", "^tsc: ", "^APIC calibration", "^mtrr: "]


@pytest.fixture
def host(request, tmp_path):
    shutil.copy(HERE / "guest.sh", tmp_path)
    with Debian(request.node.name, tmp_path) as host:
        host.run("mount -t 9p -o trans=virtio root /mnt; sh /mnt/guest.sh")
        host.partition("/dev/nvme0n1", [32] * 3)
        host.take_warnings()
        yield host
        assert unexpected(host.take_warnings(), EXPECTED) == []
