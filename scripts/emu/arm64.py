# SPDX-License-Identifier: GPL-2.0
"""The emulated arm64 host. It runs no guests.

It sees this machine's files as the x86 host does, but programs for arm64 are mounted over the
system's and over the project's. So a test finds each program at its usual path.
"""

from .host import Host
from .kernel import TOP, Kernel, run_script

PROGRAMS = ["build/lpns-protocol", "build/lpns-rogue", "build/lpns-scribe", "tools/lpns-load",
            "tools/lpnsctl"]


class Arm64Kernel(Kernel):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.system = run_script("arm64.sh", "root")
        self.busybox = self.system / "usr/bin/busybox"

    def command_line(self, extra: str = "") -> str:
        return super().command_line(f"console=ttyAMA0 system={self.system} {extra}")


class Arm64Host(Host):
    def accelerator(self) -> str:
        return "tcg"

    def machine(self) -> list[str]:
        """This CPU lacks pointer authentication and SVE, which are slow to emulate."""
        return [str(run_script("arm64.sh", "qemu")), "-M", "virt,gic-version=3",
                "-cpu", "neoverse-n1"]

    def prepare(self) -> None:
        built = run_script("arm64.sh", "tools", *PROGRAMS)
        for program in PROGRAMS:
            self.run(f"busybox mount -o bind {built / program} {TOP / program}")
        self.load_nvme(poll_queues=self.cpus)
        self.run("modprobe -a vfio_iommu_type1 mdev")
