# SPDX-License-Identifier: GPL-2.0
"""Latency and throughput against Ω, like figure 13 of the LPNS paper, in lpns-sim."""

import json
import subprocess

import plot
from emu.kernel import TOP

OMEGAS = [2, 4, 6, 8, 10, 14, 20, 30, 50, 70, 100]


def simulate(throttle, omega):
    options = (f"--json --warmup 0.1 --seconds 0.3 --device jitter=20 --tenant kind=latency "
               f"--tenant depth=128,count=3 --pool throttle={throttle},omega={omega},"
               "service_iops=800000,service_latency_ns=11050")
    return json.loads(subprocess.run([TOP / "tools/lpns-sim", *options.split()], check=True,
                                     stdout=subprocess.PIPE).stdout)


def main():
    figure, (mean, tail, total) = plot.panels(
        3, "A latency tenant beside three at depth 128; R = 800K IOPS, L_h = 11.05 µs (simulated)")
    for throttle, marker in ("window", "o"), ("ratio", "x"):
        runs = [simulate(throttle, omega) for omega in OMEGAS]
        latencies = [run["tenants"][0]["read"]["latency_ns"] for run in runs]
        for panel, values in [(mean, [latency["mean"] / 1e3 for latency in latencies]),
                              (tail, [latency["p99"] / 1e3 for latency in latencies]),
                              (total, [run["utilization"] * 800 for run in runs])]:
            panel.plot(OMEGAS, values, marker=marker, markersize=4, linewidth=1, label=throttle)
    for panel, label in (mean, "mean latency, µs"), (tail, "p99 latency, µs"):
        panel.plot(OMEGAS, [run["latency_bound_ns"] / 1e3 for run in runs], ":", color="grey",
                   label="bound")
        panel.set(xlabel="Ω", ylabel=label, xscale="log", ylim=0)
    total.set(xlabel="Ω", ylabel="thousand IOPS, all tenants", xscale="log", ylim=0)
    mean.legend()
    plot.save(figure, "sweep.png")


if __name__ == "__main__":
    main()
