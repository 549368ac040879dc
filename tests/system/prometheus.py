# SPDX-License-Identifier: GPL-2.0
"""Debian's Prometheus with lpns's alert rules, scraping Debian's node_exporter.

The emulated host has no network, so both run on this machine, on ports of 127.0.0.1 that the kernel
picks. A test hands node_exporter the text files that it has had the emulated host write.
"""

import contextlib
import itertools
import json
import os
import re
import subprocess
import time
import urllib.parse
import urllib.request

from emu.host import DIE_WITH_US
from emu.kernel import TOP, cached_program
from emu.shell import wait_until

RULES = TOP / "packaging/prometheus-alerts.yml"
CONFIG = """
global: {{scrape_interval: 200ms, scrape_timeout: 200ms, evaluation_interval: 200ms}}
rule_files: [rules.yml]
scrape_configs: [{{job_name: node, static_configs: [{{targets: ["{exporter}"]}}]}}]
"""
# A group's rules run in order, so these two show which file all of them have seen.
FIRST_RULE = "      - {record: first_seen, expr: node_textfile_mtime_seconds}\n"
LAST_RULE = "      - {record: last_seen, expr: first_seen}\n"


class Prometheus(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.stamps = itertools.count(int(time.time()))
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def start(self):
        """The rules are as they are shipped, except that an alert fires without waiting."""
        rules = re.sub(r" *for: .*\n", "", RULES.read_text())
        (self.folder / "rules.yml").write_text(
            rules.replace("    rules:\n", "    rules:\n" + FIRST_RULE) + LAST_RULE)
        exporter = self.serve("prometheus-node-exporter", "--collector.disable-defaults",
                              "--web.disable-exporter-metrics", "--collector.textfile",
                              f"--collector.textfile.directory={self.folder}")
        (self.folder / "prometheus.yml").write_text(CONFIG.format(exporter=exporter))
        self.address = self.serve("prometheus", f"--config.file={self.folder}/prometheus.yml",
                                  f"--storage.tsdb.path={self.folder}/data")
        wait_until(lambda: "ready to receive" in (self.folder / "prometheus.log").read_text(),
                   "Prometheus to be ready")

    def serve(self, package, *arguments):
        """Start the program that has its package's name, and return its address."""
        log = self.folder / f"{package}.log"
        with log.open("wb") as output:
            server = subprocess.Popen([*DIE_WITH_US, cached_program(package, package), *arguments,
                                       "--web.listen-address=127.0.0.1:0"], stderr=output)
        self.callback(server.wait)
        self.callback(server.kill)

        def address():
            assert server.poll() is None, log.read_text()
            return re.search(r"address=(127\.0\.0\.1:[1-9]\d*)\s", log.read_text())
        wait_until(address, f"{package} to listen")
        return address()[1]

    def query(self, expression):
        """The value of each series, by its labels."""
        data = urllib.parse.urlencode({"query": expression}).encode()
        with self.opener.open(f"http://{self.address}/api/v1/query", data) as reply:
            return [(series["metric"], float(series["value"][1]))
                    for series in json.load(reply)["data"]["result"]]

    def publish(self, metrics, age_seconds=0):
        """Returns once these metrics have been scraped, and the rules have run on them."""
        draft, stamp = self.folder / "draft", next(self.stamps) - age_seconds
        if not age_seconds:
            stamp += 24 * 3600      # so that it stays fresh however long the tests take
        draft.write_text(metrics + "\n")
        os.utime(draft, (stamp, stamp))
        draft.rename(self.folder / "lpns.prom")
        wait_until(lambda: self.query(f"last_seen == {stamp}"), "the rules to see the metrics")
        assert not self.query("max_over_time(node_textfile_scrape_error[1h]) > 0")

    def alerts(self):
        """Each alert that fires, with its tenant if it has one."""
        return {(labels["alertname"], labels.get("tenant", ""))
                for labels, _ in self.query('ALERTS{alertstate="firing"}')}
