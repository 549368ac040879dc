# SPDX-License-Identifier: GPL-2.0
"""lpnsctl on UPI units that are image files, without the module."""

import lzma
import resource
import signal
import struct
import subprocess

import pytest

from emu.kernel import TOP
from emu.sysfs import CTL
from ondisk import BLOCK, read_maps, read_volume

UNITS = ["unit0", "unit1"]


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
    units = [before[unit] for unit in UNITS]
    expected = read_volume(units, name)
    assert read_maps(units) != read_maps(units, replay=False)

    assert ctl("export", name, "image", *reversed(UNITS)).returncode == 0
    assert contents(tmp_path) == {**before, "image": expected}
    status = (tmp_path / "image").stat()
    assert status.st_blocks * 512 <= used + BLOCK and status.st_mode & 0o077 == 0
    # lpns-load wrote these, and begins each sector with the number of its version.
    assert all(struct.unpack_from("<Q", expected, at)[0] for at in range(0, used, 512))


@pytest.mark.parametrize("words, cause", [
    (["other", "image", *UNITS], "no volume other"),
    (["small", "image", "unit0"], "unit 1 is missing"),
    (["small", *UNITS], "unit0 exists; add --force"),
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
