# SPDX-License-Identifier: GPL-2.0
"""This machine in place of the emulated host, for an SSD that the operator gives up."""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from emu.kernel import Kernel
from emu.shell import Channel, Machine, wait_until


def refusal(disk):
    folder = Path("/sys/block") / disk.name
    if not disk.is_block_device() or not folder.exists():
        return f"{disk} is not a whole disk"
    if os.geteuid():
        return "a real SSD needs root"
    if not Path("/sys/class/lpns").exists():
        return "load lpns first"
    if any(folder.glob("*/partition")):
        return f"{disk} has partitions; give an empty disk"
    try:
        os.close(os.open(disk, os.O_RDONLY | os.O_EXCL))
    except OSError as error:
        return f"{disk}: {error.strerror}"
    return None


@functools.cache
def ssd():
    """The disk that $LPNS_SSD names, once the operator has agreed to lose it; or None."""
    if not os.environ.get("LPNS_SSD"):
        return None
    disk = Path(os.environ["LPNS_SSD"]).resolve()
    if why := refusal(disk):
        sys.exit(f"bench: {why}")
    print(f"The benchmarks DESTROY THE DATA on {disk}. Type its path to go on: ", end="",
          flush=True)
    if sys.stdin.readline().strip() != str(disk):
        sys.exit("bench: nothing was written")
    return str(disk)


class RealHost(Machine):
    """What the benchmarks and their guests need of emu.host.Host."""

    def __init__(self, logs):
        super().__init__("this machine", None, None)
        logs.mkdir(parents=True, exist_ok=True)
        self.logs = logs
        self._cleanup = contextlib.ExitStack()
        self.scratch = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.run_dir = self.scratch

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        with self._cleanup:
            self.kill_jobs()

    @functools.cached_property
    def kernel(self):
        """The kernel that the guests boot."""
        return Kernel("6.12")

    def attempt(self, command, seconds=120):
        done = subprocess.run(["sh", "-c", command], stdin=subprocess.DEVNULL, timeout=seconds,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        return done.returncode, done.stdout.strip()

    def guest_cpus(self):
        return ",".join(map(str, os.sched_getaffinity(0)))

    def load_kvm(self):
        self.run("test -w /dev/kvm || { echo /dev/kvm is missing; exit 1; }")

    def guest_chardev(self, port, slot):
        if port == "console":
            return f"file,path={self.logs}/guest{slot}.log"
        return f"socket,path={self.scratch}/{port}{slot},server=on,wait=off"

    def connect(self, port):
        wait_until((self.scratch / port).exists, "QEMU to listen")
        return self._cleanup.enter_context(contextlib.closing(Channel(self.scratch / port)))
