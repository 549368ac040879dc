# SPDX-License-Identifier: GPL-2.0
"""A guest that runs tests/witness/, and can migrate."""

import itertools
import re
import shlex

from emu.host import x86_qemu
from emu.kernel import TOP, Kernel
from emu.monitor import Monitor
from emu.shell import wait_until
from emu.sysfs import CTL

MEMORY_MIB = 128
TROUBLE = re.compile("FAILED|nvme.*(timeout|reset|error)|panic|WARNING|BUG")
NUMBERS = itertools.count()


def boot_files(host):
    """The guest's kernel, its initramfs and its command line."""
    kernel, initramfs = Kernel("6.12"), host.scratch / "witness"
    if not initramfs.exists():
        kernel.write_initramfs(initramfs, TOP / "build/lpns-witness", ["nvme"])
    # Memory that is zero is quick to migrate.
    command_line = kernel.command_line("init_on_free=1").replace("log_buf_len=4M", "")
    return kernel.image, initramfs, command_line


def said(host, console):
    text = host.attempt(f"cat {console}")[1]
    assert not TROUBLE.search(text), text
    return text


def wait_for_verification(host, console, check=lambda: None):
    """Wait until the guest has read all of its disk in a pass that began after this call."""
    def passes():
        check()
        return said(host, console).count("verified")

    before = passes()
    wait_until(lambda: passes() >= before + 2, "the guest to verify its disk", 240)


class Witness:
    """`slot` picks the host's port for the monitor. With `incoming`, QEMU waits for a migration."""

    def __init__(self, host, controller, slot=0, incoming=False):
        self.host = host
        self.controller = controller
        self.slot = slot
        self.console = f"/run/witness{next(NUMBERS)}"
        image, initramfs, command_line = boot_files(host)
        host.load_kvm()
        self.qemu = host.start(shlex.join([
            "taskset", "-c", host.guest_cpus(), *x86_qemu(), "-nodefaults", "-display", "none",
            "-M", "q35", "-accel", "kvm", "-m", str(MEMORY_MIB), "-no-reboot", "-no-shutdown",
            "-kernel", str(image), "-initrd", str(initramfs), "-append", command_line,
            "-serial", f"file:{self.console}", "-mon", "qmp,mode=control",
            "-chardev", f"{host.guest_chardev('qmp', slot)},id=qmp",
            *host.run(f"{CTL} controller qemu {controller.uuid}").split(),
            *["-incoming", "defer"] * incoming]))
        self._monitor = Monitor(host.connect(f"qmp{slot}"))
        self.qmp = self._monitor.execute
        self.qmp("migrate-set-parameters", **{"downtime-limit": 2000})
        # The threads of a migration will start from the main one, and need not be where vCPUs are.
        host.run(f"taskset -p -c 0-{host.cpus - 1} {self.qemu.pid}")

    def set_capabilities(self, *names, state=True):
        self.qmp("migrate-set-capabilities",
                 capabilities=[{"capability": name, "state": state} for name in names])

    def wait_for_status(self, *wanted):
        def reached():
            status = self.qmp("query-migrate").get("status")
            assert status in wanted or status not in ("completed", "failed", "cancelled"), (
                status, self.qemu.output())
            return status in wanted

        wait_until(reached, f"the migration to be {wanted}", 300)

    def verify(self):
        def still_there():
            assert self.qemu.running(), self.qemu.output()

        wait_for_verification(self.host, self.console, still_there)

    def prepare_destination(self, controller, *capabilities):
        """Returns a QEMU on the same host that waits for this guest, and its address."""
        other = Witness(self.host, controller, 1 - self.slot, incoming=True)
        address = f"unix:{other.console}.socket"
        for each in self, other:
            each.set_capabilities("return-path", "switchover-ack", *capabilities)
        other.qmp("migrate-incoming", uri=address)
        return other, address

    def migrate(self, controller):
        """Returns the guest in its new QEMU."""
        other, address = self.prepare_destination(controller)
        self.qmp("migrate", uri=address)
        self.wait_for_status("completed")
        report = self.qmp("query-migrate")
        print(f"{report['total-time']} ms, {report['downtime']} of them stopped; "
              f"{report['ram']['dirty-sync-count']} rounds; {report['ram']['normal-bytes']} bytes "
              f"of memory; {self.controller.stat('migration_bytes')} of the controller, "
              f"{self.controller.stat('migration_stopped_bytes')} of them stopped", flush=True)
        self.kill()
        return other

    def kill(self):
        self.qemu.kill()
        self.qemu.wait()
        self._monitor.close()
        said(self.host, self.console)
