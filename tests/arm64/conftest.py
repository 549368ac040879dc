# SPDX-License-Identifier: GPL-2.0
"""The fixtures of tests/system, with the arm64 kernel for every test."""

import pytest

from system.conftest import hosts, lab, pytest_runtest_makereport  # noqa: F401


@pytest.fixture
def kernel():
    return "arm64"
