# SPDX-License-Identifier: GPL-2.0
"""The flash model as the emulated host's disk.

$LPNS_FLASH_MODELS names the presets of tools/sim/nand.c to run on, and $LPNS_FLASH_SECONDS is how
long each case is measured for. Where instructions are counted, a second takes up to ten real ones.
"""

import contextlib
import json
import os
import re
from concurrent.futures import ProcessPoolExecutor

from lab import HARMLESS
from rig import Rig

MODELS = os.environ.get("LPNS_FLASH_MODELS", "small p4500 reflex").split()
SECONDS = float(os.environ.get("LPNS_FLASH_SECONDS", 3))
WARMUP = 1
# Real seconds to wait for each second of the host, before it is taken to have hung.
PATIENCE = 120
DISK = "/dev/flash0"
WRITER = "--read-percent 0"
# A database's commands arrive by the clock. A reader that waits for each read before it sends the
# next one sends few while the SSD is slow, so its mean hides the slow stretches.
CLOCKED = "--depth 32 --mmpp 1000"
# With one CPU there is one poll queue, which all tenants share. The rest is about the emulator.
EXPECTED = re.compile("|".join(["lacks hardware-queue isolation", *HARMLESS]))


def unexpected_warnings(host):
    return [line for line in host.take_warnings() if not EXPECTED.search(line)]


@contextlib.contextmanager
def flash_rig(host, parameters, partitions=2):
    """Closes the host afterwards. A warning from its kernel fails the benchmark."""
    with host:
        host.run(f"insmod {host.modules}/lpns-flash.ko {parameters}")
        host.take_warnings()
        with Rig(host, DISK, partitions) as bench:
            yield bench
        if warnings := unexpected_warnings(host):
            raise RuntimeError("the kernel warned:\n" + "\n".join(warnings))


def on_each_model(measure):
    """Hosts that count instructions do not disturb one another, so they run side by side."""
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return dict(zip(MODELS, pool.map(measure, MODELS)))


def run_together(host, commands, seconds):
    """Each command's JSON report. The shell only waits meanwhile, as there is but one CPU."""
    numbers = range(len(commands))
    host.run("\n".join([*(f"({commands[n]}) >/run/report{n} & pid{n}=$!" for n in numbers),
                        *(f"wait $pid{n}" for n in numbers)]), PATIENCE * seconds)
    return [json.loads(host.read(f"/run/report{n}")) for n in numbers]


def summary(title, reader, *neighbours):
    """Print and return the figures of a run, from its reports."""
    latency = reader["read"]["latency_ns"]
    row = {"mean_us": latency["mean"] / 1000, "p99_us": latency["p99"] / 1000,
           "reads": reader["commands"],
           "neighbour_iops": sum(report["iops"] for report in neighbours)}
    print(f"      {title}: mean {row['mean_us']:,.0f} us, p99 {row['p99_us']:,.0f} us, "
          f"{row['reads']:,} reads; neighbour {row['neighbour_iops']:,.0f} IOPS", flush=True)
    return row
