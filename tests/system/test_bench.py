# SPDX-License-Identifier: GPL-2.0
"""The benchmarks' use of a real SSD, with the emulated host standing in for a real one."""

import pytest

from emu.kernel import TOP
from lab import DISK, DISK_4K, NOT_ISOLATED

SCRIPT = """
import rig, controls
with rig.comparison_rig('test', 2) as bench:
    device = controls.Device(1000, 1000, 500, 1e6)
    for family in controls.Lpns(bench, device), controls.Kernel(bench, device, 2):
        print(bench.host.run(family.command(1, True, '--count 7')))
"""

pytestmark = pytest.mark.kernels("6.12")


def benchmark(lab, disk, answer):
    path = ":".join(f"{TOP}/{folder}" for folder in ("scripts", "tests/bench"))
    return lab.host.attempt(f"echo {answer} | LPNS_SSD={disk} PYTHONPATH={path} "
                            f'python3 -c "{SCRIPT}"', 300)


def test_a_real_ssd_is_written_only_when_empty_and_given_up(lab):
    lab.expect(NOT_ISOLATED)
    lab.host.run(f"mount -t tmpfs none {TOP}/build/logs")
    lab.after_unload += [f"umount {TOP}/build/logs", "umount /sys/fs/cgroup || :"]
    names = {disk: f"/dev/{lab.host.kernel_name(disk)}" for disk in (DISK, DISK_4K)}
    status, output = benchmark(lab, DISK, names[DISK])
    assert status and "has partitions" in output

    writes = "read _ _ _ _ writes _ </run/ssd0n2/stat; echo $writes"
    before = lab.host.run(writes)
    status, output = benchmark(lab, DISK_4K, "yes")
    assert status and "nothing was written" in output and lab.host.run(writes) == before

    status, output = benchmark(lab, DISK_4K, names[DISK_4K])
    assert not status and output.count("read  7 commands") == 2, output
    assert lab.host.run(writes) != before
    assert "lpns-bench" not in lab.host.run("ls /sys/class/lpns /sys/fs/cgroup")
    assert lab.host.run("find /run/ssd0n2/ -name partition") == ""
