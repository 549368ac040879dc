# SPDX-License-Identifier: GPL-2.0
"""The verdict of a run. The process that directs parallel workers loads no deeper conftest."""

import os

import pytest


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
    if hasattr(config, "workerinput"):
        return
    passed, failed, skipped = tally(config)
    print(f"{passed} passed, {failed} failed" + (f", {skipped} skipped" if skipped else ""))
