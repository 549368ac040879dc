# SPDX-License-Identifier: GPL-2.0
"""What a latency tenant at 10 IOPS costs the pollers, and what their sleep costs the tenant.

The tenants have one CPU, and the poller has the other.
"""

import sys

from counter import counting_host
from emu.sysfs import LOAD
from flash_rig import WRITER, flash_rig, run_together, summary
from results import Results

TENANT = f"taskset -c 0 {LOAD} --json"
RATE = 10
TARGET_US = 700
MAX_CPU = 0.02
# As in on_flash.py: lpns-load times its own work too, which no target covers.
TOLERANCE = 1.05
# The last of these keeps the SSD busy for longer than a poller spins.
SIZES = "4k", "256k"
SECONDS = 10
# A poller that never sleeps is slow to emulate, and the latency alone hardly varies.
SPINNING_SECONDS = 1
# A read that meets a program takes ten times as long, so a mean needs many. Its standard deviation
# is 10 us over this time, and would be 30 us over a minute.
BESIDE_SECONDS = 600

# Starts the command in its arguments, and prints the pollers' CPU time and the clock twice. The
# pollers exist only while that command has its controller open. One process does it all, because
# the idle host's clock can jump by seconds while a program is loaded from the shared root.
SAMPLER = r"""
    sub text { open my $file, "<", shift or return ""; local $/; <$file> }
    sub nap { select undef, undef, undef, shift }
    sub sample {
        my $used = 0;
        $used += text("$_/schedstat") for @pollers;
        print STDERR "$used ", text("/proc/timer_list") =~ /now at (\d+)/, "\n";
    }
    $seconds = shift;
    fork or exec @ARGV;
    nap 0.02 until @pollers = grep text("$_/comm") =~ /^lpns-[lt]\d/, glob "/proc/[0-9]*";
    nap 1; sample; nap $seconds; sample; wait; exit !!$?"""


def reader(controller, seconds, size="4k"):
    return (f"{TENANT} --mmpp {RATE} --size {size} --warmup 1 --seconds {seconds} "
            f"{controller.uuid}")


def alone(bench, controller, size, seconds):
    """Returns the reader's figures, with the share of a CPU that the pollers took."""
    [report] = run_together(bench.host, [
        f"perl -e '{SAMPLER}' {0.8 * seconds} {reader(controller, seconds, size)} 2>/run/samples"],
        1 + seconds)
    used, start, used_later, end = map(int, bench.host.read("/run/samples").split())
    assert used_later > used > 0, "a sample missed the pollers"
    row = {"cpu": (used_later - used) / (end - start),
           "mean_us": report["read"]["latency_ns"]["mean"] / 1000}
    print(f"      {bench.pool['poll_mode']}, {size}: {row['cpu']:.2%} of a CPU; a read takes "
          f"{row['mean_us']:,.1f} us", flush=True)
    return row


def measure(bench):
    bench.renew(tenants=False)
    bench.pool["poll_cpus"] = 1
    victim = bench.pool.create("latency", bench.partition(1))
    victim["latency_target_us"] = TARGET_US
    figures = {"adaptive, 4k": alone(bench, victim, "4k", SECONDS)}

    writer = bench.pool.create("throughput", bench.partition(2))
    figures["beside a writer"] = summary("beside a writer", *run_together(bench.host, [
        reader(victim, BESIDE_SECONDS),
        f"{TENANT} {WRITER} --depth 32 --warmup 1 --seconds {BESIDE_SECONDS} {writer.uuid}"],
        1 + BESIDE_SECONDS))

    victim["latency_target_us"] = 0
    figures["adaptive, 256k"] = alone(bench, victim, "256k", SECONDS)
    bench.pool["poll_mode"] = "always"
    for size in SIZES:
        figures[f"always, {size}"] = alone(bench, victim, size, SPINNING_SECONDS)
    return figures


def main():
    with flash_rig(counting_host("quiet", cpus=2), "") as bench:
        figures = measure(bench)
    results = Results()
    for size in SIZES:
        asleep, awake = figures[f"adaptive, {size}"], figures[f"always, {size}"]
        results.check(asleep["cpu"] <= MAX_CPU,
                      f"reads of {size} take {asleep['cpu']:.2%} of a CPU, and sleeping adds "
                      f"{asleep['mean_us'] - awake['mean_us']:.1f} us to each")
    mean_us = figures["beside a writer"]["mean_us"]
    results.check(mean_us <= TOLERANCE * TARGET_US,
                  f"beside a writer, with a target of {TARGET_US} us, the mean is {mean_us:.0f} us")
    return results.save("quiet", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
