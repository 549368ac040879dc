# SPDX-License-Identifier: GPL-2.0
"""Which tests "make test" runs on which kernel. "make test-kernels" runs each on all that suit it.

Every test runs on its own kernel, which is the first that its marker "kernels" names, or else the
debug kernel. Other kernels repeat only the tests that lean on an interface in which kernels differ.
"""

import re

EVERY_STOCK_KERNEL = ["test_guest.py::test_fio_verify", "test_pollers.*ssds_node",
                      "test_protocol.*(transfers|each_kind|zeroes|deallocate|intx|unmap)"]
REPEATS = {
    "6.1": [*EVERY_STOCK_KERNEL, "test_datapath", "test_faults", "test_sysfs.*(backing|removal)",
            "test_hwq.*(shares_no_queue|every_kind|reset|holds_no_requests)",
            "test_pollers.*hotplug", "test_backing.*any_buffer.*(protection|crypt|raid5|loop)\\]",
            "test_protocol.*(msi|mappings|pinn|durable|media_errors|removal)"],
    "6.12": EVERY_STOCK_KERNEL,
    "newest": EVERY_STOCK_KERNEL,
}


def is_in_default_run(test, kernel, own_kernel):
    if kernel == own_kernel:
        return kernel in ("debug", *REPEATS)
    return any(re.search(pattern, test) for pattern in REPEATS.get(kernel, ()))
