# SPDX-License-Identifier: GPL-2.0
"""Setting guarantees. test_waits.py and test_sim_guarantees.py show that they are delivered."""

import json
import re
import uuid

import pytest

from emu.sysfs import CTL, Folder
from lab import SMALL
from profiles import PROBE_FAILED, Profile

# With 70% of this SSD to give, there is room for 7,000 reads or 1,750 writes a second.
STATED = "service_iops=10000 service_latency_ns=100us write_weight=400"
NO_ROOM = "does not fit"


def test_a_guarantee_that_does_not_fit_is_refused_with_the_figures(lab, ctl):
    first, second = lab.pool.create("throughput", SMALL[0]), lab.pool.blockdev("latency", SMALL[1])
    assert lab.pool["room/ssd_read_iops"] == "0"
    lab.refused(f"{first.path}/qos/guaranteed_read_iops", 10 ** 8, "ENOSPC", "SSD can spare")
    assert 0 < int(lab.pool["room/most_read_iops"]) < int(lab.pool["room/ssd_read_iops"])
    lab.refused(f"{first.path}/qos/guaranteed_read_iops", "5 forced", "EINVAL", "whole number")

    ctl(f"pool set ssd0 {STATED}")
    ctl(f"controller set {first.uuid} guaranteed_read_iops=3.5k")
    lab.refused(f"{second.path}/qos/guaranteed_write_iops", 900, "ENOSPC",
                "900 writes a second does not fit; pool ssd0 has room for 87[45], beside the 3500 "
                "reads and 0 writes")
    room = ctl.json("pool room ssd0 guaranteed_write_iops=400")
    assert (room["times"], room["read"]["booked_iops"], room["write"]["bound"]) == (2, 3500, "ssd")
    assert "because of the SSD's speed" in ctl.fails("pool room ssd0 guaranteed_read_iops=4k")
    assert "present guarantees" in ctl.fails("pool room ssd0 latency_target_us=110")
    assert "even on the idle SSD" in ctl.fails("pool room ssd0 latency_target_us=50")
    assert "Such a tenant fits" in ctl("pool room ssd0 latency_target_us=1ms")

    ctl(f"controller set {first.uuid} guaranteed_write_iops=1500 guaranteed_read_iops=0")
    ctl(f"controller set {first.uuid} guaranteed_read_iops=3500 guaranteed_write_iops=0")

    lab.expect(NO_ROOM)
    second["latency_target_us"] = 175
    assert lab.pool["room/read_bound"] == "target db"
    assert "the latency target of db" in ctl.fails(
        f"controller set {first.uuid} guaranteed_read_iops=100 guaranteed_write_iops=1k")
    assert first["qos/guaranteed_read_iops"] == "3500"
    assert f'guaranteed_read_iops{{pool="ssd0",controller="{first.uuid}"' in ctl("metrics")

    # A QoS set has one guarantee, and a tenant that leaves it needs room for its own.
    ctl(f"qos create both {first.uuid} db")
    assert lab.pool["room/booked_read_iops"] == "3500"
    assert "cannot leave QoS set both" in ctl.fails(f"controller set {first.uuid} qos_set=")
    first["own_qos/guaranteed_read_iops"] = 0
    first["qos_set"] = "\n"
    assert (first["qos/guaranteed_read_iops"], second["qos/guaranteed_read_iops"]) == ("0", "3500")


@pytest.mark.kernels("6.12")
def test_a_profile_counts_its_guarantees_and_a_saved_set_up_starts(lab, ctl):
    lab.expect(NO_ROOM, PROBE_FAILED)
    lab.writable_etc()
    ctl.blank(*SMALL[:5])
    own = ctl.controller(f"{SMALL[0]} --type throughput guaranteed_read_iops=1")
    ctl(f"pool set ssd0 {STATED}")
    ctl(f"controller set {own.uuid} guaranteed_read_iops=2000")
    ctl(f"profile create gold --type throughput size=1M {' '.join(SMALL[1:5])} "
        "guaranteed_read_iops=1000 guaranteed_write_iops=250")
    assert NO_ROOM in ctl.fails("profile set gold guaranteed_write_iops=2000")
    pool = Folder(lab.host, "/sys/class/lpns/ssd0")
    profile = Profile(pool, "gold")
    assert profile.available() == 2
    made = [profile.create().uuid for _ in range(2)]
    assert profile.available() == 0
    lab.refused(f"{profile.type.path}/create", uuid.uuid4(), "ENOSPC", "no room for one more")

    # The SSD is slower at the next boot, and mdevctl has definitions of both controllers.
    folder = f"/etc/mdevctl.d/{profile['pci_address']}"
    definition = json.dumps({"mdev_type": "nvme-gold", "start": "auto"})
    ctl("pool set ssd0 service_iops=2000")
    ctl("save /run/lpns.conf")
    lab.restart(f"mkdir -p {folder}; " +
                "; ".join(f"echo '{definition}' >{folder}/{name}" for name in made))
    ctl("apply /run/lpns.conf")
    assert "guarantees more than it has room for" in ctl.remarks()
    assert [profile.create(name)["qos/guaranteed_write_iops"] for name in made] == ["250"] * 2
    assert own["qos/guaranteed_read_iops"] == "2000" and profile.available() == 0
    lab.refused(f"{profile.type.path}/create", uuid.uuid4(), "ENOSPC", "no room for one more")
    assert lab.host.attempt(f"{CTL} controller set {own.uuid} guaranteed_read_iops=1900")[0] == 0


def test_throughput_tenants_with_guarantees_verify_their_data_through_probes(lab):
    """Such tenants send scouts, and the others stand still for each probe."""
    guest, other = (lab.pool.create("throughput", device) for device in SMALL[:2])
    blockdev = lab.pool.blockdev("throughput", SMALL[2])
    jobs = [lab.start_busy(each, "--verify --read-percent 30 --depth 8 --size 16k")
            for each in (guest, other)]
    copy = lab.host.start(f"while dd if={blockdev.device} of=/dev/null bs=64k iflag=direct "
                          "status=none; do :; done")
    for tenant in guest, blockdev:
        tenant["qos/guaranteed_read_iops"] = "20 force"
    for _ in range(3):
        lab.pool["room/probe"] = 1
    before = other.stat("commands")
    guest["qos/guaranteed_read_iops"] = 0
    assert copy.running()
    copy.kill()
    assert all(lab.stop(job)["commands"] for job in jobs) and other.stat("commands") > before


def test_a_name_is_shown_and_never_taken_for_the_start_of_another_uuid(lab, ctl):
    lab.expect(NO_ROOM)
    database = lab.pool.create("latency")
    other = lab.pool.create("throughput", uuid="db000000-0000-4000-8000-000000000000")
    ctl(f"pool set ssd0 {STATED}")
    ctl(f"controller set {database.uuid} name=db latency_target_us=120")
    assert re.search(r"latency target of .*\bdb\b",
                     ctl.fails("controller set db00 guaranteed_read_iops=6k"))
    ctl("controller remove db")
    assert "there is no controller" in ctl.fails("controller remove db")
    assert other["qos/guaranteed_read_iops"] == "0"
