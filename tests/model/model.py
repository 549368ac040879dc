# SPDX-License-Identifier: GPL-2.0
"""The SSD model of model.h, as a namespace of the emulated host."""

import ctypes
import json
import mmap
from dataclasses import dataclass

from emu.kernel import TOP
from emu.ssd import Namespace

# A fixed number, or QEMU would start and end its I/O threads as the load changes.
THREADS = 64


class Control(ctypes.Structure):
    _fields_ = [(name, ctypes.c_uint64) for name in (
        "servers read_us write_us chip_bytes volatile_cache seed count_from count_to cut_after "
        "off dropped").split()]


@dataclass(frozen=True)
class Modelled(Namespace):
    """A host can have one. It is as fast as memory until `control(host)` says otherwise."""

    def serve(self, socket):
        with socket.open("wb") as image:
            image.truncate(self.size_mib << 20)
        socket.with_suffix(".control").write_bytes(bytes(Control()))

    def environment(self, socket):
        return {"LD_PRELOAD": f"{TOP}/build/model.so", "LPNS_MODEL": str(socket)}

    def node(self, socket):
        return {"driver": "file", "filename": str(socket), "aio": "threads", "locking": "off",
                "cache": {"direct": True}}

    def qemu_args(self, name, controller, socket):
        loop = {"qom-type": "main-loop", "id": "loop", "thread-pool-min": THREADS,
                "thread-pool-max": THREADS}
        return ["-object", json.dumps(loop), *super().qemu_args(name, controller, socket)]


def control(host):
    """The live settings of the host's model."""
    with next(host.scratch.glob("*.control")).open("r+b") as file:
        return Control.from_buffer(mmap.mmap(file.fileno(), 0))
