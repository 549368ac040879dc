# SPDX-License-Identifier: GPL-2.0
"""An emulated host that counts instructions: with -icount shift=0, its nanosecond is one.

It has one CPU, and time in which that is idle counts as well.
"""

import os
from unittest import mock

from emu.host import Host
from emu.kernel import TOP, Kernel
from emu.shell import wait_until
from emu.sysfs import load_module

PARTITION_SECTORS = 16 << 11


def counting_host(name, kernel="6.12", cpus=1):
    with mock.patch.dict(os.environ, LPNS_ACCEL="tcg"):
        host = Host(Kernel(kernel), [], TOP / f"build/logs/bench-{name}", cpus=cpus,
                    qemu_args=["-icount", "shift=0,sleep=off"])
    load_module(host)
    return host


def null_disk(host, name, partitions=0, **settings):
    """A null_blk that completes at once, with a poll queue as deep as nvme.ko's."""
    settings = {"size": 2048, "irqmode": 0, "poll_queues": 1, "hw_queue_depth": 1023, **settings}
    host.run(f"""
        modprobe null_blk nr_devices=0
        cd /sys/kernel/config; [ -d nullb ] || mount -t configfs configfs $PWD
        mkdir $PWD/nullb/{name}; cd $PWD/nullb/{name}
        {"; ".join(f"echo {value} >{key}" for key, value in settings.items())}
        echo 1 >power
        for n in $(seq {partitions}); do
            addpart /dev/{name} $n $((n * {PARTITION_SECTORS})) {PARTITION_SECTORS}
        done""", 600)
    return f"/dev/{name}"


def instructions(controller, options):
    """The instructions that each command of lpns-load takes, lpns-load's own included."""
    return 1e9 / controller.load(f"--warmup 0.02 --seconds 0.2 {options}")["iops"]


def stopped_load(controller, options=""):
    """lpns-load, with its controller enabled and some I/O done. SIGCONT lets it go on."""
    job = controller.start_load(f"--seconds 1000000 {options}")
    wait_until(lambda: controller.stat("commands"), "I/O")
    job.kill("STOP")
    return job
