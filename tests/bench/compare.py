# SPDX-License-Identifier: GPL-2.0
"""All the comparisons of "make bench"."""

import sys

import cost
import guests
import isolation
import on_flash
import real
import scale


def main():
    real.ssd()
    return max([benchmark.main() for benchmark in (cost, scale, guests, isolation, on_flash)])


if __name__ == "__main__":
    sys.exit(main())
