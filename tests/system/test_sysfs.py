# SPDX-License-Identifier: GPL-2.0
"""Pools, controllers and namespaces, as an operator makes them and gets them wrong."""

import pytest

from emu.shell import wait_until
from emu.sysfs import Pool
from lab import DISK, DISK_4K, DISK_MULTIPATH, LARGE, LARGE_MIB, SMALL

ADD_POOL = "/sys/class/lpns/add_pool"
REMOVE_POOL = "/sys/class/lpns/remove_pool"


def test_a_pool_offers_two_types(lab):
    assert lab.pool["ssd"] == lab.host.kernel_name(DISK)
    assert lab.host.run(f"ls {lab.pool.path}/mdev_supported_types").split() == [
        "lpns-latency", "lpns-throughput"]
    assert lab.pool["mdev_supported_types/lpns-latency/device_api"] == "vfio-pci"
    available = "mdev_supported_types/lpns-throughput/available_instances"
    before = int(lab.pool[available])
    lab.pool.create("latency")
    assert int(lab.pool[available]) == before - 1


def test_bad_pools_are_refused(lab):
    name = lab.pool.name
    lab.refused(ADD_POOL, "a /dev/nvme9n9", "ENOENT", "/dev/nvme9n9 does not exist")
    lab.refused(ADD_POOL, "a /dev/null", "ENOTBLK", "not a block device")
    lab.refused(ADD_POOL, f"a {LARGE[0]}", "EINVAL", f"is a partition.*/dev/{lab.pool['ssd']}$")
    lab.refused(ADD_POOL, f"a {DISK_4K}", "EBUSY", f"already has pool {name}")
    for taken in name, "add_pool":
        lab.refused(ADD_POOL, f"{taken} {DISK_MULTIPATH}", "EEXIST", "is taken")
    for bad in "a/b", "..", "x" * 33:
        lab.refused(ADD_POOL, f"{bad} {DISK_MULTIPATH}", "EINVAL", "a name has")
    lab.refused(ADD_POOL, f"a {DISK_MULTIPATH} /dev/none", "ENOENT", "/dev/none does not exist")
    for bad in "a", "\n":
        lab.refused(ADD_POOL, bad, "EINVAL", "expected")
    assert lab.host.run("ls /sys/class/lpns").split() == ["add_pool", "remove_pool", name]


def test_a_pool_is_removed_only_when_empty(lab):
    controller = lab.pool.create("latency", LARGE[0])
    lab.refused(REMOVE_POOL, "ssd0\n", "EBUSY", "still has controllers")
    lab.refused(REMOVE_POOL, "ssd1\n", "ENOENT", "no pool ssd1")
    controller.remove()
    lab.pool.remove()
    Pool(lab.host, "ssd0", DISK).create("latency", LARGE[0])


@pytest.mark.repeat("6.1")
def test_bad_backing_devices_are_refused(lab):
    lab.pool.create("throughput", LARGE[0])
    controller = lab.pool.create("latency")
    add = f"{controller.path}/add_namespace"
    lab.host.run(f"mkfs.ext4 -qF {LARGE[1]}; mkdir -p /run/mnt; mount -t ext4 {LARGE[1]} /run/mnt")
    lab.after_unload.append(f"umount /run/mnt; blockdev --setrw {LARGE[2]}")
    lab.host.run(f"blockdev --setro {LARGE[2]}")

    lab.refused(add, f"{DISK}p99", "ENOENT", "p99 does not exist")
    lab.refused(add, "/etc/passwd", "ENOTBLK", "not a block device")
    lab.refused(add, LARGE[1], "EBUSY", "p2 is in use.*mounted")
    for taken in LARGE[0], f"{LARGE[0]} ro", DISK:
        lab.refused(add, taken, "EBUSY", "is in use.*already assigned")
    lab.refused(add, DISK_MULTIPATH, "EXDEV", f"not on the pool's SSD, {lab.pool['ssd']}")
    lab.refused(add, LARGE[2], "EROFS", "is read-only")
    lab.refused(add, f"{LARGE[3]} rw", "EINVAL", "expects")
    assert lab.host.run(f"ls {controller.path}/namespaces") == ""

    controller["add_namespace"] = f" {LARGE[2]}  ro\r\n"
    assert [controller[f"namespaces/1/{name}"]
            for name in ("backing", "read_only", "size_bytes", "block_bytes")] == [
        lab.host.kernel_name(LARGE[2]), "1", str(LARGE_MIB << 20), "512"]


def test_a_namespace_holds_its_device_until_it_is_removed(lab):
    controller = lab.pool.create("latency", LARGE[0])
    assert lab.host.attempt(f"mkfs.ext4 -qF {LARGE[0]}")[0]
    lab.refused(f"{controller.path}/remove_namespace", 2, "ENOENT", "no namespace 2")
    lab.refused(f"{controller.path}/remove_namespace", 17, "ERANGE", "from 1 to 16")
    controller["remove_namespace"] = 1
    lab.host.run(f"mkfs.ext4 -qF {LARGE[0]}")


@pytest.mark.stock
def test_sixteen_namespaces_and_sixty_four_queues(lab):
    controller = lab.pool.create("throughput", *SMALL[:16])
    lab.refused(f"{controller.path}/add_namespace", SMALL[16], "ENOSPC", "at most 16")
    controller["queues"] = 64
    report = controller.load("--nsid 16 --queues 64 --depth 4 --verify --read-percent 50 "
                             "--count 1000")
    assert report["commands"] == 1000 and report["verified"]


@pytest.mark.parametrize("name, good, bad", [
    ("throttle", "off", [("fast", "EINVAL"), ("\n", "EINVAL")]),
    ("size_weight", "25", [("10001", "ERANGE")]),
    ("omega", "12", [("-1", "EINVAL"), ("1e3", "EINVAL"), ("99999999999", "ERANGE")]),
    ("poll_mode", "always", [("never", "EINVAL"), ("\n", "EINVAL")]),
    ("poll_cpus", "1-2", [("\n", "EINVAL"), ("two", "EINVAL"), ("9999", "ERANGE")]),
])
def test_a_bad_setting_changes_nothing(lab, name, good, bad):
    lab.pool[name] = f"{good}\n"
    for value, error in bad:
        lab.refused(f"{lab.pool.path}/{name}", value, error, f"{name} must be")
        assert lab.pool[name] == good


def test_queues_are_fixed_while_a_guest_has_the_controller(lab):
    controller = lab.pool.create("latency", LARGE[0])
    assert controller["queues"] == "4"
    for bad in 0, 65:
        lab.refused(f"{controller.path}/queues", bad, "ERANGE", "from 1 to 64")
    lab.start_busy(controller, "")
    lab.refused(f"{controller.path}/queues", 2, "EBUSY", "while a guest has")


def test_refusals_do_not_flood_the_log(lab):
    lab.host.run(f"for i in $(seq 200); do echo x >{lab.pool.path}/omega || :; done 2>/dev/null")
    assert 1 <= len(lab.warnings()) <= 30


@pytest.mark.repeat("6.1")
def test_removal_waits_for_the_user_and_the_module_stays(lab):
    controller = lab.pool.create("latency", LARGE[0])
    load = lab.start_busy(controller, "--verify --read-percent 50")
    assert "in use" in lab.host.attempt("rmmod lpns")[1]
    removal = lab.host.start(f"sh -c 'echo 1 >{controller.path}/remove'")
    wait_until(lambda: "asking its user to release" in lab.host.run("dmesg"), "the request")
    assert removal.running()
    lab.stop(load)
    removal.finish()


def test_a_refusal_is_told_once_to_the_thread_that_was_refused(lab):
    lab.expect("latency_depth must be")
    refusal = "/sys/bus/mdev/drivers/lpns/refusal"
    said = lab.host.run(f"""sh -c '
        echo 0 2>/dev/null >{lab.pool.path}/latency_depth
        echo "other:$(cat {refusal})"
        for time in first second; do read -r why <{refusal}; echo "$time:$why"; done'""")
    assert said.splitlines() == [
        "other:", "first:ssd0: latency_depth must be a whole number from 1 to 256", "second:"]
