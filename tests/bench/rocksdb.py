# SPDX-License-Identifier: GPL-2.0
"""Three KVM guests with RocksDB that read and write, by themselves and beside a bulk writer.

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
from flash_rig import WRITER, flash_rig, unexpected_warnings
from results import Results
from rig import logs
from tracing import TRACING

GUESTS = 3
# The data that is kept covers the guests' partitions.
MODEL = "model=small read_us=3200 program_us=28000 overhead_us=100 kept_mib=400"
SECONDS = 40
IMAGE_MIB = 64
# The target, as a multiple of what a read takes with no bulk writer.
TARGET_FACTOR = 1.5
DB_BENCH = ("db_bench --num=4000 --value_size=1000 --compression_type=none --seed=1 "
            "--progress_reports=0")
# Each Get reads from the SSD. Ten Puts a second are each made durable, which fills a memtable every
# six seconds, and every fourth of those starts a compaction of the whole database.
WORK = ("--db=/run/disk/db --benchmarks=readwhilewriting --use_existing_db --use_direct_reads "
        "--use_direct_io_for_flush_and_compaction --cache_size=0 --bloom_bits=10 --sync "
        "--write_buffer_size=65536 --benchmark_write_rate_limit=10240 --histogram "
        f"--duration={SECONDS} --ops_between_duration_checks=10")
EVENTS = " ".join(f"{TRACING}/events/lpns/lpns_{name}/enable" for name in ("fetch", "complete"))
# Prints each controller's mean read as lpns measures it, and the part of that before it went to the
# SSD, in nanoseconds. A scout has no queue.
MEAN_READS = r"""
    $reads{$2} = $1 && $3 eq "read" if /lpns_fetch: \S+ queue=(\d+) io=(\S+) op=(\w+)/;
    $count{$1}++, $ns{$1} += $3 + $4, $held{$1} += $3
        if /lpns_complete: (\S+) \S+ io=(\S+) .*held_ns=(\d+) device_ns=(\d+)/ && $reads{$2};
    END { print $ns{$_} / $count{$_}, " ", $held{$_} / $count{$_}, "\n" for keys %count }"""


def make_image(folder):
    """A file system with the database on it. This would take an emulated guest far longer."""
    (folder / "root").mkdir()
    subprocess.run(f"{DB_BENCH} --db=root/db --benchmarks=fillseq,compact --disable_wal && "
                   f"/sbin/mkfs.ext4 -q -b 4096 -d root image {IMAGE_MIB}M && "
                   "fallocate --dig-holes image", shell=True, check=True, cwd=folder,
                   capture_output=True)
    return folder / "image"


def measure(host, guests, neighbour, name):
    """`neighbour` is the bulk writer's controller, or None. The figures are the worst guest's."""
    if neighbour:
        writer = neighbour.start_load(f"--depth 32 {WRITER} --seconds 1000000 --timeline 1")
    host.run(f"echo >{TRACING}/trace; echo 1 | tee {EVENTS}")
    outputs = [job.finish(600) for job in [guest.start(f"{DB_BENCH} {WORK}") for guest in guests]]
    host.run(f"echo 0 | tee {EVENTS}")
    neighbour_iops = 0
    if neighbour:
        writer.kill("TERM")
        neighbour_iops = rate_beside_reads(json.loads(writer.finish()))
    reads = host.run(f"perl -ne '{MEAN_READS}' {TRACING}/trace", 600).splitlines()
    assert len(reads) == GUESTS
    read_ns, held_ns = max(tuple(map(float, line.split())) for line in reads)

    def worst(pattern):
        return max(float(re.search(f"per read:.*?{pattern}([\\d.]+)", output, re.S)[1])
                   for output in outputs)

    row = {"mean_us": worst("Average: "), "p99_us": worst("P99: "),
           "read_us": read_ns / 1000, "held_us": held_ns / 1000, "neighbour_iops": neighbour_iops}
    print(f"      {name}: a Get takes {row['mean_us']:,.0f} us, p99 {row['p99_us']:,.0f} us; "
          f"a read {row['read_us']:,.0f} us, of which {row['held_us']:,.0f} in lpns; "
          f"neighbour {neighbour_iops:,.0f} IOPS", flush=True)
    return row


def rate_beside_reads(report):
    """The median of the writer's slowest seconds, since it runs free before and after the reads."""
    commands = sorted(second["commands"] for second in report["timeline"][:-1])
    return commands[SECONDS // 2]


def boot_guests(bench):
    image = make_image(bench.host.scratch)
    guests = []
    for slot in range(GUESTS):
        partition = bench.partition(slot + 1)
        bench.host.run(f"dd if={image} of={partition} bs=64k oflag=direct conv=sparse", 600)
        guests.append(Guest(bench.host, [bench.pool.create("latency", partition)], slot).boot())
        guests[-1].load_nvme()
        guests[-1].run("mkdir /run/disk; mount -t ext4 /dev/nvme0n1 /run/disk; db_bench --version",
                       600)
    return guests


def main():
    results = Results()
    host = Host(Kernel("6.12"), [], logs("rocksdb"), cpus_for_guests(), parallel=True)
    with flash_rig(host, MODEL, GUESTS + 1) as bench:
        load_module(host)
        host.run(f"grep -qw tracefs /proc/mounts || mount -t tracefs none {TRACING}; "
                 f"echo 16384 >{TRACING}/buffer_size_kb")
        bench.renew(tenants=False)
        guests = boot_guests(bench)
        writer = bench.pool.create("throughput", bench.partition(GUESTS + 1))

        rows = {}
        for suffix, neighbour in ("", None), (", a writer", writer):
            for name, throttle in ("throttle off", "off"), ("nothing set", "window"):
                bench.pool["throttle"] = throttle
                rows[name + suffix] = measure(host, guests, neighbour, name + suffix)
            on, off = (rows[name + suffix]["mean_us"] for name in ("nothing set", "throttle off"))
            results.check(on <= 1.1 * off, f"nothing set{suffix}: a Get takes {on:,.0f} us, and "
                                           f"{off:,.0f} with the throttle off")

        target_us = round(TARGET_FACTOR * rows["throttle off"]["read_us"])
        for guest in guests:
            guest.controllers[0]["latency_target_us"] = target_us
        row = rows[f"target {target_us} us, a writer"] = measure(host, guests, writer, "a target")
        results.check(row["read_us"] <= 1.05 * target_us,
                      f"a read takes {row['read_us']:,.0f} us, for a target of {target_us:,}")
        # A flush waits for a program, so it cannot meet a target that suits the reads.
        for line in unexpected_warnings(host):
            results.check("its flushes take" in line, line)
    return results.save("rocksdb", "emulated", rows)


if __name__ == "__main__":
    sys.exit(main())
