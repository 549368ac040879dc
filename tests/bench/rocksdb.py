# SPDX-License-Identifier: GPL-2.0
"""RocksDB's random reads in a KVM guest, beside a writer on the flash model.

A guest is too slow in a host that counts instructions. So this runs in real time, on the model
"small" slowed tenfold.
"""

import json
import re
import subprocess
import sys

from emu.guest import Guest
from emu.host import Host, cpus_for_guests
from emu.kernel import Kernel
from emu.sysfs import load_module
from flash_rig import WRITER, flash_rig
from results import Results
from rig import logs

# The data that is kept covers the guest's partition.
MODEL = "model=small read_us=3200 program_us=28000 overhead_us=100 kept_mib=200"
SECONDS = 10
IMAGE_MIB = 40
# The target, as a multiple of what a read takes alone.
TARGET_FACTOR = 2
DB_BENCH = ("db_bench --num=20000 --value_size=1000 --compression_type=none --seed=1 "
            "--progress_reports=0")
# Each Get reads one block from the SSD.
READS = ("--db=/run/disk/db --benchmarks=readrandom,readrandom --use_existing_db --readonly "
         f"--use_direct_reads --cache_size=0 --histogram "
         f"--duration={SECONDS} --ops_between_duration_checks=10")


def make_image(folder):
    """A file system with the database on it. This would take the emulated guest far longer."""
    (folder / "root").mkdir()
    subprocess.run(f"{DB_BENCH} --db=root/db --benchmarks=fillseq,compact --disable_wal && "
                   f"/sbin/mkfs.ext4 -q -b 4096 -d root image {IMAGE_MIB}M", shell=True, check=True,
                   cwd=folder, capture_output=True)
    return folder / "image"


def measure(guest, neighbour, name):
    """The first of the two rounds is the warm-up. `neighbour` is its controller, or None.

    `read_us` is the mean of both rounds as lpns measures it, without the guest's own time.
    """
    [database] = guest.controllers
    if neighbour:
        writer = neighbour.start_load(f"--depth 32 {WRITER} --seconds 1000000 --timeline 1")
    before = totals(database)
    output = guest.run(f"{DB_BENCH} {READS}", 600)
    commands, total_ns = (now - then for now, then in zip(totals(database), before))
    row = {"mean_us": float(re.findall(r"Average: ([\d.]+)", output)[-1]),
           "p99_us": float(re.findall(r"P99: ([\d.]+)", output)[-1]),
           "read_us": total_ns / commands / 1000, "neighbour_iops": 0}
    if neighbour:
        writer.kill("TERM")
        row["neighbour_iops"] = rate_beside_reads(json.loads(writer.finish()))
    print(f"      {name}: a Get takes {row['mean_us']:,.0f} us, p99 {row['p99_us']:,.0f} us; "
          f"its read {row['read_us']:,.0f} us; neighbour {row['neighbour_iops']:,.0f} IOPS",
          flush=True)
    return row


def rate_beside_reads(report):
    """The median of the writer's slowest seconds, since it runs free before and after the reads."""
    commands = sorted(second["commands"] for second in report["timeline"][:-1])
    return commands[SECONDS]


def totals(controller):
    return controller.stat("commands"), controller.stat("held_ns") + controller.stat("device_ns")


def main():
    results = Results()
    host = Host(Kernel("6.12"), [], logs("rocksdb"), cpus_for_guests(), parallel=True)
    with flash_rig(host, MODEL) as bench:
        load_module(bench.host)
        bench.host.run(f"dd if={make_image(bench.host.scratch)} of={bench.partition(1)} bs=1M "
                       "oflag=direct")
        bench.renew(tenants=False)
        database = bench.pool.create("latency", bench.partition(1))
        neighbour = bench.pool.create("throughput", bench.partition(2))
        guest = Guest(bench.host, [database]).boot()
        guest.load_nvme()
        guest.run("mkdir /run/disk; mount -t ext4 /dev/nvme0n1 /run/disk")

        rows = {"alone": measure(guest, None, "alone")}
        idle_us, read_us = rows["alone"]["mean_us"], rows["alone"]["read_us"]
        target_us = round(TARGET_FACTOR * read_us)
        for name, throttle, us in [("throttle off", "off", 0), ("nothing set", "window", 0),
                                   (f"target {target_us} us", "window", target_us)]:
            bench.pool["throttle"] = throttle
            database["latency_target_us"] = us
            rows[name] = measure(guest, neighbour, name)

    # A Get also spends time in the guest, which no target covers.
    for name, most in [("nothing set", 1.25 * idle_us),
                       (f"target {target_us} us", 1.05 * (target_us + idle_us - read_us))]:
        results.check(rows[name]["mean_us"] <= most,
                      f"{name}: {rows[name]['mean_us']:,.0f} us, at most {most:,.0f}")
    return results.save("rocksdb", "emulated", rows)


if __name__ == "__main__":
    sys.exit(main())
