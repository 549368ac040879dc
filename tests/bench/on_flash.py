# SPDX-License-Identifier: GPL-2.0
"""A latency tenant with targets beside writers, on each flash model."""

import sys
from typing import NamedTuple

from counter import counting_host
from emu.sysfs import LOAD
from flash_rig import (CLOCKED, SECONDS, WARMUP, WRITER, flash_rig, on_each_model, run_together,
                       summary)
from results import Results

# The targets, as multiples of the mean that the reader has alone.
TARGET_FACTOR = 2.1
TAIL_FACTOR = 4
DEFAULT_SLOWDOWN = 3
FIXED_TARGETS_US = {"small": 700}
# A p99 and a quiet reader's mean rest on few commands, so their runs are this many times as long.
TAIL_STRETCH = 2
QUIET_STRETCH = 10
# How long a neighbour does something else before it changes.
EARLIER_SECONDS = 1
NEIGHBOURS = {"4 KiB writer": WRITER, "128 KiB writer": f"{WRITER} --size 128k",
              "70/30 mix": "--read-percent 70"}
# The search for the best fixed rate ends this close to the target, or after this many tries.
CLOSE = 0.04
TRIES = 4


class Case(NamedTuple):
    """`goal` is a figure of the reader's and the most that it may be. `settings` are its own.

    `earlier` is what the neighbour does first, and `limit` is a fixed rate for it.
    """
    name: str
    neighbour: str = ""
    goal: tuple = ()
    settings: dict = {}
    throttle: str = "window"
    reader: str = CLOCKED
    seconds: float = SECONDS
    earlier: str = ""
    limit: int = 0


def cases(target_us, idle_us):
    tail_us = round(TAIL_FACTOR * idle_us)
    held = ("mean_us", 1.05 * target_us), {"latency_target_us": target_us}

    yield Case("throttle off, 4 KiB writer", WRITER, throttle="off", seconds=1)
    yield Case("nothing set, 4 KiB writer", WRITER, ("mean_us", 1.05 * DEFAULT_SLOWDOWN * idle_us))
    for name, options in NEIGHBOURS.items():
        yield Case(f"mean target, {name}", options, *held)
    yield Case("mean target, a reader turns 4 KiB writer", WRITER, *held,
               earlier="--read-percent 100")
    yield Case("mean target, a 70/30 mix turns 128 KiB writer", NEIGHBOURS["128 KiB writer"], *held,
               earlier=NEIGHBOURS["70/30 mix"])
    for name, options in NEIGHBOURS.items():
        yield Case(f"closed loop, mean target, {name}", options, *held, reader="")
    for name, reader in ("", CLOCKED), ("closed loop, ", ""):
        yield Case(f"{name}p99 target of {tail_us} us, 4 KiB writer", WRITER,
                   ("p99_us", 1.1 * tail_us), {"latency_tail_us": tail_us}, reader=reader,
                   seconds=TAIL_STRETCH * SECONDS)
    yield Case("mean target, 2 reads a second, 4 KiB writer", WRITER,
               ("mean_us", 1.25 * target_us), held[1], reader="--rate 2",
               seconds=QUIET_STRETCH * SECONDS)


def measure(bench, model, case):
    """Run a case on a pool that has learnt nothing."""
    def load(controller, options):
        return f"{LOAD} --json {options} {controller.uuid}"

    bench.renew(tenants=False)
    bench.pool["throttle"] = case.throttle
    reader = bench.pool.create("latency", bench.partition(1))
    for name, value in case.settings.items():
        reader[name] = value
    warmup = WARMUP + EARLIER_SECONDS * bool(case.earlier)
    commands = [load(reader, f"--warmup {warmup} --seconds {case.seconds} {case.reader}")]
    if case.neighbour:
        other = bench.pool.create("throughput", bench.partition(2))
        other["qos/iops_rate"] = case.limit
        earlier = load(other, f"--depth 32 --seconds {EARLIER_SECONDS} {case.earlier}")
        commands.append(f"{earlier} >/dev/null; " * bool(case.earlier) + load(
            other, f"--seed 2 --depth 32 --warmup {WARMUP} --seconds {case.seconds} "
                   f"{case.neighbour}"))
    reports = run_together(bench.host, commands, warmup + case.seconds)
    return {**summary(f"{model}, {case.name}", *reports), "goal": case.goal}


def best_fixed_rate(bench, model, neighbour, rate, target_us, idle_us):
    """The limit on the neighbour that just meets the target, searched for from `rate` on."""
    for _ in range(TRIES):
        mean_us = measure(bench, model, Case(f"{neighbour} limited to {rate:,.0f} IOPS",
                                             NEIGHBOURS[neighbour], throttle="off",
                                             limit=round(rate)))["mean_us"]
        rate = round(rate) * (target_us - idle_us) / (mean_us - idle_us)
        if abs(mean_us / target_us - 1) < CLOSE:
            break
    return rate


def on_model(model):
    with flash_rig(counting_host(f"flash-{model}"), f"model={model}") as bench:
        rows = {"alone": measure(bench, model, Case("alone", reader="", seconds=0.2))}
        idle_us = rows["alone"]["mean_us"]
        target_us = FIXED_TARGETS_US.get(model, round(TARGET_FACTOR * idle_us))
        rows |= {case.name: measure(bench, model, case) for case in cases(target_us, idle_us)}
        for neighbour in NEIGHBOURS:
            row = rows[f"mean target, {neighbour}"]
            row["best_fixed_iops"] = best_fixed_rate(bench, model, neighbour,
                                                     row["neighbour_iops"], target_us, idle_us)
    return rows


def judge(results, title, row):
    if row["goal"]:
        figure, most = row["goal"]
        results.check(row[figure] <= most and row["neighbour_iops"],
                      f"{title}: {figure.removesuffix('_us')} {row[figure]:,.0f} us, at most "
                      f"{most:,.0f}; neighbour {row['neighbour_iops']:,.0f} IOPS")
    if "best_fixed_iops" in row:
        share = row["neighbour_iops"] / row["best_fixed_iops"]
        results.check(share >= 0.9, f"{title}: the neighbour has {share:.2f} of the best rate")


def main():
    results = Results()
    figures = on_each_model(on_model)
    for model, rows in figures.items():
        for name, row in rows.items():
            judge(results, f"{model}, {name}", row)
    return results.save("flash", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
