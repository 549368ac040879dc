# SPDX-License-Identifier: GPL-2.0
"""What is on the units: power cuts, damage, and images of released versions."""

import collections
import hashlib
import json
import lzma
import os
import random

import pytest

from devices import bad_range
from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import CTL
from flash import FAILING, SCRIBE_CUT, Flash, scribe
from lab import GUEST_ERROR, NOT_ISOLATED
from ondisk import BLOCK, seal

CUTS = int(os.environ.get("LPNS_POWER_CUTS", 6))
MOMENTS = ["writes", "journal", "checkpoint", "collection", "root", "replay"]
CUT_MESSAGES = [*FAILING, "on the UPI units failed", "cannot read data", "cannot be read at block",
                "a unit has failed", "damaged"]
VERIFIED = "--sequential --verify --size 16k --depth 4"


class Cutter:
    def __init__(self, lab):
        self.flash = Flash(lab).assemble()
        self.flash.fill(90)
        self.pool = lab.pool
        self.pool["upi/window_ms"] = 100
        self.controller = lab.pool.create("throughput", "upi:a", "upi:b")
        self.device = self.flash.device
        self.device.volatile_cache = 1
        shape = self.flash.ctl("show")[0]
        journal, area, data = 16 * BLOCK, shape["area_bytes"], shape["data_offset_bytes"]
        end = self.device.chip_bytes
        # The bytes of each chip whose commands count, and how many may come before the cut.
        self.triggers = {"writes": (0, end, 400), "journal": (journal, journal + area, 12),
                         "checkpoint": (journal + area, data, 1), "collection": (data, end, 100),
                         "root": (BLOCK, journal, 4), "replay": (0, end, 62)}

    def arm(self, moment, chance):
        self.device.count_from, self.device.count_to, most = self.triggers[moment]
        self.device.seed = chance.getrandbits(60)
        self.device.cut_after = chance.randint(1, most)

    def relocated(self):
        return sum(int(self.pool.volume(name)["relocated_bytes"]) for name in "ab")

    def cut_under_load(self, moment, seed, chance):
        """Half of the checkpoints come of a full journal, and half of adding a volume."""
        host = self.flash.host
        job = host.start(scribe(self.controller, seed, 10 ** 9))
        wait_until(lambda: "recovered" in job.output() or not job.running(), "the check", 200)
        if moment == "collection":
            wait_until(self.relocated, "collection", 200)
        self.arm(moment, chance)
        if moment in ("checkpoint", "root") and (CUTS < 50 or chance.random() < 0.5):
            host.attempt(f"cd {self.pool.path}/upi; echo c >remove_volume; echo c 64K >add_volume")
        assert job.wait(300) == SCRIBE_CUT and self.device.off, job.output()

    def power_on(self, cut_replay, chance):
        for nsid in 1, 2:
            self.controller["remove_namespace"] = nsid
        self.pool["upi/disassemble"] = 1
        assemble = f"echo {self.flash.words} >{self.pool.path}/upi/assemble"
        while cut_replay:
            self.device.off = 0
            self.arm("replay", chance)
            failed, _ = self.flash.host.attempt(assemble)
            if failed:
                assert self.device.off
                break
            # The assembly took fewer commands than were allowed. The collector starts next, and may
            # have met the cut instead.
            self.device.cut_after = 0
            self.pool["upi/disassemble"] = 1
        self.device.off = 0
        self.flash.host.run(assemble)
        for name in "ab":
            self.controller["add_namespace"] = f"upi:{name}"


@pytest.mark.kernels("6.12", "debug")
def test_power_cuts(lab, kernel):
    """The device dies and drops part of its cache; what lpns had in memory is thrown away."""
    cutter = Cutter(lab)
    lab.host.run(scribe(cutter.controller, 0, 80), 300)
    lab.expect(*CUT_MESSAGES, "no volume c", "volume c already")
    cuts = collections.Counter()
    for seed in range(1, CUTS + 1):
        chance, moment = random.Random(f"{kernel} {seed}"), MOMENTS[seed % len(MOMENTS)]
        cutter.cut_under_load("writes" if moment == "replay" else moment, seed, chance)
        cutter.power_on(moment == "replay", chance)
        cuts[moment] += 1
    lab.host.run(scribe(cutter.controller, 0, 10), 300)
    print(f"\n{dict(cuts)}; {cutter.device.dropped} sectors dropped")
    assert cutter.device.dropped > 0


def written_units(lab):
    """Units that are not assembled, and have a journal to replay."""
    flash = Flash(lab).assemble("a 1M")
    controller = lab.pool.create("throughput", "upi:a")
    for _ in range(2):
        controller.load(f"{VERIFIED} --read-percent 0 --count 64")
    controller.remove()
    lab.pool["upi/disassemble"] = 1
    return flash


def assert_whole(lab):
    controller = lab.pool.create("latency", "upi:a")
    assert controller.load(f"{VERIFIED} --count 64")["verified"] == 64
    controller.remove()


@pytest.mark.kernels("6.12", "debug")
def test_wrong_units_are_refused_by_name_and_left_alone(lab):
    flash = written_units(lab)
    stale = flash.read(1, 0, flash.device.chip_bytes)
    for _ in range(2):
        lab.pool["upi/assemble"] = flash.words
        controller = lab.pool.create("throughput", "upi:a")
        controller.load(f"{VERIFIED} --read-percent 0 --count 64")
        controller.remove()
        lab.pool["upi/disassemble"] = 1
    units, superblock = flash.contents(), flash.read(1, 0, BLOCK)
    good = flash.image.read_bytes()

    def refused(unit, offset, data, error, cause, words=flash.words):
        flash.write(unit, offset, data)
        before = flash.image.read_bytes()
        cause = cause.format(name=flash.units[unit])
        lab.refused(f"{lab.pool.path}/upi/assemble", words, error, cause)
        status, output = lab.host.attempt(f"{CTL} upi check {words}")
        assert status == 1 and cause in output
        assert flash.image.read_bytes() == before
        flash.image.write_bytes(good)

    refused(0, 0, b"", "ENXIO", "unit 2 is missing", flash.words.replace(flash.units[2], ""))
    refused(1, 0, bytes(16 * BLOCK), "EINVAL", "{name} is not a UPI unit")
    refused(1, 60, b"\xff" * 15 * BLOCK, "EUCLEAN", "{name} has a damaged superblock")
    refused(1, 0, seal(b"SUPR", 3, superblock[16:]), "EPROTONOSUPPORT",
            "{name} has format version 3")
    refused(0, 0, seal(b"SUPR", 1, superblock[16:32] + bytes(20) + superblock[52:]), "EXDEV",
            "{name} is foreign")
    refused(3, 0, superblock, "EEXIST", "{name} are both unit 1")
    refused(2, BLOCK, bytes(11 * BLOCK), "EUCLEAN", "{name} has a damaged root")
    refused(1, 0, stale, "ESTALE", "{name} is out of date")
    for kind, cause in ("map block", "has no sound copy at"), ("journal", "a damaged journal"):
        first, second = units.one_of_each_kind()[kind]
        flash.write(*first, b"????")
        refused(*second, b"????", "EUCLEAN", cause)


@pytest.mark.kernels("6.12", "debug")
def test_no_single_damaged_block_of_metadata_loses_a_volume(lab):
    flash = written_units(lab)
    units, good = flash.contents(), flash.image.read_bytes()
    for kind, spots in units.one_of_each_kind().items():
        for spot in spots:
            flash.image.write_bytes(good)
            flash.write(*spot, bytes(BLOCK))
            for repaired in 1, 0:
                lab.pool["upi/assemble"] = flash.words
                said = "\n".join(lab.warnings())
                assert (kind in said and "were repaired" in said) if repaired else not said
                assert lab.pool["upi/repaired_blocks"] == str(repaired)
                assert_whole(lab)
                lab.pool["upi/disassemble"] = 1


@pytest.mark.kernels("6.12", "debug")
@pytest.mark.parametrize("kind", ["superblock", "root", "map block", "journal"])
def test_a_bad_sector_under_metadata_leaves_the_volumes_writable(lab, devices, kind):
    flash = written_units(lab)
    unit, offset = flash.contents().one_of_each_kind()[kind][1]
    words = flash.words.replace(flash.units[unit], devices.with_bad_block(
        flash.units[unit], flash.device.chip_bytes >> 9, offset >> 9))
    lab.expect(*FAILING, "damaged", "cannot write UPI's metadata")
    for _ in range(3):
        lab.pool["upi/assemble"] = words
        assert_whole(lab)
        controller = lab.pool.create("throughput", "upi:a")
        controller.load(f"{VERIFIED} --read-percent 0 --count 64")
        controller.remove()
        assert lab.pool["upi/state"] == "running"
        lab.pool["upi/disassemble"] = 1


@pytest.mark.kernels("6.12", "debug")
def test_without_a_unit_the_rest_is_served_and_a_new_unit_takes_writes(lab):
    def readable(controller):
        """lpns-load wrote 16 KiB at a time, and each such run lies on one unit."""
        errors = controller.stat("media_errors")
        job = controller.start_load(f"{VERIFIED} --depth 1 --count 64")
        assert job.wait() == 1 and controller.stat("media_errors") > errors
        report = json.loads(job.output()[job.output().index("{"):])
        assert report["mismatches"] == 0
        return report["verified"]

    flash = written_units(lab)
    units, before = flash.contents(), flash.image.read_bytes()
    homes = [units.place_spot(place)[0] for place in units.maps()["a"]]
    gone = max(set(homes), key=homes.index)
    others = flash.words.replace(flash.units[gone], "")
    lab.expect(GUEST_ERROR, f"unit {gone} is missing")

    lab.host.run(f"{CTL} upi assemble ssd0 {others} --degraded")
    assert lab.pool["upi/state"] == "degraded" and "missing" in lab.pool["upi/units"]
    assert lab.pool.volume("a")["lost_bytes"] == str(homes.count(gone) * BLOCK)
    controller = lab.pool.create("throughput", "upi:a")
    assert readable(controller) >= homes.index(gone) // 4 > 0
    write = controller.start_load("--read-percent 0 --count 1")
    assert write.wait() and "is read-only" in write.output()
    lab.host.run(f"{TOP}/build/lpns-protocol degraded_storage_is_shown_as_write_protected "
                 f"{controller.uuid} -")
    assert "lacks a unit" in lab.host.attempt(f"{CTL} save -")[1]
    controller["remove_namespace"] = 1
    lab.pool["upi/disassemble"] = 1
    assert flash.image.read_bytes() == before

    flash.write(gone, 0, bytes(16 * BLOCK))
    lab.host.run(f"{CTL} upi replace {flash.units[gone]} {others} --force")
    lab.pool["upi/assemble"] = flash.words
    controller["add_namespace"] = "upi:a"
    assert readable(controller) >= homes.index(gone) // 4
    controller.load(f"{VERIFIED} --read-percent 0 --count 64")
    controller.remove()
    assert lab.pool.volume("a")["lost_bytes"] == "0"
    assert_whole(lab)


@pytest.mark.kernels("6.12")
def test_the_journal_keeps_off_a_latency_tenants_units(lab):
    flash = Flash(lab).assemble("quiet 4M", "busy 4M")
    lab.pool["upi/policy"] = "partitioned"
    lab.pool["upi/window_ms"] = 10
    lab.pool.create("latency", "upi:quiet")
    lab.pool.create("throughput", "upi:busy").load(f"{VERIFIED} --read-percent 0 --count 16")
    assert [lab.pool.volume(name)["set"] for name in ("quiet", "busy")] == ["0,2", "1,3"]
    wait_until(lambda: flash.contents().journal_spots(), "a commit")
    assert {unit for unit, _ in flash.contents().journal_spots()} == {1, 3}


@pytest.mark.kernels("6.12")
def test_journal_writes_that_fail_for_a_while_hide_no_later_commit(lab, devices):
    flash = Flash(lab, chips=2, chip_mib=8)
    sectors = 8 << 11
    units = [devices.mapped("", f"linear {unit} 0", sectors) for unit in flash.units]
    lab.pool.format_and_assemble(units)
    lab.pool["upi/add_volume"] = "a 1M"
    lab.pool["upi/window_ms"] = 10
    lab.expect(*CUT_MESSAGES, NOT_ISOLATED)
    controller = lab.pool.create("throughput", "upi:a")
    ring = flash.ctl("show")[0]["area_bytes"] >> 9
    for unit, lower in zip(units, flash.units):
        devices.retable(unit, bad_range(lower, sectors, 16 * BLOCK >> 9, ring))
        # Each of these writes has a commit of its own, unless the emulator is very slow.
        controller.load("--read-percent 0 --count 48 --rate 15")
        devices.retable(unit, f"0 {sectors} linear {lower} 0")
    controller.load(f"{VERIFIED} --read-percent 0 --count 64")
    controller.remove()
    lab.pool["upi/disassemble"] = 1
    lab.pool["upi/assemble"] = " ".join(units)
    assert_whole(lab)
    lab.pool["upi/disassemble"] = 1


@pytest.mark.kernels("6.12")
def test_map_blocks_move_off_a_stripe_that_cannot_be_written(lab, devices):
    flash = written_units(lab)
    first = (16 * BLOCK + flash.ctl("show")[0]["area_bytes"]) >> 9
    sectors = flash.device.chip_bytes >> 9
    faulty = devices.mapped("", f"linear {flash.units[0]} 0", sectors)
    devices.retable(faulty, bad_range(flash.units[0], sectors, first, 16 * BLOCK >> 9))
    lab.expect(*CUT_MESSAGES, NOT_ISOLATED)
    for _ in range(2):
        lab.pool["upi/assemble"] = flash.words.replace(flash.units[0], faulty)
        assert_whole(lab)
        lab.pool["upi/disassemble"] = 1


def released_units(lab, image):
    """Two units of 5 MiB, one after the other, as a power cut left them."""
    flash = Flash(lab, chips=2, chip_mib=5)
    flash.write(0, 0, lzma.decompress((TOP / "tests/fixtures" / image).read_bytes()))
    return flash


@pytest.mark.parametrize("image", sorted(path.name for path in TOP.glob("tests/fixtures/upi-*")))
def test_a_released_image_opens_whole(lab, image):
    flash = released_units(lab, image)
    report = flash.ctl("check")
    assert report["journal_blocks"] > 0 and report["volumes"] == [
        {"name": "small", "size_bytes": 128 << 10, "used_bytes": 128 << 10, "block_bytes": 512,
         "lost_bytes": 0},
        {"name": "large", "size_bytes": 1 << 20, "used_bytes": 64 << 10, "block_bytes": 4096,
         "lost_bytes": 0}]
    lab.pool["upi/assemble"] = flash.words
    controller = lab.pool.create("latency", "upi:small", "upi:large")
    assert controller.load(f"{VERIFIED} --nsid 1 --seed 1 --count 8")["verified"] == 8
    assert controller.load(f"{VERIFIED} --nsid 2 --seed 2 --count 4")["verified"] == 4


@pytest.mark.kernels("6.12")
@pytest.mark.parametrize("image", ["upi-v1.img.xz", "upi-v2.img.xz"], ids=["upgrade", "repair"])
def test_power_cuts_in_assembly(lab, image):
    """Assembly upgrades the first image. It repairs the second, in which a block is damaged."""
    def assemble(commands):
        """Returns how many commands the SSD got, of which it takes that many at most."""
        device.off, device.cut_after = 0, commands
        status, _ = lab.host.attempt(f"echo {flash.words} >{lab.pool.path}/upi/assemble")
        assert bool(status) == bool(device.off)
        taken, device.cut_after = commands - device.cut_after, 0
        if not status:
            lab.pool["upi/disassemble"] = 1
        return taken

    def volumes():
        units = flash.contents()
        return [units.volume(name) for name in ("small", "large")]

    flash = released_units(lab, image)
    good, expected, device = flash.image.read_bytes(), volumes(), flash.device
    spots = [] if "v1" in image else sum(flash.contents().one_of_each_kind().values(), [])
    device.volatile_cache, device.count_to = 1, device.chip_bytes
    lab.expect(*CUT_MESSAGES)
    most = assemble(10 ** 6)
    for seed in range(CUTS // 3):
        chance = random.Random(seed)
        flash.image.write_bytes(good)
        if spots:
            flash.write(*chance.choice(spots), bytes(BLOCK))
        device.seed = chance.getrandbits(60)
        assemble(chance.randint(1, most))
        assert device.off
        assemble(10 ** 6)
        assert not device.off and volumes() == expected


@pytest.mark.kernels("6.12")
def test_an_export_tells_of_the_blocks_that_it_cannot_read(lab, devices):
    flash = released_units(lab, "upi-v1.img.xz")
    units = flash.contents()
    volume = units.volume("small")
    unit, offset = units.place_spot(units.maps()["small"][5])
    faulty = devices.with_bad_block(flash.units[unit], 5 << 11, offset >> 9)
    lab.expect(*FAILING)
    lab.after_unload.append("rm /run/image")

    export = f"{CTL} upi export small /run/image {faulty} {flash.units[1 - unit]}"
    for options, left in ("", ""), ("--keep-going", "/run/image"):
        status, output = lab.host.attempt(f"{export} {options}")
        assert status == 1 and f"the 4096 bytes of volume small from byte {5 * BLOCK} on" in output
        assert lab.host.run("find /run -maxdepth 1 -name 'image*'") == left
    expected = hashlib.md5(volume[:5 * BLOCK] + bytes(BLOCK) + volume[6 * BLOCK:]).hexdigest()
    assert lab.host.run("md5sum /run/image").split()[0] == expected
