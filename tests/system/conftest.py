# SPDX-License-Identifier: GPL-2.0
"""Each test gets a freshly loaded module in an emulated host that its kernel's tests share."""

import os

import pytest

from emu.host import cpus_for_guests
from lab import CPUS, Lab, boot_host

KERNELS = ["6.12", "6.1", "debug"]


def pytest_generate_tests(metafunc):
    if "kernel" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("kernels")
        metafunc.parametrize("kernel", marker.args if marker else KERNELS)


def runs_guests(item):
    return item.get_closest_marker("guests") is not None


def pytest_collection_modifyitems(items):
    def order(item):
        kernel = getattr(item, "callspec", None) and item.callspec.params.get("kernel")
        return KERNELS.index(kernel) if kernel else -1, runs_guests(item)
    items.sort(key=order)


class Hosts:
    """One at a time: the machine may have only two cores."""

    def __init__(self):
        self.host = None
        self.boots = 0

    def get(self, kernel, cpus):
        if self.host and (self.host.kernel.name, self.host.cpus) != (kernel, cpus):
            self.discard()
        if not self.host:
            self.boots += 1
            self.host = boot_host(kernel, cpus, f"{self.boots}-{kernel}")
        return self.host

    def discard(self):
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
        lab = Lab(hosts.get(kernel, cpus_for_guests() if runs_guests(request.node) else CPUS))
        yield lab
        if not lab.host.lost:
            lab.close()
            clean = not request.node.failed
    finally:
        if not clean:
            hosts.discard()


def tally(config):
    stats = config.pluginmanager.get_plugin("terminalreporter").stats

    def tests(*outcomes):
        return {report.nodeid for outcome in outcomes for report in stats.get(outcome, [])}
    failed = tests("failed", "error")
    return len(tests("passed") - failed), len(failed), len(tests("skipped"))


def pytest_sessionfinish(session):
    if os.environ.get("CI") and tally(session.config)[2]:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_unconfigure(config):
    passed, failed, skipped = tally(config)
    print(f"{passed} passed, {failed} failed" + (f", {skipped} skipped" if skipped else ""))
