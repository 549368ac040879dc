# SPDX-License-Identifier: GPL-2.0
"""The tests of tests/protocol/, each on a controller laid out as harness.h describes."""

import re
import subprocess

import pytest

from emu.kernel import TOP
from lab import DISK_4K, DISK_FAULTY, DISK_SLOW, DISKS_TO_FORMAT, LARGE, SMALL

PROGRAM = TOP / "build/lpns-protocol"
NAMES = subprocess.run([PROGRAM, "--list"], check=True, capture_output=True, text=True).stdout
PIN_LIMIT = "pinning_stops_at_the_limit"
SHORTAGE = "a_shortage_of_memory_only_delays_pinning"
DEGRADED = "degraded_storage_is_shown_as_write_protected"
CDEV = [name for name in NAMES.split() if name.startswith("cdev_")]
MIGRATION = [name for name in NAMES.split() if name.startswith("migration_")]
BACKUP = [name for name in NAMES.split() if name.startswith("backup_")]    # see test_backup.py
MAPPED = [name for name in NAMES.split() if name.startswith("mapped_")]
# These count traps, ring for a queue that does not exist or with no new value, or need the default.
ONLY_TRAPPED = "no_access_traps|one_trap_wakes|bad_doorbells_raise|intx_comes_up_again|by_default"
# The default run repeats these with mapped doorbells.
ABOUT_DOORBELLS = "two_entry_admin|full_completion|ends_a_pause|intx_is_a_level|carries_queues"


def users_of_the_slow_disk():
    """Those that name NS_SLOW, and all of a file in which a helper does."""
    for source in (TOP / "tests/protocol").glob("*.c"):
        users = [part for part in source.read_text().split("\n}\n") if "NS_SLOW" in part]
        has_helper = any("\nTEST(" not in part for part in users)
        yield from re.findall(r"^TEST\((\w+)", source.read_text() if has_helper else "".join(users),
                              re.M)


SLOW = set(users_of_the_slow_disk())


def run(lab, name, doorbells=None):
    """lpns reads from each disk that is added, so the slow one would cost every test."""
    slow = DISK_SLOW if name in SLOW else DISKS_TO_FORMAT[0]
    kind = "latency" if name.startswith("a_latency_tenant") else "throughput"
    controller = lab.pool.create(kind, LARGE[0], DISK_4K, f"{SMALL[0]} ro", slow, DISK_FAULTY)
    if doorbells:
        controller["doorbells"] = doorbells
    lab.host.run(f"{PROGRAM} {name} {controller.uuid} {SMALL[1]}", 300)


PLAIN = sorted(
    {*NAMES.split()} - {PIN_LIMIT, SHORTAGE, DEGRADED, *CDEV, *MIGRATION, *BACKUP, *MAPPED})
PLAIN_MIGRATION = [name for name in MIGRATION if not re.search("_in_pre_copy|_with_logging", name)]


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.repeat("6.1", only="msi|mappings|pinn|durable|media_errors|removal")
@pytest.mark.repeat("6.1", "6.12", "newest",
                    only="transfers|each_kind|zeroes|deallocate|intx|unmap")
@pytest.mark.also("iommufd", "kcsan")
def test_protocol(lab, name, doorbells=None):
    if name.startswith("media_errors"):
        lab.expect(lab.host.kernel_name(DISK_FAULTY))
    if name.endswith("while_the_poller_is_awake"):
        lab.pool["poll_mode"] = "always"
    run(lab, name, doorbells)


def run_on_a_small_disk(lab, name, doorbells=None):
    controller = lab.pool.create("throughput", SMALL[0])
    if doorbells:
        controller["doorbells"] = doorbells
    lab.host.run(f"{PROGRAM} {name} {controller.uuid} {DISKS_TO_FORMAT[0]}", 300)


@pytest.mark.parametrize("name", MAPPED + [name for name in PLAIN + PLAIN_MIGRATION
                                           if not re.search(ONLY_TRAPPED, name)])
@pytest.mark.slow(but=f"^mapped_|{ABOUT_DOORBELLS}")
@pytest.mark.repeat("6.1", "newest", only="all_that_can_be|go_when_idle")
@pytest.mark.also("iommufd", "kcsan")
def test_with_a_doorbell_page(lab, name):
    if name in MAPPED and name.endswith("while_the_poller_is_awake"):
        lab.pool["poll_mode"] = "always"
    (run_on_a_small_disk if name in MAPPED + MIGRATION else test_protocol)(lab, name, "mapped")


@pytest.mark.parametrize("name", PLAIN_MIGRATION)
def test_migration(lab, name):
    run_on_a_small_disk(lab, name)


@pytest.mark.kernels("debug", "6.12")
@pytest.mark.parametrize("name", [name for name in MIGRATION if "_in_pre_copy" in name])
def test_pre_copy(lab, name):
    run_on_a_small_disk(lab, name)


@pytest.mark.kernels("6.1", only=True)
@pytest.mark.parametrize("name", [name for name in MIGRATION if "_with_logging" in name])
def test_dma_logging(lab, name):
    """Debian's later kernels lack the option that VFIO needs for this."""
    run_on_a_small_disk(lab, name)


@pytest.mark.kernels("iommufd")
@pytest.mark.parametrize("name", CDEV)
@pytest.mark.also
def test_character_device(lab, name):
    run(lab, name)


def reach_the_pin_limit(lab):
    run(lab, PIN_LIMIT)
    [line] = lab.warnings()
    return line


@pytest.mark.repeat("6.1")
@pytest.mark.also("iommufd")
def test_pinning_stops_at_the_limit_that_is_set(lab):
    lab.host.write("/sys/module/lpns/parameters/max_pinned_mib", 16)
    assert "more than 16 MiB" in reach_the_pin_limit(lab)


@pytest.mark.kernels("6.1")
@pytest.mark.repeat("6.1")
def test_pinning_stops_at_the_hosts_memory(lab):
    assert "max_pinned_mib" in reach_the_pin_limit(lab)


@pytest.mark.kernels("debug")
def test_a_shortage_of_memory_is_not_taken_for_the_memlock_limit(lab):
    def aim_failslab(on):
        return f"""
            cd /sys/kernel/debug/failslab
            echo 0 >times; echo 0 >verbose; echo N >ignore-gfp-wait
            echo {on} >cache-filter; echo {on} >/sys/kernel/slab/kmalloc-64/failslab
            echo {100 * on} >probability"""

    lab.host.run(aim_failslab(1))
    lab.after_unload.append(aim_failslab(0))
    run(lab, SHORTAGE)
