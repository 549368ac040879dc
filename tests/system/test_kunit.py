# SPDX-License-Identifier: GPL-2.0
"""The suites of tests/kunit/, which run as their module loads."""

import re

import pytest

from emu.kernel import TOP

SOURCES = {path.stem.removesuffix("_test"): path for path in TOP.glob("tests/kunit/*_test.c")}


@pytest.mark.kernels("debug")
def test_kunit(lab):
    lab.host.run(f"insmod {lab.host.modules}/lpns-kunit.ko", 300)
    lab.after_unload.append("rmmod lpns_kunit")
    for suite, source in SOURCES.items():
        results = lab.host.read(f"/sys/kernel/debug/kunit/lpns-{suite}/results")
        cases = re.findall(r"KUNIT_CASE\((\w+)\)", source.read_text())
        assert cases and re.findall(r"^ +ok \d+ (\w+)$", results, re.M) == cases, results
