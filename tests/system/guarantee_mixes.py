# SPDX-License-Identifier: GPL-2.0
"""Judges guarantees on the random mixes: those that lpns admits must be delivered, and do no harm.

Documentation/internals/testing.rst defines the checks.
"""

import argparse
import collections
import math
import multiprocessing
import random
import sys

from mixes import (LONGEST_WAIT_SECONDS, TOLERANCES, Verdict, default_us, figures_of,
                   stated_targets)
from random_mix import SECONDS, WARMUP_SECONDS, log_uniform, random_mix, simulate

DELIVERED = 0.97
# The part of the SSD that lpns means to guarantee.
ROOM = 0.7
KEYS = ("guaranteed_read_iops", "guaranteed_write_iops")


def fractions(keys):
    """The part of a tenant's commands that each kind is."""
    flushes = keys["flush_percent"] / 100
    reads = (1 - flushes) * keys["read_percent"] / 100
    return {"read": reads, "write": 1 - flushes - reads, "flush": flushes}


def add_guarantees(mix):
    """Asks for up to 60% of the device for each of some tenants, in their own mix of commands.

    Returns the commands a second that this comes to, by the tenants' positions.
    """
    dice, rates = random.Random(-mix.seed), {}
    for index, tenant in enumerate(mix.tenants):
        if tenant.kind != "host" and dice.random() < (0.7 if tenant.shares_the_rest else 0.2):
            rates[index] = rate = log_uniform(dice, 0.005, 0.6) / tenant.cost
            parts, blocks = fractions(tenant.keys), tenant.keys["size"] // 4096
            tenant.keys.update(zip(KEYS, (
                math.ceil(rate * parts["read"] * blocks),
                math.ceil(rate * (parts["write"] * blocks + parts["flush"])))))
    return rates, dice.choice([0, WARMUP_SECONDS // 2, WARMUP_SECONDS // 2])


def by_hand(mix, rates):
    """The throttle is off, and each tenant that shares the rest is limited to its rate."""
    def keys_of(tenant):
        keys = {key: value for key, value in {**tenant.keys, **tenant.schedule}.items()
                if key not in KEYS}
        if tenant.shares_the_rest:
            index = next(index for index, other in enumerate(mix.tenants) if other is tenant)
            rate = max(rates.get(index, 0), keys["depth"] / LONGEST_WAIT_SECONDS)
            moved = keys["size"] * (1 - keys["flush_percent"] / 100)
            keys.update(bps_rate=max(round(rate * moved), 1), bps_burst=2 * keys["size"])
        return keys

    return simulate(f"--pool throttle=off {mix.options(keys_of)}")


def active_seconds(tenant):
    return (tenant.schedule.get("end_at", WARMUP_SECONDS + SECONDS) -
            tenant.schedule.get("begin_at", WARMUP_SECONDS))


def asked(mix, tenant):
    """The most commands a second that a closed loop sends at the latency that lpns promises it."""
    if "mmpp" in tenant.keys:
        return math.inf
    latency_us = sum(part * default_us(mix, tenant, kind)
                     for kind, part in fractions(tenant.keys).items() if kind in tenant.idle_us)
    return tenant.keys["depth"] * 1e6 / (tenant.keys.get("think_us", 0) + latency_us)


def standing_targets(mix, unused):
    """The modest tenants' targets that are clearly met while no guarantee is used."""
    return [target for index, tenant in enumerate(mix.tenants) if tenant.is_modest
            for kind in tenant.idle_us for target in stated_targets(index, tenant, kind)
            if figures_of(unused, index, kind) and
            target.miss(unused, 2) <= (0.7 if target.percentile else 0.95)]


def judge(seed):
    """Returns a verdict, and counts of what it rests on."""
    mix = random_mix(seed)
    plain = mix.options()
    rates, admit_at = add_guarantees(mix)
    options = f"--admit-at {admit_at} " * bool(admit_at) + mix.options()
    on = simulate(options)
    admitted = {index: rate for index, rate in rates.items()
                if not on["tenants"][index]["guarantee_refused"]}
    counts = collections.Counter(asked=len(rates), admitted=len(admitted))
    failures = {}

    def fail(check, miss, what):
        counts[check] += 1
        failures[check] = max(failures.get(check, (0, "")), (miss, what))

    used, unused = by_hand(mix, admitted), by_hand(mix, {})
    targets = standing_targets(mix, unused)
    if refused := [index for index in rates if index not in admitted and
                   mix.tenants[index].shares_the_rest and mix.tenants[index].rate > rates[index]]:
        more = by_hand(mix, {**admitted, refused[0]: rates[refused[0]]})
        counts["first refusals"] += 1
        counts["needless"] += more["utilization"] < ROOM and all(
            target.latency_miss(more) <= 1 for target in targets)
    for index, rate in admitted.items():
        tenant, got = mix.tenants[index], on["tenants"][index]["commands"]
        due = min(used["tenants"][index]["commands"],
                  active_seconds(tenant) * min(rate, asked(mix, tenant)))
        if got < DELIVERED * due - 2 * math.sqrt(due):
            fail("undelivered", due / max(got, 1),
                 f"tenant {index + 1}'s {got / SECONDS:.1f} IOPS against {due / SECONDS:.1f}")

    for target in targets * bool(admitted):
        counts["targets"] += 1
        what = f"tenant {target.index + 1}'s {target.kind} target of {target.us} us"
        if target.latency_miss(used) > 1:
            fail("unmeetable", target.latency_miss(used), what)
        elif (target.latency_miss(on) > TOLERANCES["target"] and
              target.latency_miss(simulate(plain)) <= TOLERANCES["target"]):
            fail("missed", target.latency_miss(on), what)
    return Verdict(options, failures), counts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, help="the seed of the first mix")
    parser.add_argument("count", type=int, help="the number of mixes")
    args = parser.parse_args()
    with multiprocessing.Pool() as pool:
        results = pool.map(judge, range(args.first, args.first + args.count), chunksize=1)
    for verdict, _ in results:
        if verdict.failures:
            print(verdict)
    print(f"In {args.count} simulated mixes:",
          dict(sum((counts for _, counts in results), collections.Counter())))
    return any(verdict.failures for verdict, _ in results)


if __name__ == "__main__":
    sys.exit(main())
