# SPDX-License-Identifier: GPL-2.0
"""What nvme.ko really sent to the SSD, by its own tracepoint."""

import re
from typing import NamedTuple

TRACING = "/sys/kernel/tracing"
EVENT = f"{TRACING}/events/nvme/nvme_setup_cmd"
LINE = re.compile(r"^\s*(.+)-\d+ .*qid=(\d+),.*cmd=\(nvme_cmd_(\w+)(?: slba=(\d+),.*ctrl=(\w+))?",
                  re.M)
FUA = 1 << 14


class Command(NamedTuple):
    thread: str
    qid: int
    name: str
    sector: int
    fua: bool


class NvmeTrace:
    def __init__(self, host):
        self.host = host

    def __enter__(self):
        self.host.run(f"echo 1 >{EVENT}/enable; echo >{TRACING}/trace")
        return self

    def __exit__(self, *exception):
        text = self.host.run(f"echo 0 >{EVENT}/enable; tail -n 3000 {TRACING}/trace")
        self.commands = [Command(thread, int(qid), name, int(sector or 0),
                                 bool(int(control or "0", 16) & FUA))
                         for thread, qid, name, sector, control in LINE.findall(text)]


def poll_qids(host):
    """nvme.ko numbers its I/O queues from 1, and the poll queues come last."""
    total, polled = map(int, host.run("ls /run/ssd0n1/mq | wc -l; "
                                      "cat /sys/module/nvme/parameters/poll_queues").split())
    return set(range(total - polled + 1, total + 1))
