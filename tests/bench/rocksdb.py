# SPDX-License-Identifier: GPL-2.0
"""RocksDB's random reads in a KVM guest, beside a writer on the flash model."""

import json
import re
import sys

from emu.guest import Guest
from flash_rig import PATIENCE, SECONDS, WRITER, flash_rig
from results import Results

MODEL = "small"
# Enough for the guest's partition.
KEPT_MIB = 200
# The target, as a multiple of what a read takes alone.
TARGET_FACTOR = 2
DB_BENCH = ("db_bench --db=/run/disk/db --num=40000 --value_size=1000 --compression_type=none "
            "--seed=1 --progress_reports=0")
# Each Get reads one block from the SSD.
READS = ("--benchmarks=readrandom,readrandom --use_existing_db --readonly --use_direct_reads "
         f"--cache_size=0 --histogram --duration={round(SECONDS)}")


def fill(guest):
    guest.load_nvme()
    guest.run(f"""
        mkfs.ext4 -q -E nodiscard,lazy_itable_init=0,lazy_journal_init=0 /dev/nvme0n1
        mkdir /run/disk; mount /dev/nvme0n1 /run/disk
        {DB_BENCH} --benchmarks=fillseq,compact --disable_wal; sync""", 900)


def measure(guest, neighbour, name):
    """The first of the two rounds is the warm-up. `neighbour` is its controller, or None."""
    if neighbour:
        writer = neighbour.start_load(f"--depth 32 {WRITER} --seconds 1000000 --timeline 1")
    output = guest.run(f"{DB_BENCH} {READS}", PATIENCE * 3 * SECONDS)
    row = {"mean_us": float(re.findall(r"Average: ([\d.]+)", output)[-1]),
           "p99_us": float(re.findall(r"P99: ([\d.]+)", output)[-1]), "neighbour_iops": 0}
    if neighbour:
        writer.kill("TERM")
        row["neighbour_iops"] = rate_beside_reads(json.loads(writer.finish()))
    print(f"      {name}: a Get takes {row['mean_us']:,.0f} us, p99 {row['p99_us']:,.0f} us; "
          f"neighbour {row['neighbour_iops']:,.0f} IOPS", flush=True)
    return row


def rate_beside_reads(report):
    """The median of the writer's slowest seconds, since it runs free before and after the reads."""
    commands = sorted(second["commands"] for second in report["timeline"][:-1])
    return commands[round(SECONDS)]


def totals(controller):
    return controller.stat("commands"), controller.stat("held_ns") + controller.stat("device_ns")


def main():
    results = Results()
    with flash_rig("rocksdb", MODEL, parameters=f"kept_mib={KEPT_MIB}") as bench:
        bench.renew(tenants=False)
        database = bench.pool.create("latency", bench.partition(1))
        neighbour = bench.pool.create("throughput", bench.partition(2))
        guest = Guest(bench.host, [database]).boot()
        fill(guest)

        before = totals(database)
        rows = {"alone": measure(guest, None, "alone")}
        commands, total_ns = (now - then for now, then in zip(totals(database), before))
        idle_us, read_us = rows["alone"]["mean_us"], total_ns / commands / 1000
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
