# SPDX-License-Identifier: GPL-2.0
"""Each test gets a freshly loaded module in an emulated host that its kernel's tests share."""

import itertools
import os
import re

import pytest

from ctl import Ctl
from devices import Devices
from lab import Lab, boot_host, save_coverage

KERNELS = ["debug", "6.12", "6.1"]
# A kernel and a layout of lab.boot_host(), with those that take longest first.
HOSTS = [("debug", "plain"), ("6.12", "guests"), ("6.12", "plain"), ("debug", "guests"),
         *itertools.product(["6.1", "6.12", "newest", "debug", "iommufd", "kcsan", "tree"],
                            ["plain", "guests", "parallel"])]


def kernels_for(test):
    marker = test.get_closest_marker("kernels")
    kernels = list(marker.args if marker else KERNELS)
    if marker and marker.kwargs.get("only"):
        return kernels
    if {"6.1", "6.12"} & {*kernels}:
        kernels.append("newest")
    # The short set is what is repeated on 6.1, and needs no more than the debug kernel's drivers.
    if os.environ.get("LPNS_KERNEL") == "tree" and "debug" in kernels and any(
            "6.1" in marker.args for marker in test.iter_markers("repeat")):
        kernels.append("tree")
    return kernels + [name for marker in test.iter_markers("also") for name in marker.args]


def pytest_generate_tests(metafunc):
    if "kernel" in metafunc.fixturenames:
        metafunc.parametrize("kernel", kernels_for(metafunc.definition))


def kernel_of(item):
    return item.callspec.params.get("kernel") if hasattr(item, "callspec") else None


def layout_of(item):
    return next(filter(item.get_closest_marker, ["guests", "parallel"]), "plain")


def markers(item, name):
    """The markers called `name` that apply to this case of a test; setup.cfg explains them."""
    case = item.callspec.id.replace(kernel_of(item), "", 1).strip("-")
    return [marker for marker in item.iter_markers(name)
            if re.search(marker.kwargs.get("only", ""), case) and
            not ("but" in marker.kwargs and re.search(marker.kwargs["but"], case))]


def is_in_default_run(item):
    """A test runs on its own kernel, and on those others that its markers name."""
    kernel, own = kernel_of(item), kernels_for(item)[0]
    if own == "debug" and markers(item, "stock"):
        own = "6.12"
    if markers(item, "slow"):
        return False
    if kernel == own:
        return kernel not in ("iommufd", "kcsan")
    return any(kernel in marker.args for marker in markers(item, "repeat"))


def is_wanted(item):
    """$LPNS_KERNEL asks for all the tests of one kernel, and $LPNS_ALL_KERNELS for all of each."""
    if kernel := os.environ.get("LPNS_KERNEL"):
        return kernel_of(item) == kernel and (kernel != "tree" or bool(markers(item, "repeat")))
    if os.environ.get("LPNS_ALL_KERNELS"):
        return True
    return not kernel_of(item) or is_in_default_run(item)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests that share a host run together, on one worker. The longest groups go first."""
    def group_of(item):
        return HOSTS.index((kernel_of(item), layout_of(item))) if kernel_of(item) else -1

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)
    items.sort(key=group_of)
    for item in items:
        item.add_marker(pytest.mark.xdist_group(f"host{group_of(item) + 1}"))


class Hosts:
    """The emulated hosts of a pytest worker, which runs one at a time."""

    def __init__(self):
        self.host = None
        self.kind = None
        self.boots = 0

    def get(self, kernel, layout):
        if self.kind != (kernel, layout):
            self.discard()
        if not self.host:
            self.boots += 1
            self.kind = kernel, layout
            self.host = boot_host(kernel, layout, f"{kernel}-{layout}-{os.getpid()}-{self.boots}")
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
        lab = Lab(hosts.get(kernel, layout_of(request.node)))
        yield lab
        if not lab.host.lost:
            lab.close()
            clean = not request.node.failed
    finally:
        if not clean:
            hosts.discard()


@pytest.fixture
def ctl(lab):
    return Ctl(lab)


@pytest.fixture
def devices(lab):
    return Devices(lab)
