# SPDX-License-Identifier: GPL-2.0
"""The tests of tests/system that the arm64 host repeats. pytest runs those that are imported."""

# flake8: noqa: F401
from test_datapath import test_data_lands_on_its_partition_and_nowhere_else, test_verified_io
from test_protocol import test_pinning_stops_at_the_limit_that_is_set, test_protocol
from test_rogue import test_malformed_operations
from test_upi import test_every_command_at_every_alignment_while_collecting
from test_upi_format import test_a_released_image_opens_whole


def test_the_host_is_arm64(lab):
    assert lab.host.run("uname -m; nproc").split() == ["aarch64", "4"]
