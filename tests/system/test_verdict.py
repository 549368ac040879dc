# SPDX-License-Identifier: GPL-2.0
"""How a run of the tests ends, when pytest is started as "make test" starts it."""

import os
import shutil
import subprocess
import sys

import pytest

from emu.kernel import TOP


@pytest.mark.parametrize("body, ci, status, last_line", [
    ("pytest.skip()", "", 0, "1 passed, 0 failed, 1 skipped"),
    ("pytest.skip()", "true", 1, "1 passed, 0 failed, 1 skipped"),
    ("assert False", "", 1, "1 passed, 1 failed"),
])
def test_a_parallel_run_ends_with_its_verdict(tmp_path, body, ci, status, last_line):
    (tmp_path / "tests/system").mkdir(parents=True)
    for name in "setup.cfg", "tests/conftest.py":
        shutil.copy(TOP / name, tmp_path / name)
    (tmp_path / "tests/system/test_two.py").write_text(
        f"import pytest\ndef test_one(): pass\ndef test_two(): {body}\n")
    run = subprocess.run([sys.executable, "-m", "pytest", "-n", "2"], cwd=tmp_path, text=True,
                         env={"PATH": os.environ["PATH"], "CI": ci}, capture_output=True)
    assert (run.returncode, run.stdout.splitlines()[-1]) == (status, last_line)
