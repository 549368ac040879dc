# SPDX-License-Identifier: GPL-2.0
"""A reader's mean latency against a writer's throughput on flash, under lpns and its peers."""

import sys

import plot
from controls import BLOCK_LOAD, LARGE_BYTES, Device, Kernel
from counter import counting_host
from emu.sysfs import LOAD
from flash_rig import SECONDS, WARMUP, WRITER, flash_rig, on_each_model, run_together, summary
from results import Results

READER, NEIGHBOUR = 1, 2
# Targets, as multiples of the latency alone on the bare host.
FACTORS = 1.6, 2.5, 5, 15
# A setting that still lets the writer have this much of the device controls nothing.
UNCONTROLLED = 0.95
TIMED = f"--json --warmup {WARMUP} --seconds {SECONDS / 2}"


class Peers(Kernel):
    def points(self, case=None):
        idle_us = self.device.idle_ns / 1000
        rates = {f"{share:.0%} of the model": (share, "rpct=0 wpct=0 min=100")
                 for share in (0.15, 0.25, 0.4, 0.6, 0.85)}
        goals = {f"p{percentile} of {factor} idle latencies":
                 (1, f"rpct={percentile} rlat={round(factor * idle_us)} wpct=0 min=1")
                 for percentile, factor in ((98, 2), (90, 2), (75, 2), (90, 20))}
        yield from self.named({
            "io.cost": self.cost([READER], rates),
            "io.cost, latency goal": self.cost([READER], goals),
            "io.latency": self.latency(idle_us), "bfq": self.bfq(), "kyber": self.kyber()})

    def latency(self, idle_us):
        file, target = f"{self.groups}/{READER}/io.latency", f"{self.number} target="
        for factor in 1.25, 5:
            yield f"{factor} idle latencies", [
                (file, f"{target}{round(factor * idle_us)}", f"{target}max")]


def calibrate(bench):
    def load(options):
        return run_together(bench.host, [f"{BLOCK_LOAD} --json --warmup 0.1 --seconds 0.3 "
                                         f"{options} {bench.partition(READER)}"], 1)[0]

    idle_ns = load("")["read"]["latency_ns"]["mean"]
    read, large, write = (load(f"--depth 256 {options}")["iops"]
                          for options in ("", f"--size {LARGE_BYTES}", WRITER))
    return Device(read, write, large, idle_ns)


def measure(bench, title, command):
    """`command` takes a tenant's number and options."""
    return summary(title, *run_together(
        bench.host, [command(READER, TIMED), command(NEIGHBOUR, f"{TIMED} --depth 32 {WRITER}")],
        WARMUP + SECONDS))


def with_target(bench, model, target_us):
    bench.renew(tenants=False)
    controllers = {number: bench.pool.create(kind, bench.partition(number))
                   for number, kind in ((READER, "latency"), (NEIGHBOUR, "throughput"))}
    controllers[READER]["latency_target_us"] = target_us
    return measure(bench, f"{model}, lpns, target {target_us} us",
                   lambda number, options: f"{LOAD} {options} {controllers[number].uuid}")


def on_model(model):
    with flash_rig(counting_host(f"frontier-{model}", "peers"), f"model={model}") as bench:
        device = calibrate(bench)
        print(f"      {model}: {device}", flush=True)
        targets_us = [0, *(round(factor * device.idle_ns / 1000) for factor in FACTORS)]
        curves = {"lpns": {f"target {us} us": with_target(bench, model, us) for us in targets_us}}
        bench.remove_pool()
        peers = Peers(bench, device, 2)
        for control, setting, writes in peers.points():
            with peers.applied(writes):
                curves.setdefault(control, {})[setting] = measure(
                    bench, f"{model}, {control}, {setting}",
                    lambda number, options: peers.command(number, number == READER, options))

        # The curve is far from straight, so lpns is also run just where each peer does best.
        rivals = [best_point(curves, control, device.write_iops) for control in list(curves)[1:]]
        for target_us in sorted({round(point[0]) for point in rivals if point}):
            curves["lpns"][f"target {target_us} us"] = with_target(bench, model, target_us)
    return {"device": vars(device), "curves": curves}


def points_of(curve):
    """(mean, IOPS) of each setting at which the reader got anything done, by rising mean."""
    return sorted((row["mean_us"], row["neighbour_iops"]) for row in curve.values() if row["reads"])


def iops_at(points, mean_us):
    """What lpns leaves the writer with no higher mean. A target can lie between any two."""
    between = [low[1] + (high[1] - low[1]) * (mean_us - low[0]) / (high[0] - low[0])
               for low, high in zip(points, points[1:]) if low[0] < mean_us < high[0]]
    return max([0, *between, *(iops for us, iops in points if us <= mean_us)])


def best_point(curves, control, write_iops):
    """Where a peer that controls the writer does best, within lpns's range; or None."""
    ours = points_of(curves["lpns"])
    return min((point for point in points_of(curves[control])
                if point[0] >= ours[0][0] and 0 < point[1] < UNCONTROLLED * write_iops),
               key=lambda point: iops_at(ours, point[0]) / point[1], default=None)


def judge(results, model, figures):
    curves = figures["curves"]
    least_us = points_of(curves["lpns"])[0][0]
    for control in list(curves)[1:]:
        for mean_us, iops in points_of(curves[control])[:1]:
            results.check(mean_us >= least_us, f"{model}, {control}: its lowest mean is "
                          f"{mean_us:,.0f} us, at {iops:,.0f} IOPS; lpns's {least_us:,.0f}")
        if point := best_point(curves, control, figures["device"]["write_iops"]):
            ours = iops_at(points_of(curves["lpns"]), point[0])
            results.check(ours >= point[1], f"{model}, {control}: {point[1]:,.0f} IOPS at "
                                            f"a mean of {point[0]:,.0f} us; lpns {ours:,.0f}")
        else:
            print(f"      {model}, {control}: no setting in lpns's range controls the writer")


def draw(figures):
    figure, axes = plot.panels(len(figures), "A reader beside a 4 KiB writer on flash (emulated)",
                               squeeze=False)
    for panel, (model, measured) in zip(axes.flat, figures.items()):
        for marker, (control, curve) in zip(".osD^v", measured["curves"].items()):
            means_us, iops = zip(*points_of(curve))
            panel.plot(iops, means_us, label=control, marker=marker, markersize=5, fillstyle="none",
                       linestyle="-" if control == "lpns" else "")
        panel.set(title=model, xlabel="the writer's IOPS", ylabel="the reader's mean, µs",
                  yscale="log")
    figure.legend(*panel.get_legend_handles_labels(), loc="center left", bbox_to_anchor=(1, 0.5))
    plot.save(figure, "frontier.png")


def main():
    results = Results()
    figures = on_each_model(on_model)
    for model, measured in figures.items():
        judge(results, model, measured)
    status = results.save("frontier", "emulated", figures)
    draw(figures)
    return status


if __name__ == "__main__":
    sys.exit(main())
