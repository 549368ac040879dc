# SPDX-License-Identifier: GPL-2.0
"""An emulated host that counts instructions: with -icount shift=0, its nanosecond is one.

Time in which all its CPUs are idle counts as well. If it has several they take turns, and one that
spins hands over after each look, so its nanoseconds are then the work of them all.
"""

import json
import os
from unittest import mock

from emu.host import Host
from emu.kernel import TOP, Kernel
from emu.shell import wait_until
from emu.sysfs import LOAD, load_module

PARTITION_SECTORS = 16 << 11


def counting_host(name, kernel="6.12", cpus=1, memory_mib=4096, qemu_args=(), shift=0):
    """With a `shift`, an instruction takes that power of two nanoseconds."""
    with mock.patch.dict(os.environ, LPNS_ACCEL="tcg"):
        host = Host(Kernel(kernel), [], TOP / f"build/logs/bench-{name}", cpus=cpus,
                    qemu_args=["-icount", f"shift={shift},sleep=off", "-m", str(memory_mib),
                               *qemu_args])
    load_module(host)
    return host


def null_disk(host, name, partitions=0, **settings):
    """A null_blk that completes at once, with a poll queue as deep as nvme.ko's."""
    settings = {"size": 2048, "irqmode": 0, "poll_queues": 1, "hw_queue_depth": 1023, **settings}
    host.run(f"""
        modprobe null_blk nr_devices=0 poll_queues={host.cpus}
        cd /sys/kernel/config; [ -d nullb ] || mount -t configfs configfs $PWD
        mkdir $PWD/nullb/{name}; cd $PWD/nullb/{name}
        {"; ".join(f"echo {value} >{key}" for key, value in settings.items())}
        echo 1 >power
        for n in $(seq {partitions}); do
            addpart /dev/{name} $n $((n * {PARTITION_SECTORS})) {PARTITION_SECTORS}
        done""", 600)
    return f"/dev/{name}"


def instructions_of(host, command):
    """The instructions that each I/O of an lpns-load on CPU 0 takes, lpns-load's own included."""
    report = host.run(f"taskset -c 0 {command} --json --warmup 0.02 --seconds 0.1", 300)
    return 1e9 / json.loads(report)["iops"]


def instructions(controller, options):
    return instructions_of(controller.host, f"{LOAD} {options} {controller.uuid}")


def stopped_load(controller, options=""):
    """lpns-load, with its controller enabled and some I/O done. SIGCONT lets it go on."""
    job = controller.start_load(f"--seconds 1000000 {options}")
    wait_until(lambda: controller.stat("commands"), "I/O")
    job.kill("STOP")
    return job
