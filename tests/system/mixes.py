# SPDX-License-Identifier: GPL-2.0
"""Judges lpns on random mixes, against the throttle switched off and against searched hand limits.

Documentation/internals/testing.rst defines the four checks. Each gives a miss: the factor by which
lpns was worse than what it is compared with, less the sampling error.
"""

import argparse
import math
import multiprocessing
import sys
from dataclasses import dataclass

from random_mix import KINDS, MODELS, SECONDS, WARMUP_SECONDS, random_mix, simulate

DEFAULT_SLOWDOWN = 3
# What a kind of command is allowed, as a factor on its best latency, if its target cannot be met.
FALLBACK = 1.5
NEARLY_IDLE = 0.1
# A limit that kept a command waiting for longer would soon have its guest time out.
LONGEST_WAIT_SECONDS = 15
# The largest miss with which each check passes.
TOLERANCES = {"harm": 1.1, "idle": 1.1, "target": 1.05, "share": 1 / 0.9}
WORST = 1.5
# Fewer commands than this do not show their own sampling error, and are not compared.
FEW_COMMANDS = 5
# The hand limits are searched on a grid of this many steps, from LEAST_SHARE to the whole device.
STEPS, LEAST_SHARE = 256, 0.0005
# In the search, a slower tenant sends this many commands a second, so that chance does not decide.
SEARCH_RATE = 50


def figures_of(result, index, kind):
    figures = result["tenants"][index].get(kind)
    return figures if figures and figures["commands"] else None


def mean_us(figures, errors=0):
    """The mean latency, plus this number of standard errors."""
    latency = figures["latency_ns"]
    return (latency["mean"] + errors * latency["stddev"] / math.sqrt(figures["commands"])) / 1000


@dataclass
class Target:
    """What one kind of a tenant's commands is held to. A mean has no percentile."""
    index: int
    kind: str
    us: float
    percentile: int = 0

    def miss(self, result, errors=0):
        """The measured figure over the allowed one. For a tail that is the late commands."""
        figures = figures_of(result, self.index, self.kind)
        if not figures:
            return 0
        if not self.percentile:
            return mean_us(figures, errors) / self.us
        allowed = figures["commands"] * (1 - self.percentile / 100)
        return (figures["late"] + errors * math.sqrt(allowed)) / allowed

    def latency_miss(self, result):
        """The same in terms of latency, where the sampling error does not explain it."""
        miss = self.miss(result, -2)
        if not self.percentile or miss <= 1:
            return miss
        latency_ns = figures_of(result, self.index, self.kind)["latency_ns"]
        return latency_ns[f"p{self.percentile}"] / 1000 / self.us


def stated_targets(index, tenant, kind):
    keys = tenant.keys
    return [Target(index, kind, keys[key], percentile) for key, percentile in (
        ("latency_target_us", 0), ("latency_tail_us", keys.get("latency_tail_percentile")))
        if key in keys]


def default_us(mix, tenant, kind):
    return DEFAULT_SLOWDOWN * max(tenant.idle_us[kind], mix.read_idle_us)


def own_targets(mix, index, kind):
    tenant = mix.tenants[index]
    default = [Target(index, kind, default_us(mix, tenant, kind))] if kind != "flush" else []
    return stated_targets(index, tenant, kind) or default


def with_hand_limits(mix, share, searching=True):
    """Each tenant that shares the rest may take this share of the device, times its weight."""
    def keys_of(tenant):
        keys = {**tenant.keys, **({} if searching else tenant.schedule)}
        if tenant.shares_the_rest:
            rate = max(share * keys.get("weight", 100) / 100 / tenant.cost,
                       keys["depth"] / LONGEST_WAIT_SECONDS)
            moved = keys["size"] * (1 - keys["flush_percent"] / 100)
            keys.update(bps_rate=max(round(rate * moved), 1), bps_burst=2 * keys["size"])
        elif searching and tenant.rate < SEARCH_RATE and SEARCH_RATE * tenant.cost < 0.005:
            keys.pop("think_us", 0), keys.pop("dwell", 0)
            keys.update(depth=32, mmpp=SEARCH_RATE)
        return keys

    return simulate(f"--pool throttle=off {mix.options(keys_of)}")


def targets_to_hold(mix):
    """Returns the targets that hand limits have to hold, and those of them that lpns is judged by.

    A target that is missed with everybody else cut off gives way to the documented fallback.
    """
    best = with_hand_limits(mix, 0)
    held, judged = [], []
    for index, tenant in enumerate(mix.tenants):
        if tenant.kind != "latency" or tenant.shares_the_rest:
            continue
        for kind in tenant.idle_us:
            if not (figures := figures_of(best, index, kind)):
                continue
            meetable = [target for target in own_targets(mix, index, kind)
                        if target.miss(best) <= 1]
            judged += [target for target in meetable if tenant.is_modest and
                       target.miss(best, 2) <= (0.7 if target.percentile else 0.95)]
            if not meetable and kind != "flush":
                meetable = [Target(index, kind, max(default_us(mix, tenant, kind),
                                                    FALLBACK * mean_us(figures)))]
            held += meetable
    return held, judged


def best_hand_limits(mix, targets):
    """Bisects for the largest equal share that holds the targets, with all tenants running.

    Limits that saturate the device no longer divide it equally, so the search stops short of that.
    """
    def share_at(step):
        return LEAST_SHARE ** (1 - step / STEPS)

    saturated = with_hand_limits(mix, 10)["utilization"]
    most = 0.97 * saturated if saturated > 0.9 else 1
    low, high = 0, STEPS + 1
    while high - low > 1:
        step = (low + high) // 2
        result = with_hand_limits(mix, share_at(step))
        if result["utilization"] <= most and all(target.miss(result) <= 1 for target in targets):
            low = step
        else:
            high = step
    return with_hand_limits(mix, share_at(low), searching=False)


def slowdowns(mix, on, off, wanted):
    for index, tenant in enumerate(mix.tenants):
        for kind in filter(lambda kind: wanted(tenant), KINDS):
            after, before = figures_of(on, index, kind), figures_of(off, index, kind)
            if after and before and min(after["commands"], before["commands"]) >= FEW_COMMANDS:
                yield index, kind, mean_us(after, -2) / mean_us(before, 2)


def misses(mix, on):
    """Yields the name of a check, a miss, and what that is about."""
    off = simulate(f"--pool throttle=off {mix.options()}")
    for index, kind, slowdown in slowdowns(mix, on, off, lambda tenant: tenant.is_modest):
        own = [target.latency_miss(on) for target in own_targets(mix, index, kind)]
        if not own or max(own) > TOLERANCES["target"]:
            yield "harm", slowdown, f"tenant {index + 1}'s {kind} latency against the throttle off"

    host_writes = any(tenant.kind == "host" and "write" in tenant.idle_us for tenant in mix.tenants)
    held, judged = targets_to_hold(mix)
    if off["utilization"] < NEARLY_IDLE and all(target.miss(off) <= 0.8 for target in held):
        for index, kind, slowdown in slowdowns(mix, on, off, lambda tenant: True):
            yield "idle", slowdown, f"tenant {index + 1}'s {kind} latency on an idle device"
    if host_writes:
        return

    for target in judged:
        yield "target", target.latency_miss(on), (
            f"tenant {target.index + 1}'s {target.kind} "
            f"{f'p{target.percentile}' if target.percentile else 'mean'} of {target.us:.0f} us")
    if any(tenant.shares_the_rest for tenant in mix.tenants):
        by_hand = best_hand_limits(mix, held)
        for index, tenant in enumerate(mix.tenants):
            got, due = on["tenants"][index]["commands"], by_hand["tenants"][index]["commands"]
            if tenant.shares_the_rest:
                yield "share", (due - 2 * math.sqrt(due)) / max(got, 1), (
                    f"tenant {index + 1}'s {got / SECONDS:.0f} IOPS against {due / SECONDS:.0f}")


@dataclass
class Verdict:
    """@failures has the worst miss of each check that failed, and what it is about."""
    options: str
    failures: dict

    def __str__(self):
        return "\n".join([f"lpns-sim {self.options}", *(
            f"    {check}: {miss:.2f} times, {what}"
            for check, (miss, what) in self.failures.items())])


def judge(seed, models=MODELS):
    mix = random_mix(seed, models)
    failures = {}
    for check, miss, what in misses(mix, simulate(mix.options())):
        if miss > failures.get(check, (TOLERANCES[check],))[0]:
            failures[check] = miss, what
    return Verdict(mix.options(), failures)


def summary(verdicts):
    """Counts the mixes that fail each check, any check, and any check by more than WORST."""
    counts = {check: sum(check in verdict.failures for verdict in verdicts) for check in TOLERANCES}
    counts["any"] = sum(bool(verdict.failures) for verdict in verdicts)
    counts["far"] = sum(any(miss > WORST for miss, _ in verdict.failures.values())
                        for verdict in verdicts)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, help="the seed of the first mix")
    parser.add_argument("count", type=int, help="the number of mixes")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    args = parser.parse_args()
    with multiprocessing.Pool() as pool:
        verdicts = pool.starmap(judge, [(seed, args.models) for seed in
                                        range(args.first, args.first + args.count)], chunksize=1)
    for verdict in filter(lambda verdict: verdict.failures, verdicts):
        print(verdict)
    print(f"Of {args.count} simulated mixes of {WARMUP_SECONDS} + {SECONDS} s, these failed:",
          summary(verdicts))
    return any(verdict.failures for verdict in verdicts)


if __name__ == "__main__":
    sys.exit(main())
