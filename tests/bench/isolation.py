# SPDX-License-Identifier: GPL-2.0
"""The latency tenants' p99 against everyone's throughput, under lpns and under its peers.

$LPNS_TRACE names a trace to replay in place of the seeded one.
"""

import json
import os
import random
import sys
from dataclasses import dataclass

from matplotlib.ticker import LogLocator

import plot
from controls import LARGE_BYTES, Device, Kernel, Lpns
from emu.sysfs import LOAD
from results import OUT, REPEATS, show, spread
from rig import between, comparison_rig, undisturbed

SERVERS, SERVICE_MS = 8, 4
MAX_VICTIMS, MAX_NEIGHBOURS = 3, 7
WARMUP, SECONDS, SLICE = 1.5, 2.5, 0.05
# A setting that lets p99 grow this many times is measured once, unless it is its control's best.
HOPELESS = 4
# No control can get more than the device has: from here on they tie.
FULL = 0.99
# The plot ends at this many idle latencies.
PLOTTED = 20
TRACE = os.environ.get("LPNS_TRACE") or OUT / "seeded.trace"
TRACE_COMMANDS = 4000


@dataclass(frozen=True)
class Case:
    victims: int
    neighbours: int
    writes: bool = False
    traced: bool = False

    def __str__(self):
        return (f"{self.victims} {'replaying' if self.traced else 'reading'}, "
                f"{self.neighbours} {'writing' if self.writes else 'reading'}")

    @property
    def depth(self):
        return 2 if self.traced else 1

    @property
    def victim_numbers(self):
        return range(1, self.victims + 1)

    @property
    def neighbour_numbers(self):
        return range(MAX_VICTIMS + 1, MAX_VICTIMS + 1 + self.neighbours)

    def rate(self, device):
        """A replay's IOPS: one command in two and a half idle latencies."""
        return 0.4e9 / device.idle_ns if self.traced else None

    def capacity(self, device):
        return device.write_iops if self.writes else device.read_iops


CASES = [Case(1, 1), Case(2, 3, writes=True), Case(3, 7), Case(1, 3, traced=True)]


def write_trace(rate):
    """Poisson arrivals of 4 to 16 KiB, a third of them writes."""
    draw, at = random.Random(1), 0
    OUT.mkdir(parents=True, exist_ok=True)
    with TRACE.open("w") as trace:
        for _ in range(max(TRACE_COMMANDS, round(2 * rate * (WARMUP + SECONDS)))):
            at += draw.expovariate(rate)
            print(round(at * 1e9), 0, draw.randrange(1 << 20) * 8, draw.choice([8, 8, 16, 32]),
                  int(draw.random() > 1 / 3), file=trace)


def calibrate(bench):
    def load(options):
        return undisturbed(lambda: json.loads(bench.host.run(
            f"{LOAD} --json --warmup 0.5 --seconds {SECONDS} {options} "
            f"{bench.partition(1)}")))

    return Device(*(load(f"--depth 128 {options}")["iops"]
                    for options in ("", "--read-percent 0", f"--size {LARGE_BYTES}")),
                  load("")["read"]["latency_ns"]["mean"])


def run_once(bench, family, case):
    """The worst p99 of a latency tenant's reads, and the IOPS of all while it was counting."""
    def start(number, latency, options):
        command = family.command(number, latency, f"--json --seed {number} {options}")
        return f"{command} >{bench.host.run_dir}/load{number} &"

    flood = f"--depth 128 --read-percent {100 * (not case.writes)} --timeline {SLICE} --seconds 60"
    timed = f"--depth {case.depth} --warmup {WARMUP} --seconds {SECONDS}" + (
        f" --trace {TRACE} --allow-writes" if case.traced else "")
    numbers = [*case.victim_numbers, *case.neighbour_numbers]
    files = " ".join(f"{bench.host.run_dir}/load{number}" for number in numbers)
    output = bench.host.run("\n".join([
        *(f'{start(n, False, flood)} others="$others $!"' for n in case.neighbour_numbers),
        *(f'{start(n, True, timed)} victims="$victims $!"' for n in case.victim_numbers),
        'for pid in $victims; do wait $pid; done; kill $others',
        f'for pid in $others; do wait $pid; done; cat {files}']))
    # What lpns-load says about a trace comes before the reports.
    reports = json.loads("[" + output[output.index("{\n"):].replace("}\n{", "},{") + "]")

    victims, start_ns = reports[:case.victims], reports[0]["start_ns"]
    others = (between(report, SLICE, start_ns, start_ns + SECONDS * 1e9)[0]
              for report in reports[case.victims:])
    # One that got no read done has waited for all of that time.
    return (max(report["read"]["latency_ns"]["p99"] or SECONDS * 1e9 for report in victims),
            sum(report["commands"] for report in victims) / SECONDS + sum(others))


def sweep(bench, families, device, case):
    points = {(control, setting): (family, how) for family in families
              for control, setting, how in family.points(case)}
    runs = {key: [] for key in points}
    for repeat in range(REPEATS):
        for key, (family, how) in points.items():
            if repeat and HOPELESS * device.idle_ns < runs[key][0][0] > min(
                    runs[other][0][0] for other in runs if other[0] == key[0]):
                continue
            with family.applied(how):
                runs[key].append(undisturbed(lambda: run_once(bench, family, case)))
            p99_ns, iops = runs[key][-1]
            print(f"      {case}; {', '.join(key)}: p99 {p99_ns / 1e6:.2f} ms, {iops:.0f} IOPS",
                  flush=True)

    curves = {}
    for (control, setting), pairs in runs.items():
        p99_ns, iops = (spread(list(column)) for column in zip(*pairs))
        curves.setdefault(control, []).append({"setting": setting, "p99_ns": p99_ns, "iops": iops})
    return curves


def medians(point):
    return point["p99_ns"]["median"], point["iops"]["median"]


def frontier(curve):
    """The points that no other beats on both counts, by rising p99."""
    best = []
    for point in sorted(curve, key=medians):
        if not best or medians(point)[1] > medians(best[-1])[1]:
            best.append(point)
    return best


def iops_within(curve, p99_ns):
    """The most that any setting got with no higher p99."""
    return max((iops for p99, iops in map(medians, curve) if p99 <= p99_ns), default=0)


def judge(bench, case, curves, capacity):
    """Each peer is judged at the setting where it comes closest."""
    def lead(point):
        p99_ns, iops = medians(point)
        ours = iops_within(curves["lpns window"], p99_ns)
        return ours > iops or ours >= FULL * capacity, ours - iops, ours

    for control, curve in curves.items():
        if not control.startswith("lpns"):
            point = min(curve, key=lead)
            holds, margin, ours = lead(point)
            bench.check(holds,
                        f"{case}; {control}, {point['setting']}: {show(point['iops'])} IOPS at a "
                        f"p99 of {medians(point)[0] / 1e6:.2f} ms; lpns {ours:,.0f}" +
                        " (a tie: both fill the device)" * (holds and margin <= 0))


def draw(figures, idle_ns, taken):
    title = f"Latency tenants beside neighbours at depth 128 ({taken})"
    figure, axes = plot.panels(len(figures), title, rows=2, sharey=True)
    for panel, (case, curves) in zip(axes.flat, figures.items()):
        for colour, (control, curve) in enumerate(curves.items()):
            p99_ns, iops = zip(*map(medians, frontier(curve)))
            panel.plot(iops, [ns / 1e6 for ns in p99_ns], color=f"C{colour}", label=control,
                       marker="o", markersize=3, linewidth=2 if control == "lpns window" else 1)
            for point in curve:
                panel.errorbar(medians(point)[1], medians(point)[0] / 1e6, color=f"C{colour}",
                               xerr=plot.errors([point["iops"]]), marker=".", alpha=0.4,
                               yerr=plot.errors([point["p99_ns"]], 1e-6))
        panel.set(title=case, xlabel="IOPS of all tenants", ylabel="worst p99, ms", yscale="log",
                  ylim=(idle_ns / 1e6, PLOTTED * idle_ns / 1e6))
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_formatter("")
    figure.legend(*panel.get_legend_handles_labels(), loc="center left", bbox_to_anchor=(1, 0.5))
    plot.save(figure, "isolation.png")


def main():
    with comparison_rig("isolation", MAX_VICTIMS + MAX_NEIGHBOURS) as bench:
        if bench.device:
            bench.set_device(SERVERS, SERVICE_MS)
        device = calibrate(bench)
        print(f"      {device}", flush=True)
        if not os.environ.get("LPNS_TRACE"):
            write_trace(CASES[-1].rate(device))
        families = Lpns(bench, device), Kernel(bench, device, MAX_VICTIMS + MAX_NEIGHBOURS)
        figures = {str(case): sweep(bench, families, device, case) for case in CASES}
    for case in CASES:
        judge(bench, case, figures[str(case)], case.capacity(device))
    status = bench.save("isolation", bench.taken, {"device": vars(device), "cases": figures})
    draw(figures, device.idle_ns, bench.taken)
    return status


if __name__ == "__main__":
    sys.exit(main())
