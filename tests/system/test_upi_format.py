# SPDX-License-Identifier: GPL-2.0
"""What is on the units: power cuts, damage, and images of released versions."""

import collections
import hashlib
import lzma
import os
import random

import pytest

from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import CTL
from flash import FAILING, SCRIBE_CUT, Flash, scribe
from ondisk import BLOCK, Geometry, newest_root, read_maps, read_volume, seal

CUTS = int(os.environ.get("LPNS_POWER_CUTS", 6))
MOMENTS = ["writes", "journal", "checkpoint", "collection", "root", "replay"]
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
        if cut_replay:
            self.device.off = 0
            self.arm("replay", chance)
            assert self.flash.host.attempt(assemble)[0] and self.device.off
        self.device.off = 0
        self.flash.host.run(assemble)
        for name in "ab":
            self.controller["add_namespace"] = f"upi:{name}"


@pytest.mark.kernels("6.12", "debug")
def test_power_cuts(lab, kernel):
    """The device dies and drops part of its cache; what lpns had in memory is thrown away."""
    cutter = Cutter(lab)
    lab.host.run(scribe(cutter.controller, 0, 80), 300)
    lab.expect(*FAILING, "on the UPI units failed", "cannot read data", "cannot be read at block",
               "no volume c", "volume c already", "a unit has failed")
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
    geometry, superblock = Geometry(flash.read(1, 0, BLOCK)), flash.read(1, 0, BLOCK)
    generation, journal_start = newest_root(flash.read)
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
    refused(1, 0, bytes(BLOCK), "EINVAL", "{name} is not a UPI unit")
    refused(1, 60, b"\xff", "EUCLEAN", "{name} has a damaged superblock")
    refused(1, 0, seal(b"SUPR", 2, superblock[16:]), "EPROTONOSUPPORT",
            "{name} has format version 2")
    refused(0, 0, seal(b"SUPR", 1, superblock[16:32] + bytes(20) + superblock[52:]), "EXDEV",
            "{name} is foreign")
    refused(3, 0, superblock, "EEXIST", "{name} are both unit 1")
    refused(2, BLOCK, bytes(2 * BLOCK), "EUCLEAN", "{name} has a damaged root")
    refused(1, 0, stale, "ESTALE", "{name} is out of date")
    refused(*geometry.checkpoint_spot(generation, 1), b"?", "EUCLEAN",
            "{name} has a damaged checkpoint")
    unit, offset = geometry.journal_spot(journal_start)
    refused(unit, offset + 40, b"?", "EUCLEAN", "{name} has a damaged journal")

    # One root of two, and every summary, can be done without.
    flash.write(0, (1 + (generation + 1) % 2) * BLOCK, bytes(BLOCK))
    lab.pool["upi/assemble"] = flash.words
    assert lab.pool.create("latency", "upi:a").load(f"{VERIFIED} --count 64")["verified"] == 64


@pytest.mark.parametrize("image", sorted(path.name for path in TOP.glob("tests/fixtures/upi-*")))
def test_a_released_image_opens_whole(lab, image):
    """Two units of 5 MiB, one after the other, as a power cut left them."""
    flash = Flash(lab, chips=2, chip_mib=5)
    flash.write(0, 0, lzma.decompress((TOP / "tests/fixtures" / image).read_bytes()))
    report = flash.ctl("check")
    assert report["journal_blocks"] > 0 and report["volumes"] == [
        {"name": "small", "size_bytes": 128 << 10, "used_bytes": 128 << 10, "block_bytes": 512},
        {"name": "large", "size_bytes": 1 << 20, "used_bytes": 64 << 10, "block_bytes": 4096}]
    lab.pool["upi/assemble"] = flash.words
    controller = lab.pool.create("latency", "upi:small", "upi:large")
    assert controller.load(f"{VERIFIED} --nsid 1 --seed 1 --count 8")["verified"] == 8
    assert controller.load(f"{VERIFIED} --nsid 2 --seed 2 --count 4")["verified"] == 4


@pytest.mark.kernels("6.12")
def test_an_export_tells_of_the_blocks_that_it_cannot_read(lab, devices):
    flash = Flash(lab, chips=2, chip_mib=5)
    flash.write(0, 0, lzma.decompress((TOP / "tests/fixtures/upi-v1.img.xz").read_bytes()))
    units = [flash.read(unit, 0, 5 << 20) for unit in (0, 1)]
    volume = read_volume(units, "small")
    unit, offset = Geometry(units[0]).place_spot(read_maps(units)["small"][5])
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
