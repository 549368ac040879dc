# SPDX-License-Identifier: GPL-2.0
"""Latency tenants' mean read latency against writers' throughput, under lpns and its peers."""

import sys
from typing import NamedTuple

import plot
from controls import LARGE_BYTES, Device, Kernel
from counter import counting_host
from emu.sysfs import LOAD
from flash_rig import (CLOCKED, SECONDS, WARMUP, WRITER, flash_rig, on_each_model, run_together,
                       summary)
from results import Results

# Targets, as multiples of the latency alone on the bare host.
FACTORS = 1.6, 2.5, 5, 15
# A setting that still lets the writer have this much of the device controls nothing.
UNCONTROLLED = 0.95
TIMED = f"--json --warmup {WARMUP} --seconds {SECONDS / 2}"


class Scene(NamedTuple):
    """The latency tenants have the first numbers, and the writers the next."""
    latency_tenants: int
    options: str
    writers: int

    @property
    def latency_numbers(self):
        return range(1, self.latency_tenants + 1)

    @property
    def numbers(self):
        return range(1, self.latency_tenants + self.writers + 1)


SCENES = {"a reader": Scene(1, CLOCKED, 1),
          "three databases": Scene(3, "--depth 32 --mmpp 500 --read-percent 70", 2)}
MAX_TENANTS = max(len(scene.numbers) for scene in SCENES.values())


class Peers(Kernel):
    def points(self, scene):
        idle_us = self.device.idle_ns / 1000
        rates = {f"{share:.0%} of the model": (share, "rpct=0 wpct=0 min=100")
                 for share in (0.15, 0.25, 0.4, 0.6, 0.85)}
        goals = {f"p{percentile} of {factor} idle latencies":
                 (1, f"rpct={percentile} rlat={round(factor * idle_us)} wpct=0 min=1")
                 for percentile, factor in ((98, 2), (90, 2), (75, 2), (90, 20))}
        yield from self.named({
            "io.cost": self.cost(scene.latency_numbers, rates),
            "io.cost, latency goal": self.cost(scene.latency_numbers, goals),
            "io.latency": self.latency(scene, idle_us), "bfq": self.bfq(), "kyber": self.kyber()})

    def latency(self, scene, idle_us):
        target = f"{self.number} target="
        for factor in 1.25, 5:
            yield f"{factor} idle latencies", [
                (f"{self.groups}/{number}/io.latency", f"{target}{round(factor * idle_us)}",
                 f"{target}max") for number in scene.latency_numbers]


def calibrate(bench):
    def load(options):
        return run_together(bench.host, [f"{LOAD} --json --warmup 0.1 --seconds 0.3 "
                                         f"{options} {bench.partition(1)}"], 1)[0]

    idle_ns = load("")["read"]["latency_ns"]["mean"]
    read, large, write = (load(f"--depth 256 {options}")["iops"]
                          for options in ("", f"--size {LARGE_BYTES}", WRITER))
    return Device(read, write, large, idle_ns)


def measure(bench, scene, title, command):
    """`command` takes a tenant's number and options. The worst-off latency tenant counts."""
    reports = run_together(bench.host, [
        command(number, f"{TIMED} --seed {number} " + (
            scene.options if number in scene.latency_numbers else f"--depth 32 {WRITER}"))
        for number in scene.numbers], WARMUP + SECONDS)
    worst = max(reports[:scene.latency_tenants],
                key=lambda report: report["read"]["latency_ns"]["mean"])
    return summary(title, worst, *reports[scene.latency_tenants:])


def under_controllers(bench, scene, title, target_us, throttle="window"):
    bench.renew(tenants=False)
    bench.pool["throttle"] = throttle
    controllers = {number: bench.pool.create(
        "latency" if number in scene.latency_numbers else "throughput", bench.partition(number))
        for number in scene.numbers}
    for number in scene.latency_numbers:
        controllers[number]["latency_target_us"] = target_us
    row = measure(bench, scene, f"{title}, lpns {throttle}, target {target_us} us",
                  lambda number, options: f"{LOAD} {options} {controllers[number].uuid}")
    bench.remove_pool()
    return row


def in_scene(bench, peers, scene, title, under_lpns=under_controllers):
    device = peers.device
    targets_us = [0, *(round(factor * device.idle_ns / 1000) for factor in FACTORS)]
    off = under_lpns(bench, scene, title, 0, "off")
    curves = {"lpns": {f"target {us} us": under_lpns(bench, scene, title, us) for us in targets_us}}
    for control, setting, writes in peers.points(scene):
        with peers.applied(writes):
            curves.setdefault(control, {})[setting] = measure(
                bench, scene, f"{title}, {control}, {setting}",
                lambda number, options: peers.command(number, number in scene.latency_numbers,
                                                      options))

    # The curve is far from straight, so lpns is also run just where each peer does best.
    rivals = [best_point(curves, control, off) for control in list(curves)[1:]]
    for target_us in sorted({round(point[0]) for point in rivals if point}):
        curves["lpns"][f"target {target_us} us"] = under_lpns(bench, scene, title, target_us)
    return {"device": vars(device), "off": off, "curves": curves}


def on_model(model):
    host = counting_host(f"frontier-{model}", "peers")
    with flash_rig(host, f"model={model}", MAX_TENANTS) as bench:
        device = calibrate(bench)
        print(f"      {model}: {device}", flush=True)
        peers = Peers(bench, device, MAX_TENANTS)
        return {name: in_scene(bench, peers, scene, f"{model}, {name}")
                for name, scene in SCENES.items()}


def points_of(curve):
    """(mean, IOPS) of each setting at which the reader got anything done, by rising mean."""
    return sorted((row["mean_us"], row["neighbour_iops"]) for row in curve.values() if row["reads"])


def iops_at(points, mean_us):
    """What lpns leaves the writer with no higher mean. A target can lie between any two."""
    between = [low[1] + (high[1] - low[1]) * (mean_us - low[0]) / (high[0] - low[0])
               for low, high in zip(points, points[1:]) if low[0] < mean_us < high[0]]
    return max([0, *between, *(iops for us, iops in points if us <= mean_us)])


def best_point(curves, control, off):
    """Where a peer that controls the writer does best, within lpns's range; or None."""
    ours = points_of(curves["lpns"])
    return min((point for point in points_of(curves[control])
                if point[0] >= ours[0][0] and
                0 < point[1] < UNCONTROLLED * off["neighbour_iops"]),
               key=lambda point: iops_at(ours, point[0]) / point[1], default=None)


def judge(results, model, figures):
    curves = figures["curves"]
    least_us = points_of(curves["lpns"])[0][0]
    for control in list(curves)[1:]:
        for mean_us, iops in points_of(curves[control])[:1]:
            results.check(mean_us >= least_us, f"{model}, {control}: its lowest mean is "
                          f"{mean_us:,.0f} us, at {iops:,.0f} IOPS; lpns's {least_us:,.0f}")
        if point := best_point(curves, control, figures["off"]):
            ours = iops_at(points_of(curves["lpns"]), point[0])
            results.check(ours >= point[1], f"{model}, {control}: {point[1]:,.0f} IOPS at "
                                            f"a mean of {point[0]:,.0f} us; lpns {ours:,.0f}")
        else:
            print(f"      {model}, {control}: no setting in lpns's range controls the writer")


def draw(figures):
    figure, axes = plot.panels(len(figures) * len(SCENES),
                               "Latency tenants beside 4 KiB writers (emulated)",
                               rows=len(SCENES), squeeze=False)
    for column, (model, scenes) in zip(axes.T, figures.items()):
        for panel, (name, measured) in zip(column, scenes.items()):
            for marker, (control, curve) in zip(".osD^v", measured["curves"].items()):
                means_us, iops = zip(*points_of(curve))
                panel.plot(iops, means_us, label=control, marker=marker, markersize=5,
                           fillstyle="none", linestyle="-" if control == "lpns" else "")
            panel.set(title=f"{model}, {name}", xlabel="the writers' IOPS",
                      ylabel="the mean read, µs", yscale="log")
    figure.legend(*panel.get_legend_handles_labels(), loc="center left", bbox_to_anchor=(1, 0.5))
    plot.save(figure, "frontier.png")


def main():
    results = Results()
    figures = on_each_model(on_model)
    for model, scenes in figures.items():
        for name, measured in scenes.items():
            judge(results, f"{model}, {name}", measured)
    status = results.save("frontier", "emulated", figures)
    draw(figures)
    return status


if __name__ == "__main__":
    sys.exit(main())
