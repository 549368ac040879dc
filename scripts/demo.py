# SPDX-License-Identifier: GPL-2.0
"""Two KVM guests share one emulated SSD, without lpns's throttle and with it."""

import json
import sys
import time
from typing import Any

from emu.guest import Guest
from emu.host import Host, accelerator, cpus_for_guests
from emu.kernel import TOP, Kernel
from emu.model import Modelled, control
from emu.shell import CommandFailed, MachineLost, wait_until
from emu.ssd import Ssd
from emu.sysfs import Pool, load_module

# 100 IOPS. From about 200, the nested guests can use up the host's one emulated CPU, and the
# neighbour then no longer keeps its queue full.
SSD = Modelled(servers=8, delay_ms=80, threads=256)
# The latency guest's target, as a multiple of what lpns measures for it alone.
TARGET_FACTOR = 1.3
NEIGHBOUR_DEPTH = 128
SECONDS = 20
REQUIRED_CUT = 5

FIO = ("fio --name=demo --filename=/dev/nvme0n1 --direct=1 --ioengine=libaio --rw=randread "
       "--bs=4k --time_based --output-format=json --lat_percentiles=1")
# A nested guest reads fio and its libraries through two emulators.
START_SECONDS = 300
STARTED = time.monotonic()


def progress(message: str) -> None:
    print(f"[{time.monotonic() - STARTED:4.0f} s] {message}", flush=True)


def reads_done(guest: Guest) -> tuple[int, float]:
    """The guest's count of completed reads, and its clock."""
    counters, uptime = guest.run("cat /sys/block/nvme0n1/stat /proc/uptime").splitlines()
    return int(counters.split()[0]), float(uptime.split()[0])


def measure(victim: Guest, neighbour: Guest) -> tuple[Any, float]:
    """The victim's latencies, and the neighbour's IOPS while they were taken."""
    job = victim.start(f"{FIO} --iodepth=1 --ramp_time=2 --runtime={SECONDS}")
    idle = reads_done(victim)[0]
    wait_until(lambda: reads_done(victim)[0] > idle + 2, "fio to start", START_SECONDS)
    time.sleep(2)
    before, start = reads_done(neighbour)
    time.sleep(SECONDS - 2)
    after, end = reads_done(neighbour)
    return json.loads(job.finish())["jobs"][0]["read"]["lat_ns"], (after - before) / (end - start)


def run(host: Host) -> dict[str, tuple[Any, float]]:
    progress("loading lpns.ko, and making a pool and two controllers")
    partitions = host.partition("/dev/nvme0n1", [256, 256])
    load_module(host)
    pool = Pool(host, "ssd0", "/dev/nvme0n1")

    guests, controllers = [], []
    for slot, kind in enumerate(["latency", "throughput"]):
        progress(f"booting the {kind} guest")
        controllers.append(pool.create(kind, partitions[slot]))
        guests.append(Guest(host, controllers[-1:], slot).boot())
        guests[-1].load_nvme()
    victim, neighbour = guests

    model = control(host)
    model.servers, model.read_us = SSD.servers, SSD.delay_ms * 1000
    progress("fio in the latency guest, alone")
    results = {"alone": measure(victim, neighbour)}

    total_ns = controllers[0].stat("device_ns") + controllers[0].stat("held_ns")
    target_us = round(TARGET_FACTOR * total_ns / controllers[0].stat("commands") / 1000)
    progress(f"setting its latency_target_us to {target_us}")
    controllers[0]["latency_target_us"] = target_us

    progress(f"starting fio at depth {NEIGHBOUR_DEPTH} in the other guest")
    idle = reads_done(neighbour)[0]
    neighbour.start(f"{FIO} --iodepth={NEIGHBOUR_DEPTH} --runtime=3600")
    wait_until(lambda: reads_done(neighbour)[0] > idle + NEIGHBOUR_DEPTH, "the neighbour to start",
               START_SECONDS)
    for throttle in "off", "window":
        progress(f"fio in both, throttle {throttle}")
        pool["throttle"] = throttle
        results[f"neighbour, throttle {throttle}"] = measure(victim, neighbour)
    return results


def main() -> int:
    progress("building lpns.ko and booting the emulated host "
             f"({'with KVM' if accelerator() == 'kvm' else 'in software: no nested KVM here'})")
    try:
        with Host(Kernel("6.12"), [Ssd((SSD,))], TOP / "build/logs/demo",
                  cpus_for_guests(2), parallel=True) as host:
            results = run(host)
    except (CommandFailed, MachineLost, TimeoutError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 1

    print(f"\n4 KiB random reads on an emulated SSD ({SSD.servers} servers of {SSD.delay_ms} ms), "
          f"target {TARGET_FACTOR} times the latency alone\n")
    print(f"{'latency guest, depth 1':<28}{'mean ms':>9}{'p99 ms':>9}{'neighbour IOPS':>16}")
    for case, (latency, iops) in results.items():
        print(f"{case:<28}{latency['mean'] / 1e6:>9.1f}"
              f"{latency['percentile']['99.000000'] / 1e6:>9.1f}{iops:>16.0f}")

    _, unprotected, protected = (latency["mean"] for latency, _ in results.values())
    print(f"\nThe throttle cut the mean latency {unprotected / protected:.1f}-fold.")
    if unprotected / protected < REQUIRED_CUT:
        print(f"demo: that is under {REQUIRED_CUT}-fold; is this machine busy?", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
