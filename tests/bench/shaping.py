# SPDX-License-Identifier: GPL-2.0
"""The experiment of the performance-shaping slides, at a hundredth of their rates.

A steady tenant of 1,000 IOPS shares a device of 2,000 with one that moves among 1,000, 1,500
and 500. Shaped, each has a standard rate of 1,000, and may go faster at low priority.
"""

import statistics
import sys
import time

import plot
from rig import rig

CAPACITY = 2000
SECONDS = 30
SLICE = 0.25
LOADS = {"steady": "--mmpp 950", "noisy": "--mmpp 1000/1500/500 --dwell 1"}
SHAPE = {"iops_rate": 1000, "iops_peak_rate": 1200, "iops_burst": 100, "iops_threshold": 50}


def run(bench, shaped):
    bench.renew()
    tenants = bench.others[:len(LOADS)]
    if shaped:
        bench.pool["limits/iops"] = CAPACITY * 99 // 100
        for tenant in tenants:
            for name, value in SHAPE.items():
                tenant[f"qos/{name}"] = value
    bench.start(*((tenant, f"{load} --depth 256 --seconds {SECONDS} --timeline {SLICE}")
                  for tenant, load in zip(tenants, LOADS.values())))
    time.sleep(SECONDS + 1)
    return dict(zip(LOADS, bench.reports()))


def series(report, key="commands", scale=1 / SLICE):
    return [part[key] * scale for part in report["timeline"][:int(SECONDS / SLICE)]]


def draw(runs):
    figure, axes = plot.panels(3, "A steady tenant beside a noisy one (emulated)")
    times = [n * SLICE for n in range(int(SECONDS / SLICE))]
    for panel, (case, reports) in zip(axes, runs.items()):
        rates = {name: series(report) for name, report in reports.items()}
        rates["both"] = list(map(sum, zip(*rates.values())))
        for name, values in rates.items():
            panel.plot(times[:len(values)], values, label=name, linewidth=1)
        panel.axhline(CAPACITY, color="grey", linestyle=":")
        panel.set(title=case, xlabel="seconds", ylabel="IOPS", ylim=(0, CAPACITY * 1.1))
        latency = series(reports["steady"], "mean_ns", 1e-6)
        axes[2].plot(times[:len(latency)], latency, label=case, linewidth=1,
                     color="C3" if case == "unshaped" else "C0")
    axes[0].legend(ncols=3, loc="lower center", fontsize=8)
    axes[2].set(title="the steady tenant's latency", xlabel="seconds", ylabel="ms", yscale="log")
    axes[2].legend()
    plot.save(figure, "shaping.png")


def main():
    with rig("shaping") as bench:
        bench.set_device(8, 4)
        runs = {"unshaped": run(bench, False), "shaped": run(bench, True)}
    draw(runs)
    for case, reports in runs.items():
        noisy, latency = series(reports["noisy"]), reports["steady"]["read"]["latency_ns"]
        both = sorted(map(sum, zip(noisy, series(reports["steady"]))))
        print(f"{case}: the noisy tenant's IOPS deviate by {statistics.stdev(noisy):.0f}; the "
              f"steady one's latency is {latency['mean'] / 1e6:.1f} ms, p99 "
              f"{latency['p99'] / 1e6:.1f} ms; both do {statistics.mean(both):.0f} IOPS, and "
              f"{statistics.mean(both[-len(both) // 4:]):.0f} in the busiest quarter of the time")
    return 0


if __name__ == "__main__":
    sys.exit(main())
