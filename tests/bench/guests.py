# SPDX-License-Identifier: GPL-2.0
"""fio in one KVM guest that reaches the same disk through lpns and through QEMU's own devices.

Every path gets the same two CPUs: one for the vCPU, and one for the poller or QEMU's other threads.
"""

import itertools
import json
import re
import sys

import plot
from emu.guest import Guest
from results import REPEATS, show, spread
from rig import comparison_rig

GOALS = {1: 2, 32: 4}       # by depth: how many times the best other path's IOPS
SECONDS = 2
RAMP = "300ms"
FIO = "fio --thread --direct=1 --ioengine=libaio --rw=randread --bs=4k --norandommap --time_based"
FIRST_SLOT = 8
ENGINES = "native", "io_uring"
POLL_NS = 0, 32768          # off, and an iothread's default
CEILING = "no device"


def cpus(host):
    """The CPU that serves the disks, and that of the vCPU."""
    last = int(re.split("[-,]", host.guest_cpus())[-1])
    return last - 1, last


def backend(name, disk, engine):
    return ["--blockdev", f"host_device,node-name={name},filename={disk},aio={engine},"
            "cache.direct=on,locking=off"]


def iothread(name, poll_ns):
    return ["--object", f"iothread,id=thread-{name},poll-max-ns={poll_ns}"]


def other_paths(host, disk):
    """Yields each one's name, the device that QEMU gets, and what else QEMU needs for it."""
    for number, (engine, poll_ns) in enumerate(itertools.product(ENGINES, POLL_NS)):
        name, setting = f"disk{number}", f"{engine}, {'polling' if poll_ns else 'no polling'}"
        own = [*backend(name, disk, engine), *iothread(name, poll_ns)]
        yield f"virtio-blk, {setting}", f"virtio-blk-pci,drive={name},iothread=thread-{name}", own

        socket = f"{host.run_dir}/{name}.socket"
        host.start(f"taskset -c {cpus(host)[0]} qemu-storage-daemon {' '.join(own)} "
                   f"--export vhost-user-blk,id={name},"
                   f"node-name={name},iothread=thread-{name},addr.type=unix,addr.path={socket}")
        host.run(f"timeout 60 sh -c 'until [ -S {socket} ]; do sleep 0.2; done'")
        yield (f"vhost-user-blk, {setting}", f"vhost-user-blk-pci,chardev={name},num-queues=1",
               ["-chardev", f"socket,id={name},path={socket}"])

    for number, (engine, notify) in enumerate(itertools.product(ENGINES, ("on", "off"))):
        name = f"nvme{number}"
        yield (f"QEMU NVMe, {engine}, ioeventfd {notify}",
               f"nvme,drive={name},serial={name},ioeventfd={notify}", backend(name, disk, engine))


def boot(bench):
    """Returns the guest, and its disks by the name of their path."""
    args = ["-object", "memory-backend-memfd,id=ram,size=512M,share=on",
            "-machine", "memory-backend=ram"]
    names = {}
    for slot, (name, device, more) in enumerate(other_paths(bench.host, bench.partition(1)),
                                                FIRST_SLOT):
        args += [*more, "-device", f"{device},addr={slot:x}"]
        names[slot] = name
    bench.renew(tenants=False)
    serving, running = cpus(bench.host)
    bench.pool["poll_cpus"] = serving
    guest = Guest(bench.host, [bench.pool.create("throughput", bench.partition(1))],
                  qemu_args=args)
    bench.cleanup.callback(guest.kill)
    listing = guest.boot().run(f"""
        modprobe -a nvme virtio_blk
        until [ $(ls /sys/block | wc -l) -gt {len(names)} ]; do sleep 0.5; done
        for disk in /sys/block/*; do echo none >$disk/queue/scheduler; done
        readlink /sys/block/*""")
    [vcpu] = guest.qmp("query-cpus-fast")
    bench.host.run(f"taskset -a -p -c {serving} {guest.qemu.pid}; "
                   f"taskset -p -c {running} {vcpu['thread-id']}")
    slots = sorted(re.findall(r"0000:00:(\w\w)\.0/.*/(\w+)$", listing, re.MULTILINE))
    return guest, {names.get(int(slot, 16), "lpns"): f"/dev/{disk}" for slot, disk in slots}


def own_null_disk(guest):
    """A disk inside the guest that ends each read as it is submitted. No path can beat it."""
    guest.run("modprobe null_blk irqmode=0 no_sched=1")
    guest.wait_for_disks("/dev/nullb0")
    return "/dev/nullb0"


def measure(guest, disks):
    """One fio runs all the jobs of a repeat, one after another."""
    jobs = list(itertools.product(GOALS, disks))
    command = (f"{FIO} --ramp_time={RAMP} --runtime={SECONDS} --output-format=json " +
               " ".join(f"--name=job --stonewall --iodepth={depth} --filename={disks[name]}"
                        for depth, name in jobs))
    repeats = [json.loads(guest.run(command, 600))["jobs"] for _ in range(REPEATS)]
    figures = {depth: {} for depth in GOALS}
    for (depth, name), *reports in zip(jobs, *repeats):
        figures[depth][name] = spread([report["read"]["iops"] for report in reports])
        print(f"      depth {depth}, {name}: {show(figures[depth][name])} IOPS")
    return figures


def exits(bench, guest, disk, depth):
    """VM exits for each read, by the host's counts of both while fio is in its stride."""
    stat = f"/sys/class/block/$(basename $(realpath {bench.disk}))/stat"
    sample = "read reads _ <$stat; read exits </sys/kernel/debug/kvm/exits; echo $reads $exits"
    job = guest.start(f"{FIO} --runtime=1000 --name=job --iodepth={depth} --filename={disk}")
    reads, before, reads_later, after = map(int, bench.host.run(f"""
        stat={stat}; read first _ <$stat
        until read reads _ <$stat; [ $reads -gt $((first + 200)) ]; do sleep 0.2; done
        {sample}; sleep {SECONDS}; {sample}""").split())
    job.kill("TERM")
    job.wait()
    return (after - before) / (reads_later - reads)


def best_of_each(figures):
    """The names of the settings at which each kind of device does best, the fastest first."""
    ranked = sorted(figures, key=lambda name: figures[name]["median"])
    return sorted({name.partition(",")[0]: name for name in ranked}.values(),
                  key=ranked.index, reverse=True)


def main():
    with comparison_rig("guests", 1, guests=True) as bench:
        guest, disks = boot(bench)
        figures = measure(guest, disks | {CEILING: own_null_disk(guest)})
        ceilings = {depth: figures[depth].pop(CEILING) for depth in GOALS}
        for depth in GOALS:
            for name in best_of_each(figures[depth]):
                each = figures[depth][name]["exits"] = exits(bench, guest, disks[name], depth)
                print(f"      depth {depth}, {name}: {each:.2f} VM exits a read", flush=True)

    figure, axes = plot.panels(len(GOALS), f"IOPS of a guest, at each path's best ({bench.taken})")
    for panel, (depth, goal) in zip(axes, GOALS.items()):
        best = {name.partition(",")[0]: figures[depth][name]
                for name in best_of_each(figures[depth])}
        plot.bars(panel, best)
        panel.set_title(f"depth {depth}")
        ours, peer = best.pop("lpns"), next(iter(best))
        times = ours["median"] / best[peer]["median"]
        most = ceilings[depth]["median"] / best[peer]["median"]
        bench.check(times >= goal, f"depth {depth}: {times:.2f} times the IOPS of {peer}; "
                                   f"with {CEILING} at all, the guest has {most:.2f} times")
        figures[depth][CEILING] = ceilings[depth]
    plot.save(figure, "guests.png")
    return bench.save("guests", bench.taken, figures)


if __name__ == "__main__":
    sys.exit(main())
