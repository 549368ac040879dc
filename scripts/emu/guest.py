# SPDX-License-Identifier: GPL-2.0
"""A KVM guest inside the emulated host, running a stock kernel on lpns controllers."""

import shlex
import warnings
from typing import Any, Sequence

from .host import SHARE_ROOT, Host, base_args, x86_qemu
from .kernel import Kernel
from .monitor import Monitor
from .shell import Machine, MachineLost
from .sysfs import Controller

BOOT_SECONDS = 100

# kexec_file_load(), then reboot(LINUX_REBOOT_CMD_KEXEC)
KEXEC = ("open(K, shift); open(I, shift); $line = shift;"
         "syscall(320, fileno(K), fileno(I), length($line) + 1, $line, 0) == 0 or die $!;"
         "syscall(169, 0xfee1dead, 0x28121969, 0x45584543, 0)")

# After it has delivered an exception, QEMU's emulated SVM leaves the exception's type in the VMCB.
# The newest KVM takes that for an event in mid-delivery, and stops the guest with an internal error
# if it then has to emulate an access to memory. The shell would cause one after a change of the
# guest's memory map, so it notifies its devices through I/O ports.
NOTIFY_BY_PORT = ["-global", "virtio-serial-pci.modern-pio-notify=on",
                  "-global", "virtio-9p-pci.modern-pio-notify=on"]


class Guest(Machine):
    """`slot` picks the host's ports. The guest does not load its NVMe driver until told to."""

    def __init__(self, host: Host, controllers: Sequence[Controller], slot: int = 0,
                 cpus: int = 1, kernel_args: str = "", qemu_args: Sequence[str] = (),
                 machine: str = "q35", suspendable: bool = False) -> None:
        self.host = host
        self.controllers = controllers
        self.kernel = Kernel("6.12") if host.kernel.name == "debug" else host.kernel
        self.kernel_args = self.kernel.command_line(kernel_args)
        self.initramfs = host.scratch / f"initramfs-{self.kernel.name}"
        if not self.initramfs.exists():
            self.kernel.write_initramfs(self.initramfs)

        args = [*x86_qemu(), *base_args(cpus, 512, suspendable), *SHARE_ROOT, *NOTIFY_BY_PORT,
                "-M", machine, "-accel", "kvm", *qemu_args,
                "-kernel", str(self.kernel.image), "-initrd", str(self.initramfs),
                "-append", self.kernel_args, "-mon", "qmp,mode=control"]
        for port in "shell", "qmp", "console":
            args += ["-chardev", f"{host.guest_chardev(port, slot)},id={port}"]
        backend = ""
        if host.kernel.name == "iommufd":
            args += ["-object", "iommufd,id=iommufd"]
            backend = ",iommufd=iommufd"
        for number, controller in enumerate(controllers):
            args += ["-device", f"vfio-pci,id=lpns{number},sysfsdev={controller.path}{backend}"]
        host.load_kvm()
        self.qemu = host.start(shlex.join(["taskset", "-c", host.guest_cpus(), *args]))
        self._monitor = Monitor(host.connect(f"qmp{slot}"))
        super().__init__(f"guest{slot}", host.connect(f"shell{slot}"),
                         host.logs / f"guest{slot}.log")

    def exit_report(self) -> str:
        return "" if self.host.lost else f"Its QEMU said:\n{self.qemu.output()}\n"

    def boot(self) -> "Guest":
        """Wait for a boot.

        Nested boots under emulation hang now and then, with or without lpns. One is tried
        again only if it hung in the kernel, which has no NVMe driver loaded at that point
        and so never enabled a controller.
        """
        try:
            self.wait_for_boot(BOOT_SECONDS)
        except MachineLost as error:
            if not self.qemu.running():
                raise
            registers = self._monitor.human("info registers")
            if "RIP=ffff" not in registers and "CPL=3" not in registers:
                raise MachineLost(f"{error}\nIt hung in its firmware:\n{registers}") from None
            warnings.warn(f"retrying a boot that hung before it used lpns: {error}\n{registers}")
            self.qmp("system_reset")
            self.lost = False
            self.wait_for_boot(BOOT_SECONDS)
        return self

    def reboot(self) -> None:
        """Reboot at once, with no shutdown of any device."""
        self.send("echo b >/proc/sysrq-trigger")
        self._jobs.clear()
        self.boot().take_warnings()

    def kexec(self) -> None:
        """Use the system calls, since kexec-tools would change how this machine reboots.

        A hang is not retried. The old kernel shuts the controller down first, and may be waiting
        for lpns.
        """
        self.send(f"perl -e {shlex.quote(KEXEC)} {self.kernel.image} {self.initramfs} "
                  f"{shlex.quote(self.kernel_args)}")
        self._jobs.clear()
        self.wait_for_boot(2 * BOOT_SECONDS)
        self.take_warnings()

    def load_nvme(self, *disks: str) -> None:
        self.run("modprobe nvme")
        self.wait_for_disks(*(disks or ["/dev/nvme0n1"]))

    def wait_for_disks(self, *disks: str) -> None:
        for disk in disks:
            self.run(f"until [ -b {disk} ] && (: <{disk}); do sleep 0.2; done")

    def qmp(self, command: str, **arguments: object) -> Any:
        return self._monitor.execute(command, **arguments)

    def kill(self) -> None:
        self.qemu.kill()
        self.qemu.wait()
        self.lost = True
        self._channel.close()
        self._monitor.close()
