# SPDX-License-Identifier: GPL-2.0
"""A short seeded pass of each fuzzer. "make fuzz" runs them for long."""

import subprocess

import pytest

from emu.kernel import TOP


@pytest.mark.parametrize("name, runs", [("controller", 50000), ("dptr", 50000), ("upi", 4000),
                                        ("stream", 30000), ("config", 20000),
                                        ("trace", 20000)])
def test_fuzzer(name, runs, tmp_path):
    subprocess.run(["make", "-s", "-C", TOP, f"build/fuzz/{name}"], check=True)
    done = subprocess.run([TOP / "build/fuzz" / name, "-seed=1", f"-runs={runs}", tmp_path,
                           *TOP.glob(f"tests/fuzz/seeds/{name}")], cwd=tmp_path,
                          capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and f"Done {runs} runs" in done.stderr, done.stderr[-5000:]
