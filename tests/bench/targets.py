# SPDX-License-Identifier: GPL-2.0
"""Latency targets: what the latency tenant sees, and how much of the device is used meanwhile."""

import sys
import time

from rig import between, rig, undisturbed

MODELS = [(8, 4), (4, 10), (16, 6)]     # servers, and milliseconds a command
# The model ignores size and direction, so to the device the last two are the second again.
NEIGHBOURS = [(1, ""), (3, ""), (7, ""), (3, "--read-percent 0"), (3, "--size 128k")]
WARMUP = 4
SECONDS = 10
SLICE = 0.05
TIMED = f"--warmup {WARMUP} --seconds {SECONDS}"


def clocked(bench):
    """The latency tenant's reads arrive at random, and take 8% of the device."""
    return f"--depth 32 --mmpp {0.08e6 * bench.device.servers / bench.device.read_us:.0f}"


def together(bench, target_us, victims_options, count, options=""):
    """The victim's report, and everyone's IOPS while it was counting."""
    renew(bench, target_us)
    options += f" --depth 128 --seconds {WARMUP + SECONDS + 2} --timeline {SLICE}"
    bench.start(*((other, options) for other in bench.others[:count]),
                (bench.victim, f"{TIMED} {victims_options}"))
    time.sleep(WARMUP + SECONDS + 2)
    *others, victim = bench.reports()
    start_ns = victim["start_ns"]
    return victim, victim["iops"] + sum(
        between(other, SLICE, start_ns, start_ns + SECONDS * 1e9)[0] for other in others)


def alone(bench):
    """The victim's latencies with the device to itself, and the target that they give."""
    bench.renew()
    bench.start((bench.victim, f"{clocked(bench)} --warmup 0.5 --seconds {SECONDS}"))
    time.sleep(SECONDS + 1)
    latency = bench.reports()[0]["read"]["latency_ns"]
    device_ns = bench.victim.stat("device_ns") / bench.victim.stat("commands")
    return latency, round(1.15 * device_ns / 1000)


def renew(bench, target_us):
    bench.renew()
    bench.victim["latency_target_us"] = target_us


def isolation(bench, servers, service_ms):
    bench.set_device(servers, service_ms)
    capacity = servers * 1000 / service_ms
    idle, target_us = undisturbed(lambda: alone(bench))
    print(f"{servers} servers of {service_ms} ms, {capacity:.0f} IOPS: alone, mean "
          f"{idle['mean'] / 1e6:.2f} ms and p99 {idle['p99'] / 1e6:.2f} ms; target {target_us} us")

    for count, options in NEIGHBOURS:
        victim, iops = undisturbed(
            lambda: together(bench, target_us, clocked(bench), count, options))
        mean, p99 = (victim["read"]["latency_ns"][key] / idle[key] for key in ("mean", "p99"))
        bench.check(mean <= 1.2 and p99 <= 1.5 and iops >= 0.9 * capacity,
                    f"{count} x depth 128 {options}: mean {mean:.2f}x, p99 {p99:.2f}x, "
                    f"{iops / capacity:.1%} of the device")
    return capacity, target_us


def quiet(bench, capacity, target_us):
    victim, iops = together(bench, target_us, "--rate 5", 3)
    share = (iops - victim["iops"]) / capacity
    bench.check(share >= 0.85, f"latency tenant at 5 IOPS: the others get {share:.1%}")

    time.sleep(1)
    bench.start((bench.others[0], f"--depth 128 --warmup 1 --seconds {SECONDS / 2}"))
    time.sleep(SECONDS / 2 + 2)
    share = bench.reports()[0]["iops"] / capacity
    bench.check(share >= 0.97, f"no latency tenant active: the others get {share:.1%}")


def recovery(bench, target_us, what, before, change):
    """The detector's mean device latency over the third and fourth seconds after a change."""
    def totals():
        command = f"cd {bench.victim.path}/stats; read a <device_ns; read b <commands; echo $a $b"
        return [int(n) for n in bench.host.run(command).split()]

    renew(bench, target_us)
    bench.start((bench.victim, f"{clocked(bench)} --seconds 11"),
                (bench.others[0], f"--depth 128 {before}"))
    time.sleep(5)
    job = change()
    time.sleep(2)
    start = totals()
    time.sleep(2)
    end = totals()
    bench.reports()
    if job:
        job.finish()
    mean_us = (end[0] - start[0]) / (end[1] - start[1]) / 1000
    bench.check(mean_us <= target_us,
                f"2 to 4 s after {what}: {mean_us / target_us:.2f} of the target")


def main():
    with rig("targets") as bench:
        for model in MODELS[1:]:
            isolation(bench, *model)
        capacity, target_us = isolation(bench, *MODELS[0])
        quiet(bench, capacity, target_us)
        recovery(bench, target_us, "128 KiB reads give way to 4 KiB", "--size 128k --seconds 5",
                 lambda: bench.others[1].start_load("--depth 128 --seconds 5"))
        recovery(bench, target_us, "the device loses half its servers", "--seconds 11",
                 lambda: bench.set_device(MODELS[0][0] // 2, MODELS[0][1]))
    print(f"{len(bench.misses)} missed; all emulated")
    return 1 if bench.misses else 0


if __name__ == "__main__":
    sys.exit(main())
