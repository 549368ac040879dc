# SPDX-License-Identifier: GPL-2.0
"""A stock guest on volumes."""

import itertools
import time

import pytest

from fio import fio
from flash import Flash

pytestmark = pytest.mark.guests
MOUNT = "mkdir -p /run/mnt; mount /dev/nvme0n1 /run/mnt"


@pytest.mark.kernels("6.12")
def test_ext4_and_fio_survive_five_times_the_capacity_while_allocation_sets_change(lab):
    flash = Flash(lab, chips=8, chip_mib=4).assemble()
    capacity = int(lab.pool["upi/free_bytes"])
    size = flash.fill(98)
    volumes = [lab.pool.volume(name) for name in "ab"]
    lab.pool["upi/window_ms"] = 50
    lab.pool["upi/program_ns"] = 1_000_000
    controller = lab.pool.create("throughput", "upi:a", "upi:b")
    for nsid in 1, 2:
        controller.load(f"--nsid {nsid} --sequential --read-percent 0 --size 64k "
                        f"--count {size >> 16}")
    guest = lab.guest(controller)
    guest.load_nvme("/dev/nvme0n1", "/dev/nvme0n2")
    files = guest.run(f"""
        mkfs.ext4 -qF -N 64 -E nodiscard,lazy_journal_init=1 /dev/nvme0n1; {MOUNT}
        head -c 700K /dev/urandom >/run/mnt/kept; md5sum /run/mnt/kept""").splitlines()[-1]

    loops = 5 * capacity // (size + (2 << 20)) + 1
    jobs = [guest.start(fio(target, f"--randrepeat=0 --loops={loops} {options}"))
            for target, options in [("/dev/nvme0n2", "--bs=64k"),
                                    ("/run/mnt/file", "--size=2m --bs=32k --fsync=32")]]
    sets, fullness, deadline = set(), [], time.monotonic() + 500
    for policy in itertools.cycle(["upi", "upi", "upi", "unified", "partitioned"]):
        lab.pool["upi/policy"] = policy
        time.sleep(1.5)
        sets.add(volumes[0]["set"])
        fullness.append(sum(int(volume["used_bytes"]) for volume in volumes) / capacity)
        if not any(job.running() for job in jobs) or time.monotonic() > deadline:
            break
    for job in jobs:
        job.finish()
    assert sum(int(volume["written_bytes"]) for volume in volumes) > 5 * capacity
    assert min(fullness) > 0.9
    assert len(sets) > 2 and int(lab.pool["upi/transfers"]) > 0
    assert sum(int(volume["relocated_bytes"]) for volume in volumes) > 0

    guest.run("umount /run/mnt; e2fsck -fn /dev/nvme0n1")
    assert guest.run(f"{MOUNT}; md5sum /run/mnt/kept; umount /run/mnt") == files
    guest.run("blkdiscard -f /dev/nvme0n2; cmp -n 1048576 /dev/nvme0n2 /dev/zero")
    # The guest names its disks in no fixed order.
    assert sorted(volume["used_bytes"] == "0" for volume in volumes) == [False, True]
