# SPDX-License-Identifier: GPL-2.0
"""All the comparisons of "make bench"."""

import sys

import blockdev
import cost
import frontier
import guests
import idle
import isolation
import on_flash
import pinning
import pollers
import quiet
import real
import rocksdb
import scale


def main():
    real.ssd()
    benchmarks = (cost, quiet, scale, idle, pollers, pinning, guests, isolation, on_flash, frontier,
                  blockdev, rocksdb)
    return max([benchmark.main() for benchmark in benchmarks])


if __name__ == "__main__":
    sys.exit(main())
