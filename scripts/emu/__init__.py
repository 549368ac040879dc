# SPDX-License-Identifier: GPL-2.0
"""The emulated KVM host that the demo, the tests and the benchmarks run in."""
