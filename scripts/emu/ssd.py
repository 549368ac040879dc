# SPDX-License-Identifier: GPL-2.0
"""NVMe SSDs for the emulated host: QEMU's controller, with namespaces served by nbdkit."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .shell import wait_until

# 2^5 pages, 128 KiB: common on real SSDs, and less than lpns offers its guests.
MDTS = 5


@dataclass(frozen=True)
class Namespace:
    """A first-in first-out device in memory, with `servers` that each take `delay_ms`.

    QEMU keeps at most 16 requests open on a connection, so that many servers is the most.
    """

    size_mib: int = 1024
    servers: int = 8
    delay_ms: int = 0
    block_bytes: int = 512
    bad_sector: int | None = None

    def serve(self, socket: Path) -> "subprocess.Popen[bytes] | None":
        server = subprocess.Popen(
            ["nbdkit", "--foreground", "--exit-with-parent", "--log=null", f"--unix={socket}",
             f"--threads={self.servers}", "--filter=delay", "memory", f"{self.size_mib}M",
             f"rdelay={self.delay_ms}ms", f"wdelay={self.delay_ms}ms"])
        wait_until(socket.exists, "nbdkit to listen")
        return server

    def environment(self, socket: Path) -> dict[str, str]:
        """What QEMU needs in its environment."""
        return {}

    def node(self, socket: Path) -> dict[str, Any]:
        return {"driver": "nbd", "server": {"type": "unix", "path": str(socket)}}

    def qemu_args(self, name: str, controller: str, socket: Path) -> list[str]:
        node = self.node(socket)
        if self.bad_sector is not None:
            faults = [{"event": event, "sector": self.bad_sector}
                      for event in ("read_aio", "write_aio")]
            node = {"driver": "raw",
                    "file": {"driver": "blkdebug", "image": node, "inject-error": faults}}
        return ["-blockdev", json.dumps({**node, "node-name": name, "discard": "unmap"}),
                "-device", f"nvme-ns,drive={name},bus={controller},"
                f"logical_block_size={self.block_bytes},physical_block_size={self.block_bytes}"]


@dataclass(frozen=True)
class Ssd:
    """With `multipath` it has a second controller, to which nothing binds nvme.ko unasked.

    That controller comes next on the bus, so such an SSD must be the host's last.
    """

    namespaces: tuple[Namespace, ...] = (Namespace(),)
    multipath: bool = False

    def qemu_args(self, name: str) -> list[str]:
        # With shadow doorbells QEMU now and then misses a command, and its queue stalls.
        device = f"nvme,id={name},serial={name},mdts={MDTS},dbcs=off"
        if not self.multipath:
            return ["-device", device]
        device += f",subsys={name}-subsys"
        return ["-device", f"nvme-subsys,id={name}-subsys,nqn={name}", "-device", device,
                "-device", device.replace(f"id={name}", f"id={name}-second")]
