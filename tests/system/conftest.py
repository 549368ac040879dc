# SPDX-License-Identifier: GPL-2.0
"""Each test gets a freshly loaded module in an emulated host that its kernel's tests share."""

import os

import pytest

from lab import Lab, boot_host, save_coverage

KERNELS = ["6.12", "6.1", "debug"]
# A kernel, and whether the host runs guests.
HOSTS = [("debug", False), ("6.12", True), ("6.12", False), ("6.1", False), ("debug", True),
         ("6.1", True)]


def pytest_generate_tests(metafunc):
    if "kernel" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("kernels")
        metafunc.parametrize("kernel", marker.args if marker else KERNELS)


def runs_guests(item):
    return item.get_closest_marker("guests") is not None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a host run together, on one worker. The longest groups go first."""
    def host_of(item):
        params = item.callspec.params if hasattr(item, "callspec") else {}
        return HOSTS.index((params["kernel"], runs_guests(item))) if "kernel" in params else -1

    items.sort(key=host_of)
    for item in items:
        item.add_marker(pytest.mark.xdist_group(f"host{host_of(item) + 1}"))


class Hosts:
    """A worker has one at a time."""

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
