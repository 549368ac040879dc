# SPDX-License-Identifier: GPL-2.0
"""The SSD model of tests/model/model.h, as a namespace of the emulated host."""

import ctypes
import json
import mmap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .host import Host
from .kernel import TOP
from .ssd import Namespace


class Control(ctypes.Structure):
    _fields_ = [(name, ctypes.c_uint64) for name in (
        "servers read_us write_us chip_bytes volatile_cache seed count_from count_to cut_after "
        "off dropped").split()]


@dataclass(frozen=True)
class Modelled(Namespace):
    """A host can have one. It is as fast as memory until `control(host)` says otherwise."""

    # QEMU's I/O threads. The number is fixed, or QEMU would start and end them as the load changes.
    # QEMU 10 can stall for good if it has far more commands than threads.
    threads: int = 64

    def serve(self, socket: Path) -> None:
        with socket.open("wb") as image:
            image.truncate(self.size_mib << 20)
        socket.with_suffix(".control").write_bytes(bytes(Control()))

    def environment(self, socket: Path) -> dict[str, str]:
        return {"LD_PRELOAD": f"{TOP}/build/model.so", "LPNS_MODEL": str(socket)}

    def node(self, socket: Path) -> dict[str, Any]:
        return {"driver": "file", "filename": str(socket), "aio": "threads", "locking": "off",
                "cache": {"direct": True}}

    def qemu_args(self, name: str, controller: str, socket: Path) -> list[str]:
        loop = {"qom-type": "main-loop", "id": "loop", "thread-pool-min": self.threads,
                "thread-pool-max": self.threads}
        return ["-object", json.dumps(loop), *super().qemu_args(name, controller, socket)]


def control(host: Host) -> Control:
    """The live settings of the host's model."""
    with next(host.scratch.glob("*.control")).open("r+b") as file:
        return Control.from_buffer(mmap.mmap(file.fileno(), 0))
