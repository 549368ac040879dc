# SPDX-License-Identifier: GPL-2.0
"""The emulated host of the tests, and one test's use of it."""

import base64
import errno
import functools
import io
import json
import os
import re
import shlex
import tarfile

from emu.arm64 import Arm64Host, Arm64Kernel
from emu.guest import Guest
from emu.host import Host, cpus_for_guests
from emu.kernel import TOP, Kernel
from emu.model import Modelled
from emu.shell import wait_until
from emu.ssd import Namespace, Ssd
from emu.sysfs import REMOVE_BLOCKDEVS, Pool, load_module

CPUS = 4    # and as many poll queues
TWO_NODES = [arg for node, cpus in enumerate(["0-1", "2-3"]) for arg in (
    "-object", f"memory-backend-ram,id=ram{node},size=2G",
    "-numa", f"node,cpus={cpus},memdev=ram{node}")] + ["-smp", "sockets=2,cores=2"]

DISK = "/dev/ssd0n1"
DISK_4K = "/dev/ssd0n2"
DISK_SLOW = "/dev/ssd0n3"
DISK_FAULTY = "/dev/ssd0n4"
DISK_FLASH = "/dev/ssd0n5"
DISKS_TO_FORMAT = ["/dev/ssd0n6", "/dev/ssd0n7"]
DISK_MULTIPATH = "/dev/ssd1n1"     # another SSD

LARGE_MIB = 64
LARGE = [f"{DISK}p{number}" for number in range(1, 5)]
SMALL = [f"{DISK}p{number}" for number in range(5, 71)]

SSDS = [
    Ssd((Namespace(), Namespace(64, block_bytes=4096), Namespace(16, delay_ms=1000),
         Namespace(16, bad_sector=4096), Modelled(64), Namespace(16), Namespace(16))),
    Ssd((Namespace(64),), multipath=True),
]

# What a healthy kernel says about the emulator and about any module built out of tree.
HARMLESS = [
    r"loading out-of-tree module taints kernel",
    r"kvm.*(Unhandled|ignored|disabled perfctr) (WR|RD|wr|rd)(MSR|msr)",
    r"hpet: Lost \d+ RTC interrupts",
    r"CONFIG_IMA_DISABLE_HTABLE is disabled",
    r"hrtimer: interrupt took",
    r"clocksource: Long readout interval",
    r"md: async del_gendisk mode will be removed",
    # The harness waits for a disk by opening it, and the node is there a moment before the disk.
    r"block device autoloading is deprecated",
    # The end of "Restarting tasks ... done." after a suspend. If another CPU logs a line between
    # the two parts, the second becomes a line of its own, at the default level.
    r"^done\.$",
    # Linux 6.1 limits the rate of its notes that a disk has changed its size.
    r"set_capacity_and_notify: \d+ callbacks suppressed",
    # These tell of an earlier test's errors, and come only with an error of their own.
    r"(nvme_log_error|blk_print_req_error): \d+ callbacks suppressed",
]


# The emulated host's /var is read-only, so all of lpnsctl's state is here.
FORGET = "rm -rf /run/lpns /run/lpnsctl /run/*.conf /run/*.conf.old"

NOT_ISOLATED = "lacks hardware-queue isolation"
GUEST_ERROR = "the tenant got an error"


def boot_host(kernel, layout, name):
    """`layout` is "plain", or the name of the marker that asks for another kind of host."""
    cpus, nodes = (cpus_for_guests(), []) if layout == "guests" else (CPUS, TWO_NODES)
    host_type, kernel_type = (Arm64Host, Arm64Kernel) if kernel == "arm64" else (Host, Kernel)
    host = host_type(kernel_type(kernel), SSDS, TOP / "build/logs" / name, cpus, nodes,
                     parallel=layout != "plain" or "LPNS_PARALLEL" in os.environ)
    host.partition(DISK, [LARGE_MIB] * len(LARGE) + [2] * len(SMALL))
    host.take_warnings()
    if kernel == "kcsan":
        # The default, 80 us, is too short for another emulated CPU to get far.
        host.write("/sys/module/kcsan/parameters/udelay_task", 2000)
        host.write("/sys/kernel/debug/kcsan", "on")
    return host


def save_coverage(host):
    """The kernel adds up the counts of every load of the module. Its files claim to be empty."""
    if host.kernel.name != "debug":
        return
    archive = host.run(f"""
        cd /sys/kernel/debug/gcov{host.modules}
        mkdir /run/gcov
        find . -name '*.gcda' | xargs cp --parents -t /run/gcov
        tar -C /run/gcov -cz . | base64""", 300)
    with tarfile.open(fileobj=io.BytesIO(base64.b64decode(archive))) as files:
        files.extractall(TOP / "build/coverage/hosts" / host.scratch.name)


def unexpected(warnings, expected=()):
    return [line for line in warnings
            if not any(re.search(pattern, line) for pattern in [*HARMLESS, *expected])]


class Lab:
    def __init__(self, host):
        self.host = host
        self.guests = []
        # Two CPUs mean two poll queues, and so only one that a tenant can have to itself.
        self.expected = [NOT_ISOLATED] if host.cpus < CPUS else []
        self.after_unload = []
        load_module(host)

    @functools.cached_property
    def pool(self):
        return Pool(self.host, "ssd0", DISK)

    def expect(self, *patterns):
        """Let these warnings of the host's kernel pass."""
        self.expected += patterns

    def warnings(self):
        return unexpected(self.host.take_warnings(), self.expected)

    def refused(self, path, value, error, cause):
        """A write fails with this errno and leaves one log line, which names the cause."""
        # The shell's own printf would hide the errno.
        status, output = self.host.attempt(f"env printf %s {shlex.quote(str(value))} >{path}")
        assert status and os.strerror(getattr(errno, error)) in output, output
        lines = self.warnings()
        assert len(lines) == 1 and re.search(f"^lpns: .*{cause}", lines[0]), lines

    def guest(self, *controllers, **options):
        """A booted guest. Its kernel's warnings from here on fail the test too."""
        guest = Guest(self.host, controllers, len(self.guests), **options)
        self.guests.append(guest)
        guest.boot().take_warnings()
        guest.expected = []
        return guest

    def start_busy(self, controller, options):
        """lpns-load, once it has done I/O. It runs until it is stopped."""
        before = controller.stat("commands")
        job = controller.start_load(f"--seconds 1000 {options}")
        wait_until(lambda: controller.stat("commands") > before or not job.running(), "I/O")
        assert job.running(), job.output()
        return job

    def stop(self, job):
        """End a run of lpns-load, which must have had no error; returns its report."""
        assert job.running(), job.output()
        job.kill("TERM")
        return json.loads(job.finish())

    def unload(self):
        """rmmod removes whatever pools and controllers are left."""
        self.host.run(f"""{REMOVE_BLOCKDEVS}
            [ ! -d /sys/module/dm_lpns ] || rmmod dm_lpns
            [ ! -d /sys/module/lpns ] || rmmod lpns""")

    def restart(self, meanwhile=""):
        """lpns starts afresh, as after a reboot. lpnsctl's ledger lasts, as it does in /var."""
        self.unload()
        self.host.run(f"rm -rf /run/lpns\n{meanwhile}")
        load_module(self.host)

    def add_second_path(self):
        """Gives DISK_MULTIPATH two paths until the test ends. Returns both PCI addresses."""
        paths = self.host.run("grep -l 0x010802 /sys/bus/pci/devices/*/class | cut -d/ -f6").split()
        self.host.write("/sys/bus/pci/drivers/nvme/bind", paths[-1])
        self.after_unload.append(f"echo {paths[-1]} >/sys/bus/pci/drivers/nvme/unbind || :")
        wait_until(lambda: self.host.run("ls /sys/block | grep -c nvme1c") == "2", "the path")
        return paths[-2:]

    def writable_etc(self):
        self.host.run("""
            mkdir -p /run/etc/upper /run/etc/work; modprobe overlay
            mount -t overlay -o lowerdir=/etc,upperdir=/run/etc/upper,workdir=/run/etc/work etc /etc
            """)
        self.expect("overlayfs: ")
        # A worker of udev can outlive its daemon for a moment, with files of /etc open.
        self.after_unload.append("umount --lazy /etc; rm -rf /run/etc")

    def assert_no_leaks(self):
        """Needs the debug kernel. kmemleak reports only objects that are five seconds old."""
        scan = "echo scan >/sys/kernel/debug/kmemleak"
        assert self.host.run(f"sleep 5; {scan}; {scan}; cat /sys/kernel/debug/kmemleak", 300) == ""

    def close(self):
        problems = []
        for guest in self.guests:
            if not guest.lost:
                problems += unexpected(guest.take_warnings(), getattr(guest, "expected", ()))
            guest.kill()
        self.host.kill_jobs()
        self.unload()
        for command in [*self.after_unload, FORGET]:
            self.host.run(command)
        problems += self.warnings()
        assert not problems, "the kernel warned:\n" + "\n".join(problems)
