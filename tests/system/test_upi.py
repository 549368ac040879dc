# SPDX-License-Identifier: GPL-2.0
"""Volumes, their data, and their allocation sets."""

import time

import pytest

from emu.shell import wait_until
from emu.sysfs import CTL
from flash import FAILING, Flash, scribe
from lab import DISK_4K, SMALL
from ondisk import BLOCK

STOCK = pytest.mark.kernels("6.12")
WRITE_ALL = "--sequential --read-percent 0 --verify --size 64k --depth 8"
READ_ALL = "--sequential --verify --size 64k --depth 8"


def units_of(volume):
    ranges = (span.split("-") for span in volume["set"].split(","))
    return {unit for ends in ranges for unit in range(int(ends[0]), int(ends[-1]) + 1)}


@pytest.mark.stock
@pytest.mark.also("kcsan")
def test_every_command_at_every_alignment_while_collecting(lab, kernel):
    flash = Flash(lab).assemble()
    size = flash.fill(98)
    controller = lab.pool.create("throughput", "upi:a", "upi:b")
    assert [controller[f"namespaces/{n}/block_bytes"] for n in (1, 2)] == ["512", "4096"]
    assert controller["namespaces/2/backing"] == "upi:b"
    for nsid in 1, 2:
        controller.load(f"--nsid {nsid} --sequential --read-percent 0 --size 64k --depth 8 "
                        f"--count {size >> 16}")
    for name in "ab":
        controller["remove_namespace"] = 1 + (name == "b")
        lab.pool["upi/remove_volume"] = name
    # The new volumes get the old ones' space, and the scribe first checks that all is zero.
    flash.fill(98)
    for name in "ab":
        controller["add_namespace"] = f"upi:{name}"
    lab.host.run(scribe(controller, 1, 300 if kernel == "debug" else 500), 300)
    assert int(lab.pool.volume("a")["relocated_bytes"]) > 0

    controller.remove()
    lab.pool["upi/disassemble"] = 1
    assert [volume["name"] for volume in flash.ctl("check")["volumes"]] == ["a", "b"]
    lab.pool["upi/assemble"] = " ".join(reversed(flash.units))
    lab.host.run(scribe(lab.pool.create("latency", "upi:a", "upi:b"), 2, 30), 300)
    if kernel == "debug":
        lab.unload()
        lab.assert_no_leaks()


@STOCK
def test_small_blocks_on_units_with_large_ones(lab):
    lab.host.run(f"addpart {DISK_4K} 1 0 16384; addpart {DISK_4K} 2 16384 16384")
    lab.after_unload += [f"delpart {DISK_4K} 1", f"delpart {DISK_4K} 2", "rm /run/ledger*"]
    lab.pool.format_and_assemble([f"{DISK_4K}p1", f"{DISK_4K}p2"])
    lab.pool["upi/add_volume"] = "a 4M"
    lab.host.run(scribe(lab.pool.create("throughput", "upi:a"), 3, 150))


@STOCK
def test_sixty_four_units_and_more_volumes_than_units(lab):
    lab.pool.format_and_assemble(SMALL[:64])
    lab.pool["upi/add_volume"] = "v0 16M"
    assert lab.pool.volume("v0")["set"] == "0-63"
    controller = lab.pool.create("throughput", "upi:v0")
    controller.load(f"{WRITE_ALL} --count 256")
    lab.host.run(f"for n in $(seq 65); do echo v$n 4K >{lab.pool.path}/upi/add_volume; done")
    assert [lab.pool.volume(f"v{n}")["set"] for n in (0, 63, 64, 65)] == ["0", "63", "0", "1"]
    assert controller.load(f"{READ_ALL} --count 256")["verified"] == 256
    controller.load(f"{WRITE_ALL} --count 512")
    assert int(lab.pool.volume("v0")["spills"]) > 0


def test_growing_is_seen_and_kept(lab):
    flash = Flash(lab).assemble("a 1M")
    controller = lab.pool.create("throughput", "upi:a")
    controller.load(f"{WRITE_ALL} --count 16")
    job = lab.start_busy(controller, f"{READ_ALL} --rate 200")
    lab.pool["upi/grow_volume"] = "a 9MiB"
    wait_until(lambda: controller["namespaces/1/size_bytes"] == str(9 << 20), "the new size")
    assert lab.stop(job)["verified"] > 0
    controller.load(f"{WRITE_ALL} --count 144")
    assert lab.pool.volume("a")["used_bytes"] == str(9 << 20)

    lab.unload()
    assert flash.ctl("check")["volumes"] == [
        {"name": "a", "size_bytes": 9 << 20, "used_bytes": 9 << 20, "block_bytes": 512,
         "lost_bytes": 0}]


@STOCK
def test_bad_requests_are_refused(lab):
    upi = f"{lab.pool.path}/upi"
    lab.refused(f"{upi}/add_volume", "a 1M", "ENODEV", "no UPI units")
    Flash(lab).assemble("a 2M")
    lab.refused(f"{upi}/add_volume", "a 1M", "EEXIST", "volume a already")
    lab.refused(f"{upi}/add_volume", "b 1G", "ENOSPC", f"at most {lab.pool['upi/free_bytes']}")
    lab.refused(f"{upi}/add_volume", "b 1000", "EINVAL", "multiple of 4K")
    lab.refused(f"{upi}/add_volume", "b 99999999999T", "EINVAL", "a size is")
    lab.refused(f"{upi}/add_volume", "b 1M 1024", "EINVAL", "512 or 4096")
    lab.refused(f"{upi}/add_volume", "../b 1M", "EINVAL", "a name has")
    lab.refused(f"{upi}/add_volume", "b", "EINVAL", "expects")
    lab.refused(f"{upi}/grow_volume", "a 1M", "EINVAL", "cannot shrink")
    lab.refused(f"{upi}/remove_volume", "b", "ENOENT", "no volume b")
    lab.refused(f"{upi}/policy", "fair", "EINVAL", "upi, partitioned or unified")
    lab.refused(f"{upi}/window_ms", "0", "ERANGE", "from 10 to")
    lab.refused(f"{upi}/volumes/a/exponent", "9", "ERANGE", "from 0 to 8")
    lab.refused(f"{upi}/assemble", SMALL[0], "EBUSY", "assembled already")
    controller = lab.pool.create("throughput", "upi:a")
    lab.refused(f"{controller.path}/add_namespace", "upi:a", "EBUSY", "volume a is in use")
    lab.refused(f"{upi}/remove_volume", "a", "EBUSY", "volume a is in use")
    lab.refused(f"{upi}/disassemble", "1", "EBUSY", "volume a is in use")
    lab.pool["upi/add_volume"] = f"b {lab.pool['upi/free_bytes']}"
    assert lab.pool["upi/free_bytes"] == "0"


@STOCK
def test_writes_stay_in_their_allocation_set_and_a_busy_tenant_gains_units(lab):
    flash = Flash(lab, chips=6)
    flash.assemble("quiet 2M", "busy 4M")
    quiet, busy = map(lab.pool.volume, ["quiet", "busy"])
    lab.pool["upi/policy"] = "unified"
    assert quiet["set"] == busy["set"] == "0-5"
    lab.pool["upi/policy"] = "partitioned"
    assert (len(units_of(quiet)), len(units_of(busy))) == (2, 4)

    controller = lab.pool.create("throughput", "upi:busy")
    data = flash.ctl("show")[0]["data_offset_bytes"]
    controller.load(f"{WRITE_ALL} --count 64")
    assert {unit for unit in range(6) if any(flash.read(unit, data, 1 << 20))} == units_of(busy)

    lab.pool["upi/window_ms"] = 50
    lab.pool["upi/program_ns"] = 4_000_000
    job = lab.start_busy(controller, "--read-percent 50 --rate 400 --verify --depth 4")
    wait_until(lambda: float(busy["utility"]) < 0.9, "traffic to cost utility")
    assert lab.pool["upi/transfers"] == "0"
    lab.pool["upi/policy"] = "upi"
    wait_until(lambda: len(units_of(busy)) == 5, "a unit to move")
    assert units_of(quiet) | units_of(busy) == set(range(6)) and len(units_of(quiet)) == 1
    assert sum(float(word) > 0 for word in lab.pool["upi/traffic"].split()) >= 4
    lab.stop(job)


@STOCK
def test_eager_relocation_brings_read_data_home_at_its_qos_sets_rate(lab):
    Flash(lab).assemble("a 2M", "b 2M")
    volume = lab.pool.volume("a")
    controller = lab.pool.create("throughput", "upi:a")
    lab.pool["upi/policy"] = "unified"
    controller.load(f"{WRITE_ALL} --count 32")
    lab.pool["upi/policy"] = "partitioned"
    lab.pool["upi/window_ms"] = 100
    controller.load(f"{READ_ALL} --count 128")
    assert volume["relocated_bytes"] == "0"

    lab.pool["upi/qos/iops_rate"] = 1
    lab.pool["upi/relocation"] = "eager"
    job = lab.start_busy(controller, f"{READ_ALL} --rate 100")
    wait_until(lambda: volume["relocated_bytes"] != "0", "relocation to begin")
    assert int(volume["relocated_bytes"]) < 512 << 10
    lab.pool["upi/qos/iops_rate"] = 0
    wait_until(lambda: int(volume["relocated_bytes"]) > 900 << 10, "the half that is abroad")
    lab.stop(job)


@STOCK
def test_a_full_store_keeps_writing_beside_a_latency_tenant_and_a_stingy_qos_set(lab):
    """The writes that wait for space would fill the window, and the collector has no tokens."""
    size = Flash(lab).assemble().fill(98)
    lab.pool["omega"] = 2
    lab.pool["upi/qos/iops_rate"] = 1
    reader = lab.pool.create("latency", "upi:b")
    reader.load(f"{WRITE_ALL} --count {size >> 16}")
    job = lab.start_busy(reader, "--verify --size 64k --rate 20")
    lab.pool.create("throughput", "upi:a").load(
        f"--read-percent 0 --verify --size 16k --depth 32 --count {3 * size >> 14}")
    assert float(lab.pool.volume("a")["write_amplification"]) > 1
    lab.stop(job)


@STOCK
def test_writes_that_wait_for_the_collector_leave_the_window_to_others(lab, devices):
    """The units stop answering reads, so the collector frees nothing."""
    def map_units(target):
        for unit, lower in zip(units, flash.units):
            name = lab.host.read(f"/sys/block/{unit.removeprefix('/dev/')}/dm/name")
            lab.host.run(f"dmsetup load {name} --table '0 10240 {target.format(lower)}'; "
                         f"dmsetup resume --noudevsync {name}")

    def has_stopped():
        before = writer.stat("commands")
        time.sleep(1)
        return writer.stat("commands") == before

    flash = Flash(lab, chips=2, chip_mib=5)
    units = [devices.mapped("dm-delay", f"linear {unit} 0", 10240) for unit in flash.units]
    lab.pool.format_and_assemble(units)
    size = int(lab.pool["upi/free_bytes"]) >> 16 << 16
    lab.pool["upi/add_volume"] = f"a {size}"
    writer = lab.pool.create("throughput", "upi:a")
    writer.load(f"{WRITE_ALL} --count {size >> 16}")
    map_units("delay {0} 0 600000 {0} 0 0")
    lab.pool["omega"] = 32
    reading = lab.start_busy(lab.pool.create("latency", SMALL[0]), "--rate 20")
    writing = lab.start_busy(writer, "--read-percent 0 --depth 128")
    wait_until(has_stopped, "the writes to run out of space")

    held_ns, device_ns = writer.stat("held_ns"), writer.stat("device_ns")
    assert lab.pool.create("throughput", SMALL[1]).load("--count 50")["commands"] == 50
    assert has_stopped()
    map_units("linear {0} 0")
    lab.stop(writing)
    lab.stop(reading)
    wait_until(lambda: writer.stat("held_ns") - held_ns > 128e9, "the wait to be counted")
    assert writer.stat("device_ns") - device_ns < writer.stat("held_ns") - held_ns


@STOCK
def test_format_refuses_what_is_in_use_or_known(lab):
    flash = Flash(lab)
    first = flash.units[0]

    def refusal(arguments):
        before = flash.image.read_bytes()
        status, output = lab.host.attempt(f"{CTL} upi format {arguments}")
        assert status == 1 and flash.image.read_bytes() == before
        return output

    lab.host.run(f"mkfs.ext4 -qF {flash.units[2]}")
    assert f"{flash.units[2]} holds ext4; add --force" in refusal(flash.words)
    assert "is in use" in refusal(f"--force {first} {first}")
    assert "give from 2" in refusal(first)
    assert "will not do" in refusal(f"--force {SMALL[0]} {SMALL[1]}")
    assert "is not on the SSD" in refusal(f"--force {first} /dev/ssd1n1")
    flash.assemble()
    assert f"{first} is in use" in refusal(f"--force {flash.words}")
    lab.pool["upi/disassemble"] = 1
    assert "holds a UPI unit" in refusal(flash.words)
    assert lab.host.attempt(f"blkid -p {flash.units[2]}")[0] == 2

    spare = [flash.ctl(f"format --force --spare {n}")["free_bytes"] for n in (28, 100)]
    assert spare[0] / spare[1] == pytest.approx(200 / 128, rel=0.02)


def assemble_with_bad_block(flash, devices, spot):
    unit, offset = spot
    faulty = devices.with_bad_block(flash.units[unit], flash.device.chip_bytes >> 9, offset >> 9)
    flash.lab.expect(*FAILING)
    flash.lab.pool["upi/assemble"] = flash.words.replace(flash.units[unit], faulty)


@STOCK
def test_a_failed_write_fails_only_its_command(lab, devices):
    """The bad block is among the first places of a unit, so that only one write goes there."""
    flash = Flash(lab).assemble("a 1M")
    lab.pool["upi/disassemble"] = 1
    assemble_with_bad_block(flash, devices, (1, (flash.contents().data_start + 2) * BLOCK))
    controller = lab.pool.create("throughput", "upi:a")
    assert controller.start_load(f"{WRITE_ALL} --depth 1 --count 16").wait() == 1
    assert controller.stat("other_errors") == 1 and lab.pool["upi/state"] == "running"
    controller.load(f"{WRITE_ALL} --count 16")
    assert controller.load(f"{READ_ALL} --count 16")["verified"] == 16


@STOCK
def test_the_collector_leaves_a_block_that_it_cannot_read_and_moves_the_rest(lab, devices):
    """Half of the volume is overwritten until the collector has to empty that block's segment."""
    flash = Flash(lab, chips=2, chip_mib=5).assemble()
    size = int(lab.pool["upi/free_bytes"]) >> 16 << 16
    lab.pool["upi/add_volume"] = f"a {size}"
    controller = lab.pool.create("throughput", "upi:a")
    controller.load(f"{WRITE_ALL} --count {size >> 16}")
    controller.remove()
    lab.pool["upi/disassemble"] = 1
    before = flash.contents()
    old = before.maps()["a"]
    # This block stays, and shares its segment with blocks that are overwritten.
    half = len(old) // 2
    bad = next(block for block in range(half, len(old))
               if old[block] >> before.segment_shift in
               {place >> before.segment_shift for place in old[:half]})
    assemble_with_bad_block(flash, devices, before.place_spot(old[bad]))

    controller = lab.pool.create("throughput", "upi:a")
    job = lab.start_busy(controller, f"--read-percent 0 --verify --span {half * BLOCK} --depth 8")
    wait_until(lambda: "cannot read data of volume a" in lab.host.run("busybox dmesg"),
               "the collector to come to that segment", 200)
    lab.expect("cannot read data of volume a")
    lab.stop(job)
    assert lab.pool["upi/state"] == "running"
    controller.remove()
    lab.pool["upi/disassemble"] = 1
    after = flash.contents()
    assert [block for block, place in enumerate(after.maps()["a"]) if
            place >> before.segment_shift == old[bad] >> before.segment_shift] == [bad]
    assert after.volume("a")[half * BLOCK:] == before.volume("a")[half * BLOCK:]


@STOCK
def test_the_segments_of_a_removed_volume_are_discarded(lab):
    def discarded_bytes():
        return 512 * sum(int(lab.host.read(
            f"/sys/class/block/{lab.host.kernel_name(unit)}/stat").split()[13])
            for unit in flash.units)

    flash = Flash(lab).assemble("a 2M", "b 2M")
    controller = lab.pool.create("throughput", "upi:a", "upi:b")
    for nsid in 1, 2:
        controller.load(f"{WRITE_ALL} --nsid {nsid} --count 32")
    before = discarded_bytes()
    controller["remove_namespace"] = 2
    lab.pool["upi/remove_volume"] = "b"
    wait_until(lambda: discarded_bytes() >= before + (2 << 20), "the discards")
    assert controller.load(f"{READ_ALL} --count 32")["verified"] == 32
