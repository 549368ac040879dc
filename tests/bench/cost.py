# SPDX-License-Identifier: GPL-2.0
"""Instructions for a 4 KiB command on null_blk: lpns with its tenant, the floor, and io_uring.

The host has two CPUs. The tenant polls on one, as fio does, and the poller has the other. In the
case "interrupts" the tenant waits for those instead, and in "one CPU" it also shares its CPU.

The realistic case has a host of its own, with four CPUs, and leaves every setting as it comes.
"""

import contextlib
import json
import sys

import plot
from counter import counting_host, instructions, instructions_of, null_disk, stopped_load
from emu.shell import wait_until
from emu.sysfs import LOAD, Pool
from results import REPEATS, Results, show, spread

CASES = [(op, depth) for depth in (32, 1) for op in ("read", "write")]
PATHS = ("floor", "lpns", "lpns, cached requests", "lpns, interrupts", "lpns, one CPU", "io_uring",
         "fio")
FLOOR_COMMANDS = 32000
VOLUME_MIB = 16
# These limits are all in force, and none is ever reached.
LIMITS = {"iops": 10 ** 9, "bps": 2 ** 40}
OMEGA = 256
REALISTIC_CPUS = 4
BUFFER_PAGES = 1 << 18
MIXED = "--min-size 4k --size 64k"


def floor(host, disk, op, depth, mixed=False):
    return int(host.run(f"""
        insmod {host.modules}/lpns-floor.ko device={disk} depth={depth} \
            batches={FLOOR_COMMANDS // depth} write={int(op == "write")} mixed={int(mixed)}
        cat /sys/module/lpns_floor/parameters/elapsed_ns
        rmmod lpns_floor""")) / FLOOR_COMMANDS


def fio(host, disk, op, depth):
    batch = (depth + 1) // 2
    report = json.loads(host.run(
        f"fio --name=cost --filename={disk} --direct=1 --rw=rand{op} --bs=4k --ioengine=io_uring "
        f"--hipri --fixedbufs --registerfiles --iodepth={depth} --iodepth_batch_submit={batch} "
        f"--iodepth_batch_complete_min={batch} --iodepth_batch_complete_max={batch} "
        "--norandommap --gtod_reduce=1 --time_based --runtime=100ms --output-format=json"))
    return 1e9 / report["jobs"][0][op]["iops"]


def load_options(op, depth):
    return f"--depth {depth} --read-percent {100 * (op == 'read')}"


def lpns(controller, op, depth):
    return instructions(controller, f"--poll {load_options(op, depth)}")


def same_program(host, disk, op, depth):
    """lpns-load's own loop, with all its timing, over polled io_uring."""
    return instructions_of(host, f"{LOAD} --poll {load_options(op, depth)} {disk}")


def repeat(name, measure):
    figure = spread([measure() for _ in range(REPEATS)])
    print(f"      {name}: {show(figure)}", flush=True)
    return figure


def each_case(name, measure):
    return {f"{op}, depth {depth}": repeat(f"{name}, {op}, depth {depth}",
                                           lambda: measure(op, depth)) for op, depth in CASES}


@contextlib.contextmanager
def policy_in_force(pool, controller, other_disk):
    """The window is in force only while a latency tenant is active."""
    pool["omega"] = OMEGA
    for measure, rate in LIMITS.items():
        pool[f"limits/{measure}"] = controller[f"qos/{measure}_rate"] = rate
    victim = pool.create("latency", other_disk)
    job = victim.start_load("--rate 10 --seconds 1000000")
    yield
    assert job.running() and victim.stat("commands"), "the latency tenant was not active"
    job.kill("TERM")
    job.finish()
    victim.remove()
    for measure in LIMITS:
        pool[f"limits/{measure}"] = controller[f"qos/{measure}_rate"] = 0


def with_cached_requests(host):
    """The tenant runs on the CPU of its hardware queue, and its poller on the other."""
    disk = null_disk(host, "queues", partitions=1, poll_queues=2)
    pool = Pool(host, "queues", disk)
    controller = pool.create("latency", f"{disk}1")
    job = stopped_load(controller)
    queue = int(host.run(f"kill -CONT {job.pid}; sleep 0.01; "
                         f"cat {controller.path}/stats/queue1/hwq"))
    job.kill("TERM")
    job.finish()
    cpu = int(host.read(f"/sys/block/queues/mq/{queue - 1}/cpu_list"))
    pool["poll_cpus"] = 1 - cpu
    command = f"taskset -c {cpu} {LOAD} --poll {controller.uuid}"
    return each_case("lpns, cached requests",
                     lambda *case: instructions_of(host, f"{command} {load_options(*case)}"))


def reads_and_time(disk):
    """A command that prints the reads that `disk` has done, and the time in nanoseconds."""
    return (f"read reads _ </sys/block/{disk.removeprefix('/dev/')}/stat; "
            "{ read _; read _; read _ _ now _; } </proc/timer_list; echo $reads $now")


@contextlib.contextmanager
def realistic_tenants(host, disk, options=""):
    """A latency and a throughput tenant flood `disk`, with interrupts and 1 GiB of buffers each."""
    pool = Pool(host, "realistic", disk)
    tenants = [pool.create(kind, f"{disk}{number}")
               for number, kind in enumerate(["latency", "throughput"], 1)]
    options += f" --depth 32 --memory {BUFFER_PAGES * 4}k --seconds 1000000"
    jobs = [tenant.start_load(options) for tenant in tenants]
    for tenant in tenants:
        wait_until(lambda: host.run("sleep 0.1") or tenant.stat("pinned_pages") >= BUFFER_PAGES,
                   "the buffers to be pinned", 900)
    host.run("sleep 0.5", 300)
    yield tenants
    assert tenants[0]["isolation"] == "full" and pool["throttle"] == "window"
    for job, tenant in zip(jobs, tenants):
        job.kill("TERM")
        job.finish(300)
        tenant.remove()
    pool.remove()


def realistic(host):
    def one_run():
        count = reads_and_time(disk)
        first, begin, last, end = map(int, host.run(f"{count}; sleep 0.2; {count}", 300).split())
        return (end - begin) / (last - first)

    disk = null_disk(host, "empty", partitions=2, poll_queues=host.cpus)
    figures = {"floor, mixed sizes": repeat("floor, mixed sizes",
                                            lambda: floor(host, f"{disk}1", "read", 32, True))}
    for name, options in ("realistic", ""), ("realistic, mixed sizes", MIXED):
        with realistic_tenants(host, disk, options) as tenants:
            before = [tenant.stat("commands") for tenant in tenants]
            figures[name] = repeat(name, one_run)
            done = [tenant.stat("commands") - count for tenant, count in zip(tenants, before)]
            figures[name]["latency_tenants_share"] = done[0] / sum(done)
            print(f"      the latency tenant sent {done[0] / sum(done):.0%} of those")
    return figures


def added_by_upi(host):
    """A volume needs a disk that keeps data. What the copying costs cancels out."""
    disk = null_disk(host, "kept", partitions=9, memory_backed=1)
    pool = Pool(host, "kept", disk)
    pool["poll_cpus"] = 1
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
    pool["poll_cpus"] = 1
    figures = {"floor": each_case("floor", lambda *case: floor(host, f"{disk}1", *case)),
               "fio": each_case("fio", lambda *case: fio(host, f"{disk}1", *case)),
               "io_uring": each_case("io_uring",
                                     lambda *case: same_program(host, f"{disk}1", *case))}
    controller = pool.create("throughput", f"{disk}1")
    figures["lpns"] = each_case("lpns", lambda *case: lpns(controller, *case))
    with policy_in_force(pool, controller, f"{disk}2"):
        figures["lpns with policy"] = repeat("lpns with buckets and window",
                                             lambda: lpns(controller, "read", 32))
    for name, cpu in ("lpns, interrupts", 1), ("lpns, one CPU", 0):
        pool["poll_cpus"] = cpu
        figures[name] = each_case(name, lambda *case: instructions(controller, load_options(*case)))
    figures["lpns, cached requests"] = with_cached_requests(host)
    figures["added by UPI"] = added_by_upi(host)
    return figures


def draw(figures):
    figure, axes = plot.panels(2, "Instructions for a 4 KiB read (emulated)")
    for panel, depth in zip(axes, (32, 1)):
        plot.bars(panel, {name: figures[name][f"read, depth {depth}"] for name in PATHS})
        panel.set_title(f"depth {depth}")
    plot.save(figure, "cost.png")


def main():
    with counting_host("cost", cpus=2) as host:
        figures = measure(host)
    with counting_host("cost-realistic", cpus=REALISTIC_CPUS) as host:
        figures |= realistic(host)
    draw(figures)

    results = Results()
    deep, shallow = ({name: figures[name][f"read, depth {depth}"]["median"] for name in PATHS}
                     for depth in (32, 1))
    policy, upi, usual, mixed, mixed_floor = (figures[name]["median"] for name in (
        "lpns with policy", "added by UPI", "realistic", "realistic, mixed sizes",
        "floor, mixed sizes"))
    plain, least = deep["lpns"], deep["floor"]
    for goal, cost, what in ((1.35, usual, "a realistic read"),
                             (1.25, deep["lpns, interrupts"], "one tenant's, with interrupts,"),
                             (1.3, plain, "one that polls"),
                             (1.4, policy, "the same with buckets and window")):
        results.check(cost <= goal * least, f"{what} costs {cost / least:.2f} times the floor")
    print(f"      realistic reads of mixed sizes cost {mixed / mixed_floor:.2f} times their floor")
    results.check(shallow["lpns"] < shallow["fio"],
                  f"at depth 1 it costs {shallow['lpns'] / shallow['fio']:.2f} times what fio's "
                  f"does, and {shallow['lpns'] / shallow['io_uring']:.2f} times what the same "
                  "program's does on io_uring")
    results.check(upi <= 0.25 * plain, f"a UPI read costs {1 + upi / plain:.2f} times a plain one")
    return results.save("cost", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
