# SPDX-License-Identifier: GPL-2.0
"""lpnsctl on UPI units that are image files, without the module."""

import json
import lzma
import os
import random
import resource
import signal
import struct
import subprocess

import pytest

from emu.kernel import TOP
from emu.sysfs import CTL
from ondisk import BLOCK, Units

UNITS = ["unit0", "unit1"]
NEW = ["new0", "new1", "new2"]
CUTS = int(os.environ.get("LPNS_SIMULATED_CUTS", 500))


@pytest.fixture
def ctl(tmp_path):
    """Runs lpnsctl in a folder with the two units of the first format's sample."""
    image = lzma.decompress((TOP / "tests/fixtures/upi-v1.img.xz").read_bytes())
    half = len(image) // 2
    for name, data in zip(UNITS, [image[:half], image[half:]]):
        (tmp_path / name).write_bytes(data)

    def run(*words, **options):
        return subprocess.run([CTL, "upi", *words], cwd=tmp_path, capture_output=True, text=True,
                              **options)
    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("name, used", [("small", 128 << 10), ("large", 64 << 10)])
def test_a_volume_is_exported_as_a_sparse_image_from_a_dirty_journal(ctl, tmp_path, name, used):
    before = contents(tmp_path)
    units = Units([before[unit] for unit in UNITS])
    expected = units.volume(name)
    assert units.maps() != units.maps(replay=False)

    assert ctl("export", name, "image", *reversed(UNITS)).returncode == 0
    assert contents(tmp_path) == {**before, "image": expected}
    status = (tmp_path / "image").stat()
    assert status.st_blocks * 512 <= used + BLOCK and status.st_mode & 0o077 == 0
    # lpns-load wrote these, and begins each sector with the number of its version.
    assert all(struct.unpack_from("<Q", expected, at)[0] for at in range(0, used, 512))


@pytest.mark.parametrize("words, cause", [
    (["other", "image", *UNITS], "no volume other"),
    (["small", "image", "unit0"], "unit 1 is missing"),
    (["small", *UNITS], "unit0 is a UPI unit"),
    (["small", *UNITS, "--force", "--degraded"], "unit0 is a UPI unit"),
    (["small", "unit0", *UNITS, "--force"], "unit0 is one of the units"),
    (["small", "/dev/null", *UNITS, "--force"], "is not a file"),
    (["small", "nowhere/image", *UNITS], "cannot write nowhere/image: No such file")])
def test_a_refused_export_changes_no_file(ctl, tmp_path, words, cause):
    before = contents(tmp_path)
    done = ctl("export", *words)
    assert done.returncode == 1 and cause in done.stderr
    assert contents(tmp_path) == before


def test_an_old_image_is_replaced_only_by_a_whole_new_one(ctl, tmp_path):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (BLOCK, BLOCK))

    (tmp_path / "image").write_text("old")
    before = contents(tmp_path)
    done = ctl("export", "small", "image", *UNITS, "--force", preexec_fn=limit_file_size)
    assert done.returncode == 1 and "File too large" in done.stderr
    assert contents(tmp_path) == before
    assert ctl("export", "small", "image", *UNITS, "--force").returncode == 0
    assert (tmp_path / "image").stat().st_size == 128 << 10


def noise(seed, size):
    return random.Random(seed).randbytes(size)


def units_in(folder, names):
    return Units([(folder / name).read_bytes() for name in names])


def overwrite(folder, names, spot, data):
    with (folder / names[spot[0]]).open("r+b") as unit:
        unit.seek(spot[1])
        unit.write(data)


@pytest.fixture
def data(ctl, tmp_path):
    """The bytes of volume "a" on three new units. It is too small to fill a commit."""
    for name in NEW:
        (tmp_path / name).write_bytes(bytes(5 << 20))
    assert ctl("format", *NEW).returncode == 0
    image = noise(1, 1 << 20) + bytes(3 << 20) + noise(2, 1 << 20)
    (tmp_path / "a.raw").write_bytes(image)
    assert ctl("import", "a", "a.raw", *NEW).returncode == 0
    return image


def exported(ctl, folder, name, *words):
    done = ctl("export", name, "out", "--force", *words)
    assert done.returncode == 0, done.stderr
    return (folder / "out").read_bytes()


def test_an_import_writes_the_documented_format_and_no_zeroes(ctl, tmp_path, data):
    assert units_in(tmp_path, NEW).volume("a") == exported(ctl, tmp_path, "a", *NEW) == data
    assert json.loads(ctl("check", "--json", *NEW).stdout)["volumes"] == [
        {"name": "a", "size_bytes": 5 << 20, "used_bytes": 2 << 20, "block_bytes": 512,
         "lost_bytes": 0}]


def test_an_import_upgrades_old_units_and_keeps_their_volumes(ctl, tmp_path):
    old = units_in(tmp_path, UNITS)
    (tmp_path / "odd").write_bytes(noise(1, 5000))
    done = ctl("import", "odd", "odd", *UNITS, "--block-size", "4096")
    assert done.returncode == 0 and "3192 zero bytes more" in done.stderr
    assert [unit["version"] for unit in json.loads(ctl("show", "--json", *UNITS).stdout)] == [2, 2]
    new = units_in(tmp_path, UNITS)
    assert new.volume("odd") == noise(1, 5000) + bytes(3192)
    assert all(new.volume(name) == old.volume(name) for name in ("small", "large"))
    assert ctl("check", *UNITS).returncode == 0


@pytest.mark.parametrize("name, image, cause", [
    ("small", b"x", "there is a volume small already"), ("a/b", b"x", "cannot be a volume's name"),
    ("new", b"", "is empty"), ("new", b"QFI\xfb", "qcow2"),
    ("new", b"x" * (1 << 20), "have room for 983040")], ids=lambda value: str(value)[:12])
def test_a_refused_import_changes_no_file(ctl, tmp_path, name, image, cause):
    (tmp_path / "image").write_bytes(image)
    before = contents(tmp_path)
    done = ctl("import", name, "image", *UNITS)
    assert done.returncode and cause in done.stderr
    assert contents(tmp_path) == before


@pytest.mark.parametrize("size", ["1", "520", "1024", "8k"])
def test_an_import_takes_only_the_block_sizes_that_units_can_hold(ctl, tmp_path, size):
    (tmp_path / "image").write_bytes(b"x")
    before = contents(tmp_path)
    done = ctl("import", "new", "image", *UNITS, "--block-size", size)
    assert done.returncode == 2 and "must be 512 or 4096" in done.stderr
    assert contents(tmp_path) == before


def test_an_import_goes_round_the_units_as_a_guests_writes_do(tmp_path, data):
    units = units_in(tmp_path, NEW)
    assert len({units.place_spot(place)[0] for place in units.maps()["a"][:4]}) == 1


def test_a_unit_survives_the_loss_of_its_first_flash_page(ctl, tmp_path, data):
    overwrite(tmp_path, NEW, (1, 0), bytes(16 << 10))
    assert exported(ctl, tmp_path, "a", *NEW) == data
    assert ctl("check", "--repair", *NEW).returncode == 0
    assert units_in(tmp_path, NEW).volume("a") == data


def test_a_sound_unit_is_not_replaced(ctl, tmp_path, data):
    before = contents(tmp_path)
    done = ctl("replace", "--force", *NEW)
    assert done.returncode == 1 and "nothing needs replacing" in done.stderr
    assert contents(tmp_path) == before


def test_a_replacement_keeps_none_of_its_old_metadata(ctl, tmp_path, data):
    """Two units are restored from a backup, and the third is newer than they are."""
    backup = contents(tmp_path)
    (tmp_path / "b.raw").write_bytes(noise(3, 1 << 19))
    assert ctl("import", "b", "b.raw", *NEW).returncode == 0
    for name in NEW[1:]:
        (tmp_path / name).write_bytes(backup[name])
    assert ctl("replace", "--force", *NEW).returncode == 0
    [volume] = json.loads(ctl("check", "--json", *NEW).stdout)["volumes"]
    assert volume["name"] == "a" and 0 < volume["lost_bytes"] < volume["used_bytes"]


def test_units_with_different_histories_are_refused(ctl, tmp_path):
    (tmp_path / "image").write_bytes(b"x")
    assert ctl("import", "upgrade", "image", *UNITS).returncode == 0
    for unit, spare in zip(UNITS, ["spare0", "spare1"]):
        (tmp_path / spare).write_bytes(bytes(5 << 20))
        (tmp_path / "image").write_bytes(noise(unit, BLOCK))
        assert ctl("replace", spare, unit).returncode == 0
        assert ctl("import", unit, "image", spare, unit).returncode == 0
    done = ctl("check", *UNITS)
    assert done.returncode == 1 and "was used without" in done.stderr


@pytest.mark.parametrize("copy", [0, 1])
@pytest.mark.parametrize("kind", ["superblock", "root", "list of volumes", "map block"])
def test_damage_is_found_and_repaired_only_when_asked(ctl, tmp_path, data, kind, copy):
    overwrite(tmp_path, NEW, units_in(tmp_path, NEW).one_of_each_kind()[kind][copy], bytes(BLOCK))
    before = contents(tmp_path)
    done = ctl("check", "--json", *NEW)
    assert done.returncode == 1 and f"has a damaged {kind}" in done.stderr
    assert json.loads(done.stdout)["damaged_blocks"] == 1 and contents(tmp_path) == before
    assert exported(ctl, tmp_path, "a", *NEW) == data

    done = ctl("check", "--repair", *NEW)
    assert done.returncode == 0 and "repaired" in done.stderr
    assert ctl("check", *NEW).stderr == "" and units_in(tmp_path, NEW).volume("a") == data


def test_the_first_format_survives_the_loss_of_a_superblock(ctl, tmp_path):
    expected = units_in(tmp_path, UNITS).volume("small")
    overwrite(tmp_path, UNITS, (0, 0), bytes(BLOCK))
    assert exported(ctl, tmp_path, "small", *UNITS) == expected
    assert ctl("check", "--repair", *UNITS).returncode == 0
    assert units_in(tmp_path, UNITS).volume("small") == expected


def test_what_a_missing_unit_held_is_lost_and_nothing_else(ctl, tmp_path, data):
    units = units_in(tmp_path, NEW)
    gone = [place and units.place_spot(place)[0] == 1 for place in units.maps()["a"]]
    expected = b"".join(bytes(BLOCK) if lost else data[n * BLOCK:(n + 1) * BLOCK]
                        for n, lost in enumerate(gone))
    assert expected != data and any(expected)

    def check(*words):
        done = ctl("export", "a", "out", "--force", "--keep-going", *words)
        assert done.returncode == 1 and f"{sum(gone) * BLOCK} bytes that could not" in done.stderr
        assert (tmp_path / "out").read_bytes() == expected

    assert "one unit at most" in ctl("check", "--degraded", "new0").stderr
    check("--degraded", "new0", "new2")
    (tmp_path / "spare").write_bytes(noise(3, 5 << 20))
    assert "no unit is missing" in ctl("replace", "spare", *NEW).stderr
    assert "add --force" in ctl("replace", "spare", "new0", "new2").stderr
    assert ctl("replace", "--force", "spare", "new0", "new2").returncode == 0
    check("new0", "spare", "new2")
    assert ctl("check", "new0", "spare", "new2").returncode == 0
    assert "new1 is out of date" in ctl("check", *NEW).stderr


@pytest.mark.parametrize("names", [UNITS, NEW], ids=["upgraded", "new"])
def test_simulated_power_cuts_lose_no_committed_write(tmp_path, data, names):
    done = subprocess.run([TOP / "build/lpns-cuts", "1", str(CUTS), *names], cwd=tmp_path,
                          capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    print(done.stdout)
    counts = json.loads(done.stdout)
    assert bool(counts.pop("in_upgrade")) == (names == UNITS) and all(counts.values())
