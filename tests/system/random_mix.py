# SPDX-License-Identifier: GPL-2.0
"""A seeded generator of mixes of tenants for lpns-sim.

The devices are small, so that a mix takes a second to judge. A tenant's share is the part of the
device's time that it takes, which the generator measures by simulating the tenant alone.
"""

import functools
import json
import math
import random
import subprocess
from dataclasses import dataclass, field

from emu.kernel import TOP

SIM = TOP / "tools/lpns-sim"
WARMUP_SECONDS, SECONDS = 10, 20
KINDS = ("read", "write", "flush")

# A latency tenant that asks for at most MODEST of the device is modest, and one that asks for at
# least GREEDY is greedy. lpns may take one in between for either.
MODEST, GREEDY = 0.1, 1 / 3

# For each flash preset: the time of a read, of a program, the pages of buffer for each die, and the
# programs for each die that garbage collection saves up.
FLASH = {
    "small": (320, 2800, 1, 0), "p3700": (78, 1100, 2, 0), "p4500": (65, 1680, 2, 0),
    "reflex": (70, 1400, 4, 2), "pm9a3": (55, 640, 8, 0), "p5520": (55, 560, 8, 0),
    "pe8110": (50, 620, 8, 0), "7450": (45, 640, 8, 7),
}
MODELS = (*FLASH, "fifo", "fifo")


@functools.lru_cache(maxsize=256)
def simulate(options):
    return json.loads(subprocess.check_output([SIM, "--json", *options.split()]))


def joined(keys):
    return ",".join(f"{key}={value}" for key, value in keys.items())


@dataclass
class Tenant:
    """@cost is the seconds of the whole device that a command takes, and @idle_us the latency of
    each kind of command on an idle device. @asks is the most of the device that it would take."""
    keys: dict
    cost: float
    idle_us: dict
    asks: float = 0
    rate: float = 0
    schedule: dict = field(default_factory=dict)

    @property
    def kind(self):
        return self.keys["kind"]

    @property
    def is_modest(self):
        return self.kind == "latency" and self.asks <= MODEST

    @property
    def shares_the_rest(self):
        return self.kind == "throughput" or self.kind == "latency" and self.asks >= GREEDY


@dataclass
class Mix:
    seed: int
    device: str
    read_idle_us: float
    tenants: list

    def options(self, keys_of=lambda tenant: {**tenant.keys, **tenant.schedule}):
        return (f"--device {self.device} --seed {self.seed} --warmup {WARMUP_SECONDS} "
                f"--seconds {SECONDS} " +
                " ".join(f"--tenant {joined(keys_of(tenant))}" for tenant in self.tenants))


def log_uniform(dice, low, high):
    return math.exp(dice.uniform(math.log(low), math.log(high)))


def random_device(dice, models):
    model = dice.choice(models)
    if model == "fifo":
        servers, service_us = dice.choice([1, 4, 6, 8, 16]), log_uniform(dice, 100, 1000)
        service_us /= 4 if servers == 1 else 1
        return joined({
            "servers": servers, "iops": round(servers * 1e6 / service_us),
            "latency_us": round(service_us * (8 if servers == 1 else 0.2) * dice.random() + 1),
            "jitter": dice.choice([0, 10, 20]), "size_weight": dice.choice([100, 100, 50, 25]),
            "write_weight": dice.choice([100, 100, 200, 400])})
    read_us, program_us, buffer_pages, gc_burst = FLASH[model]
    dies = dice.choice([6, 8, 12])
    return joined({
        "flash": model, "dies": dies, "buffer_pages": buffer_pages * dies,
        "gc_burst": gc_burst * dies or 1, "read_us": round(read_us * dice.uniform(0.8, 1.25)),
        "program_us": round(program_us * dice.uniform(0.8, 1.25))})


def measure(device, keys):
    """Returns a tenant with these commands, from a run in which they come far apart."""
    result = simulate(f"--device {device} --seconds 4000 --tenant {joined(keys)},rate=1")
    idle_us = {kind: figures["latency_ns"]["mean"] / 1000 for kind in KINDS
               if (figures := result["tenants"][0].get(kind)) and figures["commands"]}
    return Tenant(keys, result["busy_ns"] / 1e9 / 4000, idle_us)


def random_commands(dice, kind):
    return {
        "kind": kind,
        "size": dice.choice([4, 4, 4, 4, 4, 8, 16, 16, 64, 128, 128, 1024]) << 10,
        "read_percent": dice.choice([100, 100, 100, 70, 70, 30, 0, 0, dice.randint(1, 99)]),
        "flush_percent": dice.choice([0, 0, 0, 0, 1, 10]),
    }


def ask_for(dice, tenant, share):
    """Gives the tenant arrivals that take this share of the device at their peak."""
    rate = share / tenant.cost
    pattern = dice.choice(["poisson", "poisson", "bursty", "closed"])
    tenant.asks, tenant.rate = share, rate
    if pattern == "poisson":
        tenant.keys.update(depth=32, mmpp=f"{rate:.2f}")
    elif pattern == "bursty":
        tenant.rate = rate / 2
        tenant.keys.update(depth=32, mmpp=f"{rate:.2f}/{rate / 10:.2f}",
                           dwell=f"{log_uniform(dice, 0.05, 2):.2f}")
    else:
        depth = dice.choice([1, 1, 4])
        tenant.keys.update(depth=depth, think_us=round(depth * 1e6 / rate))


def flood(dice, device, tenant):
    """A closed loop without a pause, which may still be too shallow to ask for much."""
    tenant.keys["depth"] = dice.choice([1, 2, 8, 32, 32, 64])
    alone = simulate(f"--device {device} --warmup 0.3 --seconds 0.5 --tenant {joined(tenant.keys)}")
    tenant.asks, tenant.rate = alone["utilization"], alone["tenants"][0]["iops"]


def random_tenant(dice, device, kind, heavy):
    tenant = measure(device, random_commands(dice, kind))
    if not heavy:
        ask_for(dice, tenant, log_uniform(dice, min(max(tenant.cost, dice.choice([0, 0.005])),
                                                    MODEST), MODEST))
    elif dice.random() < 0.25:
        ask_for(dice, tenant, dice.uniform(MODEST, 0.8))
    else:
        flood(dice, device, tenant)
    if kind != "host" and dice.random() < 0.15:
        tenant.keys["weight"] = dice.choice([50, 200, 300])
    if dice.random() < 0.15:
        tenant.schedule[dice.choice(["begin_at", "end_at"])] = \
            WARMUP_SECONDS + dice.randint(5, SECONDS - 5)
    return tenant


def random_targets(dice, idle_us):
    style = dice.choice(["mean", "mean", "mean", "tail", "both"])
    targets = {}
    if style != "tail":
        targets["latency_target_us"] = round(idle_us * log_uniform(dice, 1.2, 10))
    if style != "mean":
        targets["latency_tail_us"] = round(idle_us * log_uniform(dice, 3, 30))
        targets["latency_tail_percentile"] = dice.choice([90, 99, 99])
    return targets


def random_mix(seed, models=MODELS):
    """The first tenant is a latency tenant, since lpns holds nobody back without one."""
    dice = random.Random(seed)
    device = random_device(dice, models)
    read_idle_us = measure(device, {"kind": "latency"}).idle_us["read"]
    roles = dice.choices([("latency", False), ("latency", True), ("throughput", False),
                          ("throughput", True)], [40, 12, 18, 30],
                         k=int(log_uniform(dice, 1.5, 17)) - 1)
    roles.insert(0, ("latency", dice.random() < 0.15))
    if dice.random() < 0.1:
        roles.append(("host", dice.random() < 0.3))
    tenants = [random_tenant(dice, device, *role) for role in roles]

    with_targets, equal = dice.choice([0, 0.5, 1]), dice.random() < 0.5
    profile = random_targets(dice, read_idle_us)
    for tenant in tenants:
        if tenant.kind == "latency" and dice.random() < with_targets:
            idle_us = max(read_idle_us, *tenant.idle_us.values())
            tenant.keys.update(profile if equal else random_targets(dice, idle_us))
    return Mix(seed, device, read_idle_us, tenants)
