# SPDX-License-Identifier: GPL-2.0
"""The migration stream between two controllers, without a guest."""

import hashlib
import json
import lzma
import struct
import zlib

import pytest

from emu.kernel import TOP
from emu.sysfs import Pool
from flash import Flash
from host_tools import Lvm
from lab import DISK, DISK_4K, DISK_FAULTY, LARGE, SMALL
from profiles import add

MIGRATE = TOP / "build/lpns-migrate"
FIXTURE_UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1021"
SIZE = 2 << 20
PREAMBLE = HEADER = 16
FAILED = "the migration has failed: "


def digest(lab, device):
    return lab.host.run(f"dd if={device} bs=1M iflag=direct status=none | md5sum").split()[0]


def scribble(lab, device, mib=2):
    lab.host.run(f"dd if=/dev/urandom of={device} bs=1M count={mib} oflag=direct status=none")


def source_on(lab, *backings):
    """A controller that sends its disks, and takes those that are sent to it."""
    controller = lab.pool.create("latency", *backings)
    controller["migrate_disks"] = 1
    return controller


def copy(lab, source, destination, writes_a_mib=64):
    return json.loads(lab.host.run(f"{MIGRATE} copy {source.uuid} {destination.uuid} "
                                   f"{writes_a_mib}", 300))


def load(lab, controller, stream):
    """Returns the exit status and the output. Each stream gets a new name, as 9p caches."""
    path = lab.host.scratch / hashlib.md5(stream).hexdigest()
    path.write_bytes(stream)
    return lab.host.attempt(f"{MIGRATE} load {controller.uuid} {path}", 300)


def records(stream):
    """Each one's type, table and data, as Documentation/reference/formats.rst describes them."""
    found, at = [], PREAMBLE
    while at < len(stream):
        kind, table, data = struct.unpack_from("<III", stream, at)
        at += HEADER + table + data
        found.append([kind, stream[at - data - table:at - data], stream[at - data:at]])
    return found


def sealed(stream, new_records):
    out, crc = stream[:PREAMBLE], 0
    for kind, table, data in new_records:
        head = struct.pack("<III", kind, len(table), len(data))
        crc = zlib.crc32(head + table + data, crc)
        out += head + struct.pack("<I", crc) + table + data
    return out


def fixture(version):
    return lzma.decompress((TOP / f"tests/fixtures/migration-v{version}.bin.xz").read_bytes())


@pytest.fixture
def stream():
    return fixture(1)


@pytest.mark.parametrize("version", ["version_1", "version_2"])
@pytest.mark.repeat("6.1", "6.12", "newest", only="version_1")
def test_a_stored_stream_loads(lab, version):
    """Its disk has a MiB of text and a MiB of zeroes, and most of eight writes are still to do."""
    stream = fixture(version[-1])
    scribble(lab, SMALL[0])
    status, output = load(lab, source_on(lab, SMALL[0]), stream)
    assert status == 0 and output.split() == [
        "fixture", f"nqn.2014-08.org.nvmexpress:uuid:{FIXTURE_UUID}"]
    written = b"".join(bytes([letter]) * 4096 for letter in b"abcdefgh")
    disk = written + (b"migration\n" * SIZE)[len(written):1 << 20] + bytes(1 << 20)
    assert digest(lab, SMALL[0]) == hashlib.md5(disk).hexdigest()
    assert sealed(stream, records(stream)) == stream


def flipped(stream, at):
    return stream[:at] + bytes([stream[at] ^ 1]) + stream[at + 1:]


def test_an_unsuitable_destination_is_refused_untouched(lab, devices, stream):
    scribble(lab, SMALL[0])
    half = devices.mapped("", f"linear {SMALL[1]} 0", 2048)
    before = digest(lab, SMALL[0])
    for backings, queues, data, cause in [
            ([half], 4, stream, "has 2097152 bytes at the source and 1048576 here"),
            ([f"{SMALL[0]} block=4096"], 4, stream, "blocks of 512 bytes at the source"),
            ([f"{SMALL[0]} ro"], 4, stream, "namespace 1 is writable at the source"),
            ([SMALL[0], SMALL[2]], 4, stream, "the source has no namespace 2"),
            ([SMALL[0]], 2, stream, "the source has 4 queues and this controller 2"),
            ([SMALL[0]], 4, flipped(stream, 0), "does not come from lpns"),
            ([SMALL[0]], 4, flipped(stream, 9), "has version 257"),
            ([SMALL[0]], 4, flipped(stream, 5000), "record 2 has a wrong checksum")]:
        controller = source_on(lab, *backings)
        controller["queues"] = queues
        assert load(lab, controller, data)[0]
        [line] = lab.warnings()
        assert FAILED in line and cause in line
        controller.remove()
    assert digest(lab, SMALL[0]) == before


def test_a_stream_that_would_leave_old_data_or_an_impossible_controller_is_refused(lab, stream):
    controller = source_on(lab, SMALL[0])
    parts = records(stream)
    kind, state, _ = parts[-1]
    # The byte after the registers is the controller's state.
    at = 256 + 64 + 88 + 36
    impossible = [kind, state[:at] + b"\x09" + state[at + 1:], b""]
    for data, cause in [(stream[:-1], "the stream ends early"),
                        (stream + b"\0", "goes on after its end"),
                        (sealed(stream, parts[:1] + parts[2:]), "an impossible place"),
                        (sealed(stream, parts[:2] + parts[-1:]), "without all of namespace 1"),
                        (sealed(stream, [*parts[:-1], impossible]), "can have its registers")]:
        assert load(lab, controller, data)[0]
        [line] = lab.warnings()
        assert cause in line
    # Not even the next guest gets to see what is half copied.
    assert controller.start_load("--count 1").wait()
    assert load(lab, controller, stream)[0] == 0
    controller.load("--count 1")


@pytest.mark.parametrize("disk", ["partition", "volume", "profile"])
@pytest.mark.stock
def test_a_half_copied_disk_takes_no_io_after_a_reboot(lab, stream, disk):
    flash = Flash(lab)
    units = flash.assemble("v 2M").words if disk == "volume" else ""

    def boot():
        lab.restart()
        pool = Pool(lab.host, "ssd0", f"{DISK} {units}")
        if disk != "profile":
            return pool.create("latency", "upi:v" if units else flash.units[0], uuid=FIXTURE_UUID)
        return add(pool, f"p latency size=2M wipe=remove {flash.units[0]}").create(FIXTURE_UUID)

    assert load(lab, boot(), sealed(stream, records(stream)[:-1]))[0]
    [line] = lab.warnings()
    assert "ends early" in line
    controller = boot()
    assert controller.start_load("--count 1").wait()
    if disk == "partition":
        mark = (TOP / "tests/fixtures/half-copied-v1.txt").read_bytes()
        assert flash.read(0, 0, 4096) == mark.ljust(4096, b"\0")

    # Nothing on it is worth keeping, so another attempt needs no migrate_disks.
    assert load(lab, controller, stream)[0] == 0
    boot().load("--count 1")


def test_a_controller_that_has_not_asked_for_disks_takes_them_only_if_it_is_empty(lab, stream):
    lab.host.run(f"blkdiscard -fz {SMALL[0]}; echo data | dd of={SMALL[0]} bs=1k seek=2000")
    controller = lab.pool.create("throughput", SMALL[0])
    before = digest(lab, SMALL[0])
    assert load(lab, controller, stream)[0]
    [line] = lab.warnings()
    assert "would overwrite namespace 1" in line and digest(lab, SMALL[0]) == before
    lab.host.run(f"dd if=/dev/zero of={SMALL[0]} bs=1k seek=2000 count=1")
    assert load(lab, controller, stream)[0] == 0


@pytest.mark.kernels("6.12")
def test_a_larger_thin_disk_gets_only_the_data_and_its_guest_keeps_its_queues(lab, ctl, stream):
    lvm = Lvm(lab, LARGE[2])
    lvm("lvcreate -T -L 8m --poolmetadatasize 2m --chunksize 64k vg/pool")
    lvm("lvcreate -T -V 3m -n thin vg/pool")
    lab.host.run("echo old | dd of=/dev/vg/thin bs=1k seek=3000 conv=fsync")
    controller = source_on(lab, "/dev/vg/thin")
    controller["qos/bps_rate"] = 1 << 20
    assert load(lab, controller, stream)[0] == 0
    lab.host.run("cmp -i 1M -n 2M /dev/zero /dev/vg/thin")
    mapped_sectors = int(lab.host.run("dmsetup status vg-thin").split()[3])
    assert mapped_sectors == ((1 << 20) + (64 << 10)) // 512
    # The guest has four queues of 31 commands, each of up to a MiB.
    assert "a command can wait 124 s" in lab.host.run("dmesg")


def test_without_migrate_disks_the_destination_must_have_the_same_disk(lab):
    scribble(lab, SMALL[0])
    scribble(lab, SMALL[1])
    source, other = (lab.pool.create("throughput", device) for device in SMALL[:2])
    source["qos/write_iops_rate"] = 1
    lab.host.run(f"{MIGRATE} save {source.uuid} /run/stream")
    source["qos/write_iops_rate"] = 0
    assert source.stat("migration_bytes") < 16 << 10
    other["same_disks"] = 1
    assert lab.host.attempt(f"{MIGRATE} load {other.uuid} /run/stream")[0]
    [line] = lab.warnings()
    assert "namespace 1 holds other data than the source's" in line and "migrate_disks" in line

    # The start of the other disk is now the same, as in another clone of one image.
    lab.host.run(f"dd if={SMALL[0]} of={SMALL[1]} bs=128k count=1 iflag=direct oflag=direct")
    other["same_disks"] = 0
    assert lab.host.attempt(f"{MIGRATE} load {other.uuid} /run/stream")[0]
    [line] = lab.warnings()
    assert "nothing shows that namespace 1 is the disk" in line and "same_disks" in line
    other["same_disks"] = 1
    lab.host.run(f"{MIGRATE} load {other.uuid} /run/stream")
    assert other["same_disks"] == "0"
    lab.host.run(f"{MIGRATE} load {source.uuid} /run/stream")
    source["migrate_disks"] = 1
    assert lab.host.attempt(f"{MIGRATE} load {source.uuid} /run/stream")[0]
    [line] = lab.warnings()
    assert "the stream has no disks" in line


@pytest.mark.kernels("6.12")
def test_a_guest_that_was_saved_finds_its_disk_after_a_reboot(lab, ctl):
    controller = ctl.controller(f"{SMALL[0]} --type throughput write_iops_rate=1")
    lab.host.run(f"{MIGRATE} save {controller.uuid} /run/stream")
    ctl(f"controller set {controller.uuid} write_iops_rate=0")
    ctl("save /run/lpns.conf")
    lab.restart()
    ctl("apply /run/lpns.conf")
    lab.host.run(f"{MIGRATE} load {controller.uuid} /run/stream")


@pytest.mark.kernels("6.12")
def test_another_read_only_disk_is_refused_before_anything_is_copied(lab):
    for device in SMALL[:4]:
        scribble(lab, device)
    before = digest(lab, SMALL[2])
    source = source_on(lab, SMALL[0], f"{SMALL[1]} ro")
    destination = source_on(lab, SMALL[2], f"{SMALL[3]} ro")
    assert lab.host.attempt(f"{MIGRATE} copy {source.uuid} {destination.uuid} 0")[0]
    [line] = lab.warnings()
    assert "nothing shows that namespace 2" in line and digest(lab, SMALL[2]) == before


@pytest.mark.kernels("debug", "6.12")
@pytest.mark.stock
def test_disks_move_between_partitions_and_volumes_under_writes(lab):
    """The destinations begin with other data, and one has larger blocks than its guest sees."""
    Flash(lab).assemble("a 2M", "b 2M")
    lab.host.run(f"blkdiscard -fz {SMALL[0]}; addpart {DISK_4K} 1 2048 4096")
    lab.after_unload.append(f"delpart {DISK_4K} 1")
    scribble(lab, SMALL[0], 1)
    chain = [source_on(lab, backing) for backing in (
        SMALL[0], "upi:a", "upi:b", f"{DISK_4K}p1 block=512")]
    for controller in chain[1:]:
        controller.load("--sequential --verify --read-percent 0 --size 64k --count 32")
    for source, destination in zip(chain, chain[1:]):
        copy(lab, source, destination, 0)
        assert source.stat("migration_bytes") < SIZE * 0.6
    assert lab.pool.volume("b")["used_bytes"] == str(1 << 20)
    assert digest(lab, f"{DISK_4K}p1") == digest(lab, SMALL[0])

    assert copy(lab, chain[0], chain[3])["writes"]
    assert digest(lab, f"{DISK_4K}p1") == digest(lab, SMALL[0])


@pytest.mark.kernels("6.12")
def test_the_copy_is_throughput_work_outside_the_tenants_limits(lab):
    source, destination = source_on(lab, SMALL[0]), source_on(lab, SMALL[1])
    for controller in source, destination:
        controller["qos/bps_rate"] = 4096
    copy(lab, source, destination, 0)
    assert source.stat("commands") == destination.stat("commands") == 0

    # Only what goes through the throttle is held to the SSD's limits.
    lab.pool["limits/read_iops"] = 1
    job = lab.host.start(f"{MIGRATE} copy {source.uuid} {destination.uuid} 0")
    lab.host.run("sleep 4")
    assert job.running() and source.stat("migration_bytes") < 1 << 19
    assert source.stat("migration_left_bytes") > SIZE / 2 and source.stat("migration_left_ms")

    # An operator who cannot wait sets the least rate.
    source["migrate_min_bps"] = 1 << 20
    job.finish(30)
    assert source.stat("migration_left_bytes") == 0


@pytest.mark.kernels("6.12")
def test_the_copy_is_not_held_back_for_a_tenant_that_is_stopped(lab):
    """While a latency tenant counts, this weight makes the copy take minutes."""
    lab.pool.create("throughput", SMALL[0]).load("--depth 32 --seconds 1")
    lab.pool["size_weight"] = 10000
    source = source_on(lab, *LARGE[:2])
    lab.host.run(f"timeout 30 {MIGRATE} save {source.uuid} /dev/null")
    assert source.stat("migration_stopped_bytes")


@pytest.mark.kernels("6.12")
def test_a_disk_that_cannot_be_read_fails_the_migration(lab):
    lab.expect(lab.host.kernel_name(DISK_FAULTY))
    source = source_on(lab, DISK_FAULTY)
    assert lab.host.attempt(f"{MIGRATE} copy {source.uuid} "
                            f"{source_on(lab, '/dev/ssd0n6').uuid} 0")[0]
    [line] = lab.warnings()
    assert FAILED + "a disk cannot be read" in line
