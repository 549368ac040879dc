# SPDX-License-Identifier: GPL-2.0
"""lpnsctl, as far as it runs without the module: files, values, completion, installation."""

import re
import subprocess
import textwrap

import pytest

from emu.kernel import TOP
from emu.sysfs import CTL

EXAMPLE = textwrap.dedent(re.search(
    r"::\n\n((?:   .*\n|\n)+)", (TOP / "Documentation/reference/lpns.conf.5.rst").read_text())[1])
POOL = "[pool p]\ndevice = /dev/a\n"
UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1001"
CONTROLLER = f"{POOL}[controller {UUID}]\npool = p\ntype = throughput\n"
BLOCKDEV = f"{POOL}[blockdev b]\ndevice = /dev/b\npool = p\ntype = throughput\n"


@pytest.fixture
def config(tmp_path):
    def run(content):
        path = tmp_path / "lpns.conf"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return subprocess.run([CTL, "config", path], capture_output=True, text=True)
    return run


def test_the_recipe_for_kubevirt_leaves_the_nodes_other_controllers_alone():
    """KubeVirt removes each mediated device that it was not given, unless it manages none."""
    recipe = (TOP / "Documentation/guide/profiles.rst").read_text().partition("\nKubeVirt\n-")[2]
    assert "mediatedDeviceTypes" not in recipe and "wipe=close" in recipe
    assert re.search(r"featureGates: \[.*DisableMDEVConfiguration", recipe)


def test_the_manuals_example_is_in_the_form_that_save_writes(config):
    assert config(EXAMPLE).stdout.split("\n", 2)[2].strip() == EXAMPLE.strip()


def shout(text):
    return re.sub(r"^\[\w+|^[\w/]+|latency$|GiB/s| ro$|83b8\S+|upi:", lambda m: m[0].upper(), text,
                  flags=re.M)


@pytest.mark.parametrize("saved", [
    EXAMPLE.encode("utf-8-sig"), EXAMPLE.replace("\n", "\r\n").encode("utf-16"),
    ("\ufeff" + EXAMPLE).encode("utf-16-be"), EXAMPLE.replace("\n", "\r"), EXAMPLE.strip(),
    EXAMPLE.replace(" = ", "\t=\u00a0 ").replace("\n", "  \n ").replace("[", "[ "), shout(EXAMPLE),
    re.sub(r" = (.*)", r'="\1" ; café', EXAMPLE).encode("latin-1"),
    "\n".join(reversed(EXAMPLE.replace("\n\n[controller 83b8f4f2-509f-482f-8c1e-e6bfe0fa1002",
                                       "\n[controller 83b8f4f2-509f-482f-8c1e-e6bfe0fa1002")
                       .split("\n\n"))),
], ids="bom utf16 utf16be cr no-newline spaces case quotes-and-comments order".split())
def test_files_as_people_save_them(config, saved):
    assert config(saved).stdout == config(EXAMPLE).stdout != ""


@pytest.mark.parametrize("written, meant", [
    ("limits/iops = 1.5K", "limits/iops = 1500"), ("iops = 20 000", None), ("iops = 1.000", None),
    ("iops = 1,000", None), ("iops = -1", None), ("iops = 0x10", None), ("iops = 2M", "iops = 2M"),
    ("bps = 500 mib/s", "bps = 500MiB/s"), ("bps = 1MB", "bps = 1000000B/s"), ("bps = 2TiB", None),
    ("bps = 0.1KiB", None), ("iops = 99999999999999999999G", None), ("window_ms = 2s", "= 2s"),
    ("window_ms = 10500us", None), ("read_ns = 80µs", "= 80us"), ("read_ns = 80000", "= 80us"),
    ("omega = AUTO", "device"), ("poll_cpus = 0 - 3, 8", "= 0-3,8"), ("poll_cpus = 3-1", None),
])
def test_values(config, written, meant):
    done = config(POOL + written)
    assert meant in done.stdout if meant else re.search(r":3: \S+ must be ", done.stderr)


@pytest.mark.parametrize("written, meant", [
    ("50", "50"), ("99.9", "99.9"), ("99.90", "99.9"), ("99.99", "99.99"), ("90.05", "90.05"),
    ("95.00", "95"), ("49.99", None), ("100", None), ("99.999", None), ("99.", None), ("", None),
    ("99,9", None), ("9e1", None), ("nan", None), ("-99", None), ("0.09k", None), ("9" * 400, None),
], ids=lambda value: str(value)[:8])
def test_percentiles(config, written, meant):
    done = config(f"{CONTROLLER}latency_tail_percentile = {written}")
    if meant:
        assert done.stdout.endswith(f"latency_tail_percentile = {meant}\n")
    else:
        assert ":6: latency_tail_percentile must be a number from 50 to 99.99" in done.stderr


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6])
def test_every_released_form_is_read_whole(config, version):
    text = (TOP / f"tests/fixtures/lpns-v{version}.conf").read_text()
    assert config(text).stdout == re.sub("in format [45];", "in format 6;", text)


def test_only_a_file_that_may_have_the_old_default_for_wipe_is_told_of_the_new(config):
    old = (TOP / "tests/fixtures/lpns-v3.conf").read_text()
    said = config(old.replace("\n", "\r\n").encode("utf-8-sig")).stderr
    assert "profile ssd0/scratch had wipe=close" in said and "ssd0/db" not in said
    typed = config(old.partition("\n")[2])
    assert typed.stderr == "" and config(typed.stdout).stderr == ""


def test_defaults_that_are_not_zero_are_left_out(config):
    defaults = "latency_tail_us = 0\nlatency_tail_percentile = 99.0\nweight = 100"
    assert config(CONTROLLER + defaults).stdout == config(CONTROLLER).stdout != ""


@pytest.mark.parametrize("content, line, cause", [
    ("omega = 3", 1, "needs a heading"), ("[pool p]", 1, 'needs "device'),
    ("[disk p]", 1, "expected"),
    ("[pool ../p]", 1, "will not do"), (POOL + POOL, 3, "on line 1 already"),
    (POOL + "omega 3", 3, "KEY = VALUE"), (POOL + "omgea = 3", 3, 'no setting "omgea"'),
    (POOL + "omega = 3\nOmega = 4", 4, "on line 3 already"), (POOL + "\n\0", 4, "not text"),
    (POOL + "[volume p/v]\nsize = 1M", 3, "has no \"unit"), (POOL + "[volume v]", 3, "POOL/v"),
    (POOL + "[controller 83b8]", 3, "not a UUID"), (POOL + "[qos p/s]", 3, "no controller"),
    (CONTROLLER.replace("pool = p", "pool = q"), 4, "no [pool q]"),
    (CONTROLLER + "namespace 17 = /dev/b", 6, "from 1 to 16"),
    (CONTROLLER + "namespace 1 = upi:v", 6, "no [volume p/v]"),
    (CONTROLLER + "namespace 1 = sda", 6, "whole path"),
    (CONTROLLER + "namespace 1 = /dev/b shared", 6, "add ro"),
    (CONTROLLER + "namespace 1 = /dev/b block=1024", 6, "block=512 or block=4096"),
    (CONTROLLER + "namespace 1 = /dev/b wipe", 6, "perhaps ro, shared"),
    (CONTROLLER + "namespace 1 = /dev/b id=", 6, "not an id"),
    (CONTROLLER + "namespace 1 = /dev/b id=a/b", 6, "not an id"),
    (CONTROLLER + "namespace 1 = /dev/b id=a id=b", 6, "give it once"),
    (POOL + "unit = /dev/b /dev/c", 3, "whole path of one device"),
    (CONTROLLER + f"owner = {UUID}", 6, "does not last"),
    (CONTROLLER + "own_qos/weight = 5", 6, "shares no QoS set"),
    (CONTROLLER + "name = my db", 6, "must be a name"),
    (CONTROLLER + "name = b\n" + BLOCKDEV.removeprefix(POOL), 6, "belongs to blockdev b too"),
    (f"{CONTROLLER}name = a\n{CONTROLLER.removeprefix(POOL).replace('1001', '1002')}name = a", 10,
     f"belongs to controller {UUID} too"),
    (CONTROLLER + "serial = " + "x" * 21, 6, "up to 20 letters"),
    (CONTROLLER + "latency_target_us = 5ms", 6, "type = latency"),
    (CONTROLLER + "latency_tail_us = 5ms", 6, "type = latency"),
    (CONTROLLER + "weight = 0", 6, "from 1 to 10k"),
    (CONTROLLER + "weight = 5\nqos_set = s", 6, "under [qos p/s]"),
    (CONTROLLER + "iops_rate = 5\nqos_set = s", 6, "under [qos p/s]"),
    (POOL + "[blockdev p/b]", 3, "will not do"), (POOL + "[blockdev b]", 3, 'needs "device'),
    (BLOCKDEV.replace("pool = p", "pool = q"), 5, "no [pool q]"),
    (BLOCKDEV.replace("/dev/b", "upi:v"), 4, "whole path"),
    (BLOCKDEV + "device = /dev/c", 7, "on line 4 already"),
    (BLOCKDEV + "queues = 2", 7, 'no setting "queues"'),
    (BLOCKDEV + "latency_target_us = 5ms", 7, "type = latency"),
    (BLOCKDEV + "weight = 5\nqos_set = s", 7, "under [qos p/s]"),
    ("[cgroup /]", 1, "cannot be the root"), ("[cgroup /sys/fs/cgroup]", 1, "cannot be the root"),
    ("[cgroup a/../..]", 1, "will not do"), ("[cgroup lpns/a]", 1, "will not do"),
    ("[cgroup a]\n[cgroup /sys/fs/cgroup/a/]", 2, "on line 1 already"),
    ("[cgroup a/b]\n[cgroup a]", 2, "count twice"), ("[cgroup a]\npool = q", 2, "no [pool q]"),
])
def test_errors_have_the_line_and_the_cause(config, content, line, cause):
    done = config(content)
    assert done.returncode == 1 and not done.stdout
    assert f"lpns.conf:{line}: " in done.stderr and cause in done.stderr


@pytest.mark.parametrize("arguments, advice", [
    ("pool", "lpnsctl pool create"), ("pool set p", "KEY=VALUE"), ("pool set p ssd=a", "--help"),
    ("top --force", "does not go with"), ("controller create /dev/a", "--type latency"),
    ("volume create v 1X", "such as 64MiB"), ("blockdev create b /dev/a", "--type latency"),
    ("blockdev create b upi:v --type latency", "only a controller"), ("run", "-- COMMAND"),
    ("cgroup add /", "cannot be the root"),
])
def test_a_bad_command_line_says_what_to_do(arguments, advice):
    done = subprocess.run([CTL, *arguments.split()], capture_output=True, text=True)
    assert done.returncode == 2 and advice in done.stderr


@pytest.mark.parametrize("typed, offered", [
    ("c", "controller cgroup calibrate config"),
    ("blockdev ''", "create list show set resize remove"),
    ("blockdev set db latency_tar", "latency_target_us="),
    ("upi ''", "format check export import replace show assemble disassemble"),
    ("upi format --", "--json --spare --force"),
    ("pool set p upi/p", "upi/policy= upi/program_ns="),
    ("controller set c latency_tai", "latency_tail_us= latency_tail_percentile="),
    ("qos set s w", "write_iops_rate= write_bps_rate= weight="),
    ("controller create --type l", "latency"),
])
def test_completion(typed, offered):
    script = (f". {TOP}/packaging/lpnsctl.bash; COMP_WORDS=({CTL} {typed}); "
              'COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _lpnsctl; echo "${COMPREPLY[@]}"')
    assert subprocess.check_output(["bash", "-c", script], text=True).strip() == offered


@pytest.mark.parametrize("tool", ["lpnsctl", "lpns-load", "lpns-sim"])
def test_each_tool_prints_the_version(tool):
    printed = subprocess.check_output([TOP / "tools" / tool, "--version"], text=True)
    assert printed == f"{tool} {(TOP / 'VERSION').read_text().strip()}\n"


def test_the_man_page_has_every_command_and_option():
    page = (TOP / "Documentation/reference/lpnsctl.8.rst").read_text()
    usage = subprocess.check_output([CTL, "--help"], text=True)
    words = set(re.findall(r"--[a-z-]+|(?<= )[a-z]+(?=[ \n])", usage.split("\n\n")[0]))
    assert len(words) > 30 and [word for word in words if word not in page] == []


def test_the_packages_build_and_lintian_finds_no_error():
    subprocess.run(["make", "-s", "-C", TOP, "deb"], check=True)
    done = subprocess.run(["lintian", "--fail-on", "error", *TOP.glob("build/deb/*.changes")],
                          capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    listing = "".join(subprocess.check_output(["dpkg-deb", "-c", package], text=True)
                      for package in TOP.glob("build/deb/*.deb"))
    for path in ("/usr/sbin/lpnsctl", "/man8/lpnsctl.8.gz", "/man5/lpns.conf.5.gz",
                 "/man1/lpns-load.1.gz", "/man1/lpns-sim.1.gz", "/system/lpns.service",
                 "/system/lpns-early.service", "/system/lpns-cgroups.service",
                 "/completions/lpnsctl", "/rules.d/63-skip-lpns-guest-disks.rules",
                 "/etc/libvirt/hooks/qemu.d/lpns", "/lpns/proxmox-hook", "/lpns/before-nova",
                 "/system/lpns-metrics.service", "/system/lpns-metrics.timer",
                 "/lpns/prometheus-alerts.yml", "/lpns/grafana-dashboard.json",
                 "/dkms.conf", "/drivers/lpns/upi/store.c"):
        assert f"{path}\n" in listing
