# SPDX-License-Identifier: GPL-2.0
"""The experiment of the performance-shaping slides, at a hundredth of their rates.

A steady tenant of 1,000 IOPS shares a device of 2,200 with one that moves among 1,000, 1,500
and 500. The same arrivals are run on a device with room to spare, which shows what is offered,
and then on the real one, unshaped and shaped.
"""

import statistics
import sys
import time

import plot
from rig import rig, undisturbed

SERVERS, SERVICE_MS = 11, 5
CAPACITY = SERVERS * 1000 // SERVICE_MS
SECONDS = 30
SLICE = 0.25
LOADS = {"steady": "--mmpp 1000", "noisy": "--mmpp 1000/1500/500 --dwell 0.5"}
SHAPE = {"iops_rate": 1100, "iops_peak_rate": 1250, "iops_burst": 120, "iops_threshold": 20}


def run(bench, case):
    bench.renew()
    bench.set_device(*((64, 1) if case == "offered" else (SERVERS, SERVICE_MS)))
    tenants = bench.others[:len(LOADS)]
    if case == "shaped":
        bench.pool["limits/iops"] = CAPACITY * 97 // 100
        bench.pool["limits/burst_ms"] = SERVICE_MS
        for tenant in tenants:
            for name, value in SHAPE.items():
                tenant[f"qos/{name}"] = value
    bench.start(*((tenant, f"{load} --depth 256 --seconds {SECONDS} --timeline {SLICE}")
                  for tenant, load in zip(tenants, LOADS.values())))
    time.sleep(SECONDS + 1)
    return dict(zip(LOADS, bench.reports()))


def series(report, key="commands", scale=1 / SLICE):
    return [entry[key] * scale for entry in report["timeline"][:int(SECONDS / SLICE)]]


def total(reports):
    return list(map(sum, zip(*map(series, reports.values()))))


def draw(runs):
    figure, axes = plot.panels(4, "A steady tenant beside a noisy one (emulated)")
    times = [n * SLICE for n in range(int(SECONDS / SLICE))]
    for panel, (case, reports) in zip(axes, runs.items()):
        rates = {**{name: series(report) for name, report in reports.items()},
                 "both": total(reports)}
        for name, values in rates.items():
            panel.plot(times[:len(values)], values, label=name, linewidth=1)
        panel.axhline(CAPACITY, color="grey", linestyle=":")
        panel.set(title=case, xlabel="seconds", ylabel="IOPS", ylim=(0, CAPACITY * 1.3))
    for case, colour in ("unshaped", "C3"), ("shaped", "C0"):
        latency = series(runs[case]["steady"], "mean_ns", 1e-6)
        axes[3].plot(times[:len(latency)], latency, label=case, linewidth=1, color=colour)
    axes[0].legend(ncols=3, loc="lower center", fontsize=7)
    axes[3].set(title="the steady tenant's latency", xlabel="seconds", ylabel="ms", yscale="log")
    axes[3].legend(fontsize=7)
    plot.save(figure, "shaping.png")


def main():
    with rig("shaping") as bench:
        runs = {case: undisturbed(lambda: run(bench, case))
                for case in ("offered", "unshaped", "shaped")}
    draw(runs)
    offered, _, shaped = (statistics.stdev(series(run["noisy"])) for run in runs.values())
    bench.check(shaped < 0.75 * offered, f"smoothing: the noisy tenant's IOPS deviate by "
                                         f"{offered:.0f} as offered, and {shaped:.0f} shaped")
    _, unshaped, shaped = (run["steady"]["read"]["latency_ns"]["mean"] for run in runs.values())
    bench.check(shaped < unshaped / 3,
                f"isolation: the steady tenant's mean latency is "
                f"{unshaped / 1e6:.1f} ms unshaped, {shaped / 1e6:.1f} shaped")
    both = sorted(total(runs["shaped"]))
    busiest = statistics.mean(both[-len(both) // 4:]) / CAPACITY
    bench.check(busiest > 0.95, f"full use: {busiest:.1%} of the device in the busiest quarter of "
                                f"the time, {statistics.mean(both) / CAPACITY:.1%} overall")
    return 1 if bench.misses else 0


if __name__ == "__main__":
    sys.exit(main())
