# SPDX-License-Identifier: GPL-2.0
"""Instructions for a read, and memory for a controller, with 1 to 64 busy controllers."""

import sys

import plot
from counter import counting_host, null_disk, stopped_load
from emu.sysfs import Pool
from results import REPEATS, Results, show, spread
from rig import kernel_bytes

COUNTS = 1, 4, 16, 64
SECONDS = 0.4


def instructions(host, jobs):
    """Let all run, and ask the disk how many reads it does. The asking is counted too."""
    pids = " ".join(str(job.pid) for job in jobs)
    sample = "read reads _ </sys/block/empty/stat; echo $reads; date +%s%N"
    numbers = [int(word) for word in host.run(f"""chrt --fifo 1 sh -c '
        kill -CONT {pids}; sleep 0.1; {sample}
        for run in $(seq {REPEATS}); do sleep {SECONDS}; {sample}; done
        kill -STOP {pids}'""", 600).split()]
    reads, ns = numbers[::2], numbers[1::2]
    return spread([(ns[n + 1] - ns[n]) / (reads[n + 1] - reads[n]) for n in range(REPEATS)])


def measure(host):
    disk = null_disk(host, "empty", partitions=COUNTS[-1])
    pool = Pool(host, "empty", disk)
    figures, jobs = {}, []
    before = kernel_bytes(host)
    for count in COUNTS:
        while len(jobs) < count:
            controller = pool.create("throughput", f"{disk}{len(jobs) + 1}")
            jobs.append(stopped_load(controller, "--depth 32"))
        cost = instructions(host, jobs)
        memory = (kernel_bytes(host) - before) / count
        figures[count] = {"instructions": cost, "bytes_each": memory}
        print(f"      {count} busy: {show(cost)} instructions a read; "
              f"{memory / 1024:.0f} KiB each", flush=True)
    return figures


def draw(figures):
    figure, (cost, memory) = plot.panels(2, "Busy controllers at depth 32 (emulated)")
    cost.plot(COUNTS, [figures[n]["instructions"]["median"] for n in COUNTS], marker="o")
    memory.plot(COUNTS, [figures[n]["bytes_each"] / 1024 for n in COUNTS], marker="o")
    for panel, label in (cost, "instructions a read"), (memory, "KiB a controller"):
        panel.set(xscale="log", xlabel="controllers", ylabel=label,
                  ylim=(0, 1.1 * panel.get_ylim()[1]))
        panel.set_xticks(COUNTS, COUNTS)
    plot.save(figure, "scale.png")


def main():
    with counting_host("scale") as host:
        figures = measure(host)
    draw(figures)

    results = Results()
    one, most = (figures[count]["instructions"]["median"] for count in (1, COUNTS[-1]))
    results.check(most <= 1.25 * one,
                  f"with {COUNTS[-1]} busy a read costs {most / one:.2f} times as much as with one")
    return results.save("scale", "emulated", figures)


if __name__ == "__main__":
    sys.exit(main())
