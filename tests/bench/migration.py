# SPDX-License-Identifier: GPL-2.0
"""A migration with its disk between two controllers on one flash model, beside a third tenant."""

import json
import sys

from counter import counting_host
from emu.kernel import TOP
from emu.sysfs import LOAD
from flash_rig import CLOCKED, PATIENCE, flash_rig, on_each_model, summary
from on_flash import FIXED_TARGETS_US, TARGET_FACTOR
from results import Results

SIZES_MIB = 8, 32, 128
BESIDE_MIB = 32
# The source's tenant rewrites an eighth as much as the stream carries, in random 4 KiB writes.
WRITES_A_MIB = 32
MOST_STOPPED_BYTES = 1.1 * (1 << 20)


def pair(bench, mib):
    """Two latency tenants whose disks have this size. The first's is full, and migrates."""
    bench.renew(tenants=False)
    bench.host.run("; ".join(f"delpart {bench.disk} {n}; addpart {bench.disk} {n} "
                             f"{(n - 1) * max(SIZES_MIB) << 11} {mib << 11}" for n in (1, 2)))
    source, destination = (bench.pool.create("latency", bench.partition(n)) for n in (1, 2))
    source["migrate_disks"] = 1
    return source, f"{TOP}/build/lpns-migrate copy {source.uuid} {destination.uuid} {WRITES_A_MIB}"


def copied(bench, model, mib):
    source, copy = pair(bench, mib)
    report = json.loads(bench.host.run(copy, 60 * PATIENCE))
    row = {"bytes": source.stat("migration_bytes"),
           "stopped_bytes": source.stat("migration_stopped_bytes"),
           "stopped_ms": (report["end_ns"] - report["stop_ns"]) / 1e6}
    print(f"      {model}, {mib} MiB: {row['bytes']:,} bytes, {row['stopped_bytes']:,} of them in "
          f"the {row['stopped_ms']:.0f} ms for which the tenant was stopped", flush=True)
    return row


def beside(bench, model, throttle, target_us):
    """A reader, from the start of the copy to its end."""
    _, copy = pair(bench, BESIDE_MIB)
    bench.pool["throttle"] = throttle
    third = bench.pool.create("latency", bench.partition(3))
    third["latency_target_us"] = target_us
    bench.host.run(f"""
        {LOAD} --json {CLOCKED} --warmup 0.2 --seconds 10000 {third.uuid} >/run/reader & reader=$!
        sleep 0.2; {copy} >/run/copy; kill $reader; wait $reader""", 60 * PATIENCE)
    reader, report = (json.loads(bench.host.read(f"/run/{name}")) for name in ("reader", "copy"))
    rate = BESIDE_MIB / ((report["end_ns"] - report["start_ns"]) / 1e9)
    return {**summary(f"{model}, throttle {throttle}, copy at {rate:.1f} MiB/s", reader),
            "copy_mib_s": rate}


def on_model(model):
    most = max(SIZES_MIB)
    with flash_rig(counting_host(f"migration-{model}"), f"model={model} kept_mib={most}",
                   partitions=0) as bench:
        bench.host.run("; ".join(f"addpart {bench.disk} {n + 1} {n * most << 11} {most << 11}"
                                 for n in range(3)))
        bench.host.run(f"yes | dd of={bench.partition(1)} bs=1M count={most} iflag=fullblock "
                       "oflag=direct", 60 * PATIENCE)
        bench.renew(tenants=False)
        alone = bench.pool.create("latency", bench.partition(3)).load("--warmup 0.5 --seconds 0.2")
        idle_us = summary(f"{model}, alone", alone)["mean_us"]
        target_us = FIXED_TARGETS_US.get(model, round(TARGET_FACTOR * idle_us))
        return {"target_us": target_us,
                "sizes": {mib: copied(bench, model, mib) for mib in SIZES_MIB},
                "beside": {throttle: beside(bench, model, throttle, target_us * on)
                           for on, throttle in enumerate(["off", "window"])}}


def main():
    results = Results()
    figures = on_each_model(on_model)
    for model, rows in figures.items():
        stopped = [row["stopped_bytes"] for row in rows["sizes"].values()]
        results.check(max(stopped) <= MOST_STOPPED_BYTES,
                      f"{model}: at most {max(stopped):,} bytes with the tenant stopped")
        mean_us = rows["beside"]["window"]["mean_us"]
        results.check(mean_us <= 1.05 * rows["target_us"],
                      f"{model}: a third tenant's mean is {mean_us:,.0f} us, for a target of "
                      f"{rows['target_us']}")
    return results.save("migration", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
