# SPDX-License-Identifier: GPL-2.0
"""A hundred random mixes of tenants. "make mixes" judges a thousand others."""

from mixes import judge, summary

SEEDS = range(20000, 20100)
# lpns does not pass every mix, and Documentation/reference/figures.rst has the rates. Any change
# to the loop fails a different few, so these leave room for up to two standard deviations.
MOST_FAILURES = {"harm": 3, "idle": 1, "target": 11, "share": 27, "far": 16}


def test_a_hundred_random_mixes():
    verdicts = [judge(seed) for seed in SEEDS]
    counts = summary(verdicts)
    assert all(counts[check] <= most for check, most in MOST_FAILURES.items()), "\n".join(
        [str(counts), *(str(verdict) for verdict in verdicts if verdict.failures)])
