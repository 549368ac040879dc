# SPDX-License-Identifier: GPL-2.0
"""A latency tenant beside writers on the flash model, in a host that counts instructions.

$LPNS_FLASH_MODELS names the presets of tools/sim/nand.c to run on, and $LPNS_FLASH_SECONDS is how
long each case is measured for. A second in the host takes ten or more real ones.
"""

import json
import os
import sys
from typing import NamedTuple

from counter import counting_host
from emu.sysfs import LOAD
from results import Results
from rig import Rig

MODELS = os.environ.get("LPNS_FLASH_MODELS", "small p4500 reflex").split()
SECONDS = float(os.environ.get("LPNS_FLASH_SECONDS", 4))
WARMUP = 1
# Real seconds to wait for each second of the host, before it is taken to have hung.
PATIENCE = 120
DISK = "/dev/flash0"
WRITER = "--read-percent 0"
# With one CPU there is one poll queue, which all tenants share.
EXPECTED_WARNING = "lacks hardware-queue isolation"
# The targets, as multiples of the mean that the reader has alone.
TARGET_FACTOR = 2.1
TAIL_FACTOR = 4
FIXED_TARGETS_US = {"small": 700}
# A quiet reader is measured for this many times as long, and still gives few samples.
QUIET_STRETCH = 5


class Case(NamedTuple):
    """`goal` is a figure of the reader's and the most that it may be. `settings` are its own."""
    name: str
    neighbour: str = ""
    goal: tuple = ()
    settings: dict = {}
    throttle: str = ""
    reader: str = ""
    seconds: float = SECONDS


def cases(model, idle_us):
    """The margins of the goals are those of the simulator's tests."""
    target_us = FIXED_TARGETS_US.get(model, round(TARGET_FACTOR * idle_us))
    tail_us = round(TAIL_FACTOR * idle_us)
    target = {"latency_target_us": target_us}

    yield Case("throttle off, 4 KiB writer", WRITER, throttle="off")
    yield Case("nothing set, 4 KiB writer", WRITER, ("mean_us", 1.25 * idle_us))
    for name, options in [("4 KiB writer", WRITER), ("128 KiB writer", f"{WRITER} --size 128k"),
                          ("70/30 mix", "--read-percent 70")]:
        yield Case(f"target {target_us} us, {name}", options, ("mean_us", 1.05 * target_us), target)
    yield Case(f"p99 target {tail_us} us, 4 KiB writer", WRITER, ("p99_us", 1.1 * tail_us),
               {"latency_tail_us": tail_us})
    yield Case(f"target {target_us} us, 1.5 reads/s, 4 KiB writer", WRITER,
               ("mean_us", 1.25 * target_us), target, reader="--rate 1.5",
               seconds=QUIET_STRETCH * SECONDS)


def run_together(host, seconds, runs):
    """The report of each (controller, options). The shell only waits: there is but one CPU."""
    starts = "".join(f"{LOAD} --json --seed {n + 1} --warmup {WARMUP} --seconds {seconds} "
                     f"{options} {controller.uuid} >/run/report{n} & pid{n}=$!\n"
                     for n, (controller, options) in enumerate(runs))
    host.run(starts + "\n".join(f"wait $pid{n}" for n in range(len(runs))),
             PATIENCE * (WARMUP + seconds))
    return [json.loads(host.read(f"/run/report{n}")) for n in range(len(runs))]


def take_warnings(host):
    return [line for line in host.take_warnings() if EXPECTED_WARNING not in line]


def measure(bench, case):
    """Run a case on a pool that has learnt nothing, and print its row."""
    bench.renew(tenants=False)
    if case.throttle:
        bench.pool["throttle"] = case.throttle
    reader = bench.pool.create("latency", bench.partition(1))
    for name, value in case.settings.items():
        reader[name] = value
    runs = [(reader, f"--depth 1 {case.reader}")]
    if case.neighbour:
        runs.append((bench.pool.create("throughput", bench.partition(2)),
                     f"--depth 32 {case.neighbour}"))

    report, *others = run_together(bench.host, case.seconds, runs)
    latency = report["read"]["latency_ns"]
    row = {"mean_us": latency["mean"] / 1000, "p99_us": latency["p99"] / 1000,
           "reads": report["commands"], "neighbour_iops": sum(other["iops"] for other in others),
           "warnings": take_warnings(bench.host)}
    print(f"{case.name:<44}{row['mean_us']:>9,.0f}{row['p99_us']:>9,.0f}{row['reads']:>9,}"
          f"{row['neighbour_iops']:>16,.0f}", *row["warnings"], sep="\n      ", flush=True)
    return row


def on_model(host, model, results):
    host.run(f"insmod {host.modules}/lpns-flash.ko model={model}")
    print(f"\n{model:<44}{'mean, us':>9}{'p99, us':>9}{'reads':>9}{'neighbour IOPS':>16}")
    with Rig(host, DISK, partitions=2) as bench:
        rows = {"alone": measure(bench, Case("alone"))}
        loaded = list(cases(model, rows["alone"]["mean_us"]))
        rows |= {case.name: measure(bench, case) for case in loaded}
        bench.remove_pool()
    host.run("rmmod lpns_flash")

    for case in loaded:
        if case.goal:
            figure, most = case.goal
            value = rows[case.name][figure]
            results.check(value <= most, f"{model}, {case.name}: {figure.removesuffix('_us')} "
                                         f"{value:,.0f} us, at most {most:,.0f}")
    warnings = [line for row in rows.values() for line in row["warnings"]] + take_warnings(host)
    results.check(not warnings, f"{model}: the kernel logged {len(warnings)} warnings")
    return rows


def main():
    results = Results()
    with counting_host("flash") as host:
        host.take_warnings()
        figures = {model: on_model(host, model, results) for model in MODELS}
    return results.save("flash", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
