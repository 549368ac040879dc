# SPDX-License-Identifier: GPL-2.0
"""Each test gets a freshly loaded module in an emulated host that its kernel's tests share."""

import os
import re

import pytest

from lab import Lab, boot_host, save_coverage

KERNELS = ["6.12", "6.1", "debug"]
# The whole suite runs on the debug kernel. The stock kernels run the tests that ask for them,
# and the short set: those that lean on an interface of the kernel, which is where kernels differ.
SHORT_SET = re.compile("|".join([
    "test_datapath", "test_hwq(?!.*(ten_thousand|hold_still))",
    "test_sysfs.*(pool|backing|removal)", "test_guest.py", "test_pollers.*(hotplug|settings)",
    "test_faults", "test_backing", "test_upi.*(every_command|large_ones)",
    "test_qos.*(plain_limit|at_once)"]))
SHORT_PROTOCOL = re.compile("intx|msi|unmap|mappings|pinn|transfers|durable|each_kind|zeroes|"
                            "deallocate|media_errors|removal|clearing_bus|function_level")
# The default run has only these on the newest kernel. They are also all that 6.12 runs unasked,
# since the debug kernel is built from the same source.
SHORTEST_SET = re.compile("test_guest.py::test_fio_verify|test_pollers.*ssds_node|"
                          "test_protocol.*(transfers|each_kind|zeroes|deallocate|intx|unmap)")
# The newest kernel with iommufd has the tests of how memory is pinned and unmapped. It is built
# from source, so it is not in the default run.
IOMMUFD_SET = re.compile("test_protocol.py::test_(protocol|pinning_stops_at_the_limit)|test_rogue|"
                         "test_guest.py|test_guest_compat.*(iommu|reboot|unplugged)|"
                         "test_datapath.*memlock")
# These take minutes, and the default run has the same tests on 6.12.
LONG_REPEATS = re.compile(r"(steady_io|survives_resets|sixty_four_controllers).*\[(6\.1|debug)\]")
# A kernel, and whether the host runs guests.
HOSTS = [("debug", False), ("6.12", True), ("6.12", False), ("6.1", False), ("debug", True),
         ("6.1", True), ("newest", False), ("newest", True), ("iommufd", False),
         ("iommufd", True)]
SECOND_DEBUG_GROUP = {"test_backing.py", "test_protocol.py", "test_rogue.py"}


def pytest_generate_tests(metafunc):
    if "kernel" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("kernels")
        kernels = list(marker.args if marker else KERNELS)
        if {"6.1", "6.12"} & {*kernels}:
            kernels.append("newest")
        if IOMMUFD_SET.search(metafunc.definition.nodeid):
            kernels.append("iommufd")
        metafunc.parametrize("kernel", kernels)


def is_in_default_run(item):
    params = item.callspec.params if hasattr(item, "callspec") else {}
    if LONG_REPEATS.search(item.nodeid):
        return False
    if params.get("kernel") in ("newest", "iommufd"):
        return params["kernel"] == "newest" and SHORTEST_SET.search(item.nodeid)
    if params.get("kernel") == "6.12":
        return item.get_closest_marker("kernels") or SHORTEST_SET.search(item.nodeid)
    return (params.get("kernel", "debug") == "debug" or item.get_closest_marker("kernels") or
            SHORT_SET.search(item.nodeid) or
            (item.originalname == "test_protocol" and SHORT_PROTOCOL.search(params["name"])))


def is_wanted(item):
    """$LPNS_KERNEL asks for all the tests of one kernel, and $LPNS_ALL_KERNELS for all of each."""
    if kernel := os.environ.get("LPNS_KERNEL"):
        return hasattr(item, "callspec") and item.callspec.params.get("kernel") == kernel
    return os.environ.get("LPNS_ALL_KERNELS") or is_in_default_run(item)


def runs_guests(item):
    return item.get_closest_marker("guests") is not None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests that share a host run together, on one worker. The longest groups go first."""
    def host_of(item):
        params = item.callspec.params if hasattr(item, "callspec") else {}
        return HOSTS.index((params["kernel"], runs_guests(item))) if "kernel" in params else -1

    def group_of(item):
        """One worker alone would take longest over the debug kernel's tests, so two share them."""
        return host_of(item), host_of(item) == 0 and item.path.name in SECOND_DEBUG_GROUP

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)
    items.sort(key=group_of)
    for item in items:
        host, second = group_of(item)
        item.add_marker(pytest.mark.xdist_group(f"host{host + 1}{'b' * second}"))


class Hosts:
    """The emulated hosts of a pytest worker, which runs one at a time."""

    def __init__(self):
        self.host = None
        self.kind = None
        self.boots = 0

    def get(self, kernel, guests):
        if self.kind != (kernel, guests):
            self.discard()
        if not self.host:
            self.boots += 1
            self.kind = kernel, guests
            self.host = boot_host(kernel, guests, f"{kernel}{'-guests' * guests}-{self.boots}")
        return self.host

    def discard(self):
        if self.host and not self.host.lost and os.environ.get("LPNS_COVERAGE"):
            save_coverage(self.host)
        if self.host:
            self.host.close()
        self.host = None


@pytest.fixture(scope="session")
def hosts():
    hosts = Hosts()
    yield hosts
    hosts.discard()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    item.failed = getattr(item, "failed", False) or report.failed


@pytest.fixture
def lab(request, hosts, kernel):
    """After a failure the host is in an unknown state, so the next test gets a new one."""
    clean = False
    try:
        lab = Lab(hosts.get(kernel, runs_guests(request.node)))
        yield lab
        if not lab.host.lost:
            lab.close()
            clean = not request.node.failed
    finally:
        if not clean:
            hosts.discard()
