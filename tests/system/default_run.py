# SPDX-License-Identifier: GPL-2.0
"""Which tests "make test" runs on which kernel. "make test-kernels" runs each on all that suit it.

A test runs on its own kernel, which is the first that its marker "kernels" names, or else the debug
kernel. Other kernels repeat only the tests that lean on an interface in which kernels differ.
"""

import re

# The debug kernel is three to five times as slow. These run on 6.12 in its place, because they are
# about policy, or go through code that other tests already take the debug kernel through.
TOO_SLOW_FOR_DEBUG = [
    "test_targets(?!.*(slices_keep_a|killed|scouts))", "test_qos",
    "test_host_disks(?!.*loop_devices_do_not)",
    "test_hwq(?!.*(ten_thousand|reset|borrowers))", "test_sysfs.*sixteen_namespaces",
    "test_datapath.*(window|no_poll_queues|null_blk)", "test_upi.*every_alignment",
    "test_backing.*(a_guest_verifies|any_buffer(?!.*-(dm-crypt|raid5|upi-on-protection)\\]))",
    "test_backing.*members_are_busy", "test_migration.*disks_move",
    "test_profiles.*(says.*volumes|available_instances|bad_profiles|cannot_be_wiped)",
    "test_owners(?!.*(finds_its_data|removal_of_the_ssd|outlived))"]
# Only the longer targets run these. Each takes a boot of its own or minutes, for a little more.
TOO_SLOW_FOR_CI = ["test_soak.*leaves_memory", "test_guest_compat.*(kexec|more_cpus|without_msi)",
                   "test_faults.*allocation.*pool",
                   "test_migration_guest(?!.*(mixed|paused))"]

EVERY_STOCK_KERNEL = ["test_guest.py::test_a_guest_verifies", "test_pollers.*ssds_node",
                      "test_hwq.*in_batches", "test_migration.*version_1",
                      "test_owners.*removal_of_the_ssd",
                      "test_protocol.*(transfers|each_kind|zeroes|deallocate|intx|unmap)"]
REPEATS = {
    "6.1": [*EVERY_STOCK_KERNEL, "test_datapath", "test_faults", "test_sysfs.*(backing|removal)",
            "test_hwq.*(shares_no_queue|every_kind|reset|holds_no_requests)",
            "test_pollers.*hotplug", "test_backing.*any_buffer.*(protection|crypt|raid5|loop)\\]",
            "test_protocol.*(msi|mappings|pinn|durable|media_errors|removal)"],
    "6.12": EVERY_STOCK_KERNEL,
    "newest": EVERY_STOCK_KERNEL,
}


def matches(test, patterns):
    return any(re.search(pattern, test) for pattern in patterns)


def is_in_default_run(test, kernel, kernels):
    """`kernels` are those that suit the test, with its own first."""
    own = kernels[0]
    if own == "debug" and "6.12" in kernels and matches(test, TOO_SLOW_FOR_DEBUG):
        own = "6.12"
    if matches(test, TOO_SLOW_FOR_CI):
        return False
    if kernel == own:
        return kernel in ("debug", *REPEATS)
    return matches(test, REPEATS.get(kernel, ()))
