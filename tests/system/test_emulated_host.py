# SPDX-License-Identifier: GPL-2.0
"""Which failed boots of the emulated host the harness tries again."""

import pytest

from emu.host import Host, met_stale_breakpoint
from emu.kernel import Kernel
from emu.shell import MachineLost


def oops(byte):
    """What Linux prints of a breakpoint. `byte` is what it then finds in that place in memory."""
    return ["Oops: int3: 0000 [#1] SMP NOPTI", f"Code: 48 89 43 30 {byte} <1f> 44 00 00 0f b7"]


class CrashingHost(Host):
    """The race in QEMU is too rare to wait for, so the first init prints an oops and exits."""

    def __init__(self, lines, logs):
        self.lines = lines
        self.boots = 0
        super().__init__(Kernel("6.1"), [], logs, cpus=1, parallel=True)

    def accelerator(self):
        return "tcg"

    def boot_args(self):
        args = super().boot_args()
        self.boots += 1
        if self.boots == 1:
            init = self.scratch / "init"
            init.write_text("#!/bin/busybox sh\nbusybox mount -t devtmpfs devtmpfs /dev\n" +
                            "".join(f"echo '<0>{line}' >/dev/kmsg\n" for line in self.lines))
            self.kernel.write_initramfs(self.initramfs, init)
        return args


def test_a_boot_that_meets_a_breakpoint_which_is_not_in_memory_is_tried_again(tmp_path):
    with pytest.warns(UserWarning, match="retrying a boot"):
        with CrashingHost(oops("0f"), tmp_path) as host:
            assert (host.boots, host.run("echo up")) == (2, "up")


def test_a_boot_that_meets_a_real_breakpoint_fails(tmp_path):
    with pytest.raises(MachineLost, match="Oops: int3"):
        CrashingHost(oops("cc"), tmp_path).close()


@pytest.mark.parametrize("lines", [
    ["BUG: KASAN: slab-use-after-free", *oops("0f")],
    [oops("0f")[0], "Code: Unable to access opcode bytes at 0xffffffffc0000000.", oops("0f")[1]],
    ["Oops: invalid opcode: 0000 [#1] SMP NOPTI", oops("0f")[1]],
], ids=["an earlier fault", "no bytes", "another trap"])
def test_other_faults_are_not_taken_for_a_stale_breakpoint(lines):
    assert not met_stale_breakpoint("\n".join(lines))
