# SPDX-License-Identifier: GPL-2.0
"""UPI on the real module, over eight units that each have one die of the flash model "small".

The first case has a pool that is 90% full under random writes, and the second adds a reader with a
latency target on the same units. The others have a latency tenant beside a throughput tenant with
each policy, and the throttle off, so that only placement differs.
"""

import contextlib
import sys
from concurrent.futures import ProcessPoolExecutor

from counter import counting_host
from emu.sysfs import LOAD
from flash_rig import CLOCKED, DISK, SECONDS, WRITER, flash_rig, run_together
from results import Results

UNITS, UNIT_MIB = 8, 16
# What one 4 KiB block keeps a die of that model busy for.
READ_NS, PROGRAM_NS = 320_000, 1_050_000
# The allocation sets have this long to settle.
WARMUP = 2
TARGET_US = 700
QUIET = "--rate 500 --depth 4 --read-percent 99"
BUSY = "--rate 600 --depth 32 --size 16k --read-percent 67"
POLICIES = [("unified", 8), ("partitioned", 8), ("upi", 8), ("upi", 1)]


@contextlib.contextmanager
def assembled(name):
    parameters = f"dies=1 units={UNITS} unit_mib={UNIT_MIB} kept_mib={UNITS * UNIT_MIB}"
    with flash_rig(counting_host(f"upi-flash-{name}"), parameters, partitions=0) as bench:
        for n in range(UNITS):
            bench.host.run(f"addpart {DISK} {n + 1} {n * UNIT_MIB << 11} {UNIT_MIB << 11}")
        bench.renew(tenants=False)
        for file, value in {"read_ns": READ_NS, "program_ns": PROGRAM_NS, "window_ms": 200}.items():
            bench.pool[f"upi/{file}"] = value
        bench.pool.format_and_assemble([f"{DISK}p{n + 1}" for n in range(UNITS)])
        yield bench


def filled(bench, kinds, percent):
    """A controller of each kind, on written volumes that share this much of the capacity."""
    commands = int(bench.pool["upi/free_bytes"]) * percent // 100 // len(kinds) >> 16
    for kind in kinds:
        bench.pool["upi/add_volume"] = f"{kind} {commands << 16} 4096"
    controllers = [bench.pool.create(kind, f"upi:{kind}") for kind in kinds]
    run_together(bench.host, [
        f"{LOAD} --json {WRITER} --sequential --size 64k --depth 16 --count {commands} {each.uuid}"
        for each in controllers], 20)
    return controllers


def longest_write():
    with assembled("full") as bench:
        [controller] = filled(bench, ["throughput"], 90)
        seconds = 4 * SECONDS
        [report] = run_together(bench.host, [
            f"{LOAD} --json {WRITER} --depth 32 --seconds {seconds} {controller.uuid}"], seconds)
        volume = bench.pool.volume("throughput")
        return report, int(volume["relocated_bytes"]), volume["write_amplification"]


def target_beside_collection():
    """The writer first runs alone, so that the collector is at work when the reader comes."""
    with assembled("target") as bench:
        bench.pool["upi/policy"] = "unified"
        reader, writer = filled(bench, ["latency", "throughput"], 90)
        reader["latency_target_us"] = TARGET_US
        write = f"{LOAD} --json {WRITER} --depth 32 {writer.uuid}"
        run_together(bench.host, [f"{write} --seconds {2 * SECONDS}"], 2 * SECONDS)
        before = int(bench.pool.volume("throughput")["relocated_bytes"])
        timing = f"--warmup 1 --seconds {SECONDS}"
        reads, writes = run_together(bench.host, [
            f"{LOAD} --json {CLOCKED} {timing} {reader.uuid}", f"{write} {timing}"], 1 + SECONDS)
        return reads, writes, int(bench.pool.volume("throughput")["relocated_bytes"]) - before


def side_by_side(policy, exponent):
    """As in the paper, UPI's data starts out in each tenant's first allocation set."""
    with assembled(f"{policy}{exponent}") as bench:
        pool = bench.pool
        pool["throttle"] = "off"
        pool["upi/policy"] = "partitioned" if policy == "upi" else policy
        controllers = filled(bench, ["latency", "throughput"], 50)
        pool.volume("latency")["exponent"] = exponent
        pool["upi/policy"] = policy
        quiet, busy = run_together(bench.host, [
            f"{LOAD} --json {load} --warmup {WARMUP} --seconds {2 * SECONDS} {controller.uuid}"
            for controller, load in zip(controllers, [QUIET, BUSY])], WARMUP + 2 * SECONDS)
        row = {"p99_us": quiet["read"]["latency_ns"]["p99"] / 1000,
               "mean_us": busy["read"]["latency_ns"]["mean"] / 1000}
        print(f"      {policy}, exponent {exponent}: the latency tenant's p99 "
              f"{row['p99_us']:,.0f} us on units {pool.volume('latency')['set']}; "
              f"the other's mean {row['mean_us']:,.0f} us", flush=True)
        return row


def main():
    results = Results()
    with ProcessPoolExecutor(2) as pool:
        full, target = pool.submit(longest_write), pool.submit(target_beside_collection)
        striped, _, upi, papers = pool.map(side_by_side, *zip(*POLICIES))
    report, relocated, amplification = full.result()
    longest_ms = report["write"]["latency_ns"]["max"] / 1e6
    results.check(relocated > 0 and longest_ms <= 1000,
                  f"90% full: the longest write took {longest_ms:.0f} ms, at {report['iops']:,.0f} "
                  f"IOPS and a write amplification of {amplification}; emulated")
    reads, writes, relocated = target.result()
    mean_us = reads["read"]["latency_ns"]["mean"] / 1000
    results.check(relocated > 0 and mean_us <= 1.05 * TARGET_US,
                  f"a target of {TARGET_US} us beside collection: the mean is {mean_us:.0f} us; "
                  f"the writer gets {writes['iops']:,.0f} IOPS and waits up to "
                  f"{writes['write']['latency_ns']['max'] / 1e6:,.0f} ms; emulated")
    print(f"      with the paper's own utility the p99 is cut by "
          f"{1 - papers['p99_us'] / striped['p99_us']:.1%}")
    cut, change = 1 - upi["p99_us"] / striped["p99_us"], upi["mean_us"] / striped["mean_us"] - 1
    results.check(cut >= 0.38 and change <= 0,
                  f"against striping the p99 is cut by {cut:.1%}, and the other's mean changes by "
                  f"{change:+.1%}; emulated")
    return 1 if results.misses else 0


if __name__ == "__main__":
    sys.exit(main())
