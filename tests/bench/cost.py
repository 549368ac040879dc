# SPDX-License-Identifier: GPL-2.0
"""Instructions for a 4 KiB command on null_blk: lpns with its tenant, the floor, and fio."""

import json
import sys

import plot
from counter import counting_host, instructions, null_disk
from emu.sysfs import Pool
from results import REPEATS, Results, show, spread

CASES = [(op, depth) for depth in (32, 1) for op in ("read", "write")]
FLOOR_COMMANDS = 32000
VOLUME_MIB = 16
# These limits are all in force, and none is ever reached.
LIMITS = {"iops": 10 ** 9, "bps": 2 ** 40}
OMEGA = 256


def floor(host, disk, op, depth):
    return int(host.run(f"""
        insmod {host.modules}/lpns-floor.ko device={disk} depth={depth} \
            batches={FLOOR_COMMANDS // depth} write={int(op == "write")}
        cat /sys/module/lpns_floor/parameters/elapsed_ns
        rmmod lpns_floor""")) / FLOOR_COMMANDS


def fio(host, disk, op, depth):
    batch = (depth + 1) // 2
    report = json.loads(host.run(
        f"fio --name=cost --filename={disk} --direct=1 --rw=rand{op} --bs=4k --ioengine=io_uring "
        f"--hipri --fixedbufs --registerfiles --iodepth={depth} --iodepth_batch_submit={batch} "
        f"--iodepth_batch_complete_min={batch} --iodepth_batch_complete_max={batch} "
        "--norandommap --gtod_reduce=1 --time_based --runtime=200ms --output-format=json"))
    return 1e9 / report["jobs"][0][op]["iops"]


def lpns(controller, op, depth):
    return instructions(controller, f"--depth {depth} --read-percent {100 * (op == 'read')}")


def repeat(name, measure):
    figure = spread([measure() for _ in range(REPEATS)])
    print(f"      {name}: {show(figure)}", flush=True)
    return figure


def each_case(name, measure):
    return {f"{op}, depth {depth}": repeat(f"{name}, {op}, depth {depth}",
                                           lambda: measure(op, depth)) for op, depth in CASES}


def with_policy(pool, controller, other_disk):
    """The window is in force only while a latency tenant is active."""
    pool["omega"] = OMEGA
    for measure, rate in LIMITS.items():
        pool[f"limits/{measure}"] = controller[f"qos/{measure}_rate"] = rate
    victim = pool.create("latency", other_disk)
    job = victim.start_load("--rate 10 --seconds 1000000")
    figure = repeat("lpns with buckets and window", lambda: lpns(controller, "read", 32))
    assert job.running() and victim.stat("commands"), "the latency tenant was not active"
    job.kill("TERM")
    job.finish()
    return figure


def added_by_upi(host):
    """A volume needs a disk that keeps data. What the copying costs cancels out."""
    disk = null_disk(host, "kept", partitions=9, memory_backed=1)
    pool = Pool(host, "kept", disk)
    pool.format_and_assemble([f"{disk}{n}" for n in range(2, 10)])
    pool["upi/add_volume"] = f"volume {VOLUME_MIB}M"
    figures = []
    for name, namespace in ("partition", f"{disk}1"), ("volume", "upi:volume"):
        controller = pool.create("throughput", namespace)
        controller.load(f"--depth 32 --read-percent 0 --sequential --count {VOLUME_MIB << 8}")
        figures.append(repeat(f"lpns, a {name} in memory", lambda: lpns(controller, "read", 32)))
    return spread([volume - plain for plain, volume in zip(*(f["runs"] for f in figures))])


def measure(host):
    disk = null_disk(host, "empty", partitions=2)
    pool = Pool(host, "empty", disk)
    figures = {"floor": each_case("floor", lambda *case: floor(host, f"{disk}1", *case)),
               "fio": each_case("fio", lambda *case: fio(host, f"{disk}1", *case))}
    controller = pool.create("throughput", f"{disk}1")
    figures["lpns"] = each_case("lpns", lambda *case: lpns(controller, *case))
    figures["lpns with policy"] = with_policy(pool, controller, f"{disk}2")
    figures["added by UPI"] = added_by_upi(host)
    return figures


def draw(figures):
    figure, axes = plot.panels(2, "Instructions for a 4 KiB command (emulated)")
    for panel, depth in zip(axes, (32, 1)):
        plot.bars(panel, {f"{name}, {op}": figures[name][f"{op}, depth {depth}"]
                          for op in ("read", "write") for name in ("floor", "lpns", "fio")})
        panel.set_title(f"depth {depth}")
    plot.save(figure, "cost.png")


def main():
    with counting_host("cost") as host:
        figures = measure(host)
    draw(figures)

    results = Results()
    least, plain = (figures[name]["read, depth 32"]["median"] for name in ("floor", "lpns"))
    policy, upi = (figures[name]["median"] for name in ("lpns with policy", "added by UPI"))
    results.check(plain <= 1.5 * least, f"a read costs {plain / least:.2f} times the floor")
    results.check(policy <= 1.1 * plain, f"buckets and window add {policy / plain - 1:.1%}")
    results.check(upi <= 0.25 * plain, f"a UPI read costs {1 + upi / plain:.2f} times a plain one")
    return results.save("cost", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
