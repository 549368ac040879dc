# SPDX-License-Identifier: GPL-2.0
"""A tenant with a broken driver, beside one that works."""

import json
import os

import pytest

from emu.kernel import TOP
from flash import Flash
from lab import SMALL

ROGUE = TOP / "build/lpns-rogue"
OPERATIONS = int(os.environ.get("LPNS_ROGUE_OPERATIONS", 8000))


@pytest.mark.kernels("debug", "6.1")
@pytest.mark.also("iommufd", "kcsan")
def test_malformed_operations(lab, kernel):
    before, own, read_only, after, good = SMALL[10:15]
    Flash(lab).assemble("before 1M", "own 2M", "after 1M")
    untouched = f"md5sum {before} {read_only} {after}"
    sums = lab.host.run(f"for p in {before} {read_only} {after}; do head -c 2M /dev/urandom >$p; "
                        f"done; {untouched}")
    bystander = lab.pool.create("throughput", "upi:before", "upi:after")
    whole = "--sequential --verify --size 64k --count 16"
    for nsid in 1, 2:
        bystander.load(f"{whole} --nsid {nsid} --read-percent 0")

    job = lab.start_busy(lab.pool.create("latency", good), "--verify --read-percent 50 --rate 20")
    rogue = lab.pool.create("throughput", own, f"{read_only} ro", "upi:own")
    seconds = 200 + OPERATIONS / 200
    report = json.loads(lab.host.run(f"{ROGUE} {rogue.uuid} 1 {OPERATIONS}", seconds))
    print(f"\n{report}; {rogue.stat('commands')} more were valid")
    assert report["commands"] > OPERATIONS / 2 and rogue.stat("written_bytes") > 0
    assert report["checks"] > OPERATIONS / 100
    assert lab.stop(job)["verified"] > 0 and rogue.stat("pinned_pages") == 0

    assert [bystander.load(f"{whole} --nsid {nsid}")["verified"] for nsid in (1, 2)] == [16, 16]
    lab.unload()
    assert lab.host.run(f"echo 1 >/proc/sys/vm/drop_caches; {untouched}") == sums
    if kernel == "debug":
        lab.assert_no_leaks()
