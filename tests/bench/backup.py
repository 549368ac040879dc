# SPDX-License-Identifier: GPL-2.0
"""Backups of a guest that writes, on each flash model, beside a neighbour with a target.

The images go to the emulated host's memory, so the SSD and the throttle set the pace. That host
has one CPU, so lpnsctl's own work also delays the neighbour.
"""

import json
import sys

from counter import counting_host
from emu.sysfs import CTL, LOAD
from flash import SCRIBE
from flash_rig import CLOCKED, PATIENCE, WARMUP, flash_rig, on_each_model, summary
from on_flash import FIXED_TARGETS_US, TARGET_FACTOR
from results import Results

DISK_MIB = 64
BLOCKS = DISK_MIB << 8
IMAGE = "/run/disk.raw"
MOST_PAUSE_MS = 100
CHANGED_PERCENT = 1
MOST_READ_PERCENT = 2
# The guest's type, weight and load. A flood writes as fast as the SSD and the throttle let it, and
# with ten times the backup's weight it outruns the backup.
GUESTS = {"light": ("latency", 100, "--mmpp 200"), "flood": ("throughput", 100, ""),
          "heavy flood": ("throughput", 1000, "--size 32k")}
WRITER = "--read-percent 0 --verify --depth 8"


def renew(bench, kind):
    bench.renew(tenants=False)
    bench.host.run(f"rm -f {IMAGE}*")
    guest = bench.pool.create(kind, bench.partition(1))
    return guest, f"{CTL} namespace backup --json {guest.uuid}/1 {IMAGE}"


def run(bench, script, *names):
    bench.host.run(script, 60 * PATIENCE)
    return [json.loads(bench.host.read(f"/run/{name}")) for name in names]


def one_instant(bench, model):
    """The scribe floods a blank disk with writes of all sizes, and verifies what it reads."""
    guest, backup = renew(bench, "throughput")
    [report] = run(bench, f"""
        {SCRIBE} {guest.uuid} /run/ledger 1 100000000 /run/history >/run/scribe & guest=$!
        until [ -s /run/scribe ]; do sleep 0.05; done; sleep 0.1
        stat -c %s /run/history >/run/since
        {backup} >/run/backup; kill $guest; wait $guest""", "backup")
    exact = not bench.host.attempt(f"{SCRIBE} --image /run/history {IMAGE} $(cat /run/since)",
                                   PATIENCE)[0]
    print(f"      {model}, scribe: paused {report['pause_ns'] / 1e6:.1f} ms, read "
          f"{report['read_bytes'] / report['size_bytes']:.0%} of the disk", flush=True)
    return {**report, "exact": exact}


def beside(bench, model, name, throttle, target_us):
    """The neighbour's figures are from the start of the backup to its end."""
    kind, weight, load = GUESTS[name]
    guest, backup = renew(bench, kind)
    guest["qos/weight"] = weight
    bench.pool["throttle"] = throttle
    neighbour = bench.pool.create("latency", bench.partition(2))
    neighbour["latency_target_us"] = target_us
    start = f"{LOAD} --json --warmup {WARMUP} --seconds 10000"
    reader, writer, report, elapsed_ns = run(bench, f"""
        {start} {CLOCKED} {neighbour.uuid} >/run/reader & reader=$!
        {start} {WRITER} {load} {guest.uuid} >/run/writer & writer=$!
        sleep {WARMUP}; began=$(date +%s%N); {backup} >/run/backup; ended=$(date +%s%N)
        kill $reader; wait $reader; kill $writer; wait $writer
        echo $((ended - began)) >/run/elapsed""", "reader", "writer", "backup", "elapsed")
    row = {"pause_ms": report["pause_ns"] / 1e6,
           "slowest_write_ms": writer["write"]["latency_ns"]["max"] / 1e6,
           "read_percent": 100 * report["read_bytes"] / report["size_bytes"],
           "seconds": elapsed_ns / 1e9}
    return {**row, **summary(
        f"{model}, {name}, throttle {throttle}: {row['seconds']:.2f} s, read "
        f"{row['read_percent']:.0f}%, paused {row['pause_ms']:.2f} ms, slowest write "
        f"{row['slowest_write_ms']:.1f} ms; reader", reader, writer)}


def second_run(bench, model):
    """The guest goes on writing during both runs. The second begins once 1% has changed."""
    guest, backup = renew(bench, "latency")
    rate, writes = 200, BLOCKS * CHANGED_PERCENT / 100
    [report] = run(bench, f"""
        {LOAD} --read-percent 0 --verify --seed 2 --rate {rate} --seconds 10000 {guest.uuid} \\
            >/dev/null & guest=$!
        sleep {WARMUP}; {backup} >/dev/null
        kill -STOP $guest; cp {IMAGE} {IMAGE}.first; kill -CONT $guest
        sleep {writes / rate}; {backup} >/run/backup; kill $guest; wait $guest""", "backup")
    changed = int(bench.host.run(f"""/usr/bin/perl -e '
        open(A, "{IMAGE}"); open(B, "{IMAGE}.first");
        $n += $a ne $b while read(A, $a, 4096) && read(B, $b, 4096); print $n'""", PATIENCE))
    row = {"changed_percent": 100 * changed / BLOCKS,
           "read_percent": 100 * report["read_bytes"] / report["size_bytes"]}
    print(f"      {model}, second run: {row['changed_percent']:.2f}% changed, "
          f"{row['read_percent']:.2f}% read", flush=True)
    return row


def on_model(model):
    with flash_rig(counting_host(f"backup-{model}"),
                   f"model={model} kept_mib={DISK_MIB} discard_zeroes=1", partitions=0) as bench:
        bench.host.run("; ".join(f"addpart {bench.disk} {n + 1} {n * DISK_MIB << 11} "
                                 f"{DISK_MIB << 11}" for n in range(2)))
        scribe = one_instant(bench, model)
        bench.renew(tenants=False)
        bench.host.run(f"yes | dd of={bench.partition(1)} bs=1M count={DISK_MIB} iflag=fullblock "
                       "oflag=direct", 60 * PATIENCE)
        alone = bench.pool.create("latency", bench.partition(2)).load("--warmup 0.5 --seconds 0.2")
        idle_us = summary(f"{model}, alone", alone)["mean_us"]
        target_us = FIXED_TARGETS_US.get(model, round(TARGET_FACTOR * idle_us))
        return {"target_us": target_us, "scribe": scribe, "second_run": second_run(bench, model),
                "beside": {name: {throttle: beside(bench, model, name, throttle, target_us * on)
                                  for on, throttle in enumerate(["off", "window"])}
                           for name in GUESTS}}


def main():
    results = Results()
    figures = on_each_model(on_model)
    for model, rows in figures.items():
        results.check(rows["scribe"]["exact"], f"{model}: the image is the disk at one instant")
        throttled = {name: cases["window"] for name, cases in rows["beside"].items()}
        pause_ms = max(rows["scribe"]["pause_ns"] / 1e6,
                       *(row["pause_ms"] for row in throttled.values()))
        results.check(pause_ms < MOST_PAUSE_MS,
                      f"{model}: the guest pauses for at most {pause_ms:.1f} ms")
        for name, row in throttled.items():
            results.check(row["mean_us"] <= 1.05 * rows["target_us"],
                          f"{model}, {name}: the neighbour's mean is {row['mean_us']:,.0f} us, for "
                          f"a target of {rows['target_us']}")
        second = rows["second_run"]
        results.check(second["changed_percent"] >= 0.95 * CHANGED_PERCENT and
                      second["read_percent"] < MOST_READ_PERCENT,
                      f"{model}: a second run reads {second['read_percent']:.2f}% of the disk "
                      f"after {second['changed_percent']:.2f}% has changed")
    return results.save("backup", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
