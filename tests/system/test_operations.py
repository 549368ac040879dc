# SPDX-License-Identifier: GPL-2.0
"""What operators do, and what goes wrong for them."""

import re

import pytest

from emu.shell import wait_until
from emu.sysfs import CTL, load_module
from flash import Flash
from host_tools import Lvm
from lab import DISK, DISK_4K, DISK_MULTIPATH, LARGE, SMALL

pytestmark = pytest.mark.kernels("6.12")

LINKS = "/dev/disk/by-id"


def link(lab, **devices):
    lab.host.run("; ".join(f"ln -s {device} {LINKS}/{name}" for name, device in devices.items()))


def without_ids(conf):
    return re.sub(r" id=\S+", "", conf)


def test_a_boot_with_disks_missing_sets_up_the_rest_and_forgets_nothing(lab, ctl):
    flash = Flash(lab, chips=2)
    lab.host.run(f"mkdir -p {LINKS}")
    lab.after_unload.append("rm -rf /dev/disk /run/lpns")
    late = {"second": SMALL[1], "unit": flash.units[1], "other-ssd": DISK_MULTIPATH}
    link(lab, ssd=DISK, first=SMALL[0], third=SMALL[2], first_unit=flash.units[0], **late)
    ctl(f"upi format {flash.words}")
    ctl(f"pool create ssd0 {DISK} {flash.words}")
    ctl("volume create v 1M")
    whole, partial, on_volume, elsewhere = (
        ctl.controller(f"{arguments} --type throughput") for arguments in (
            SMALL[0], f"{SMALL[1]} {SMALL[2]}", "upi:v", f"{DISK_MULTIPATH} qos_set=far weight=5"))
    # By their identities, the devices would be found without their links.
    saved = without_ids(ctl("save -"))
    lab.host.write("/run/lpns.conf", saved)

    lab.unload()
    load_module(lab.host)
    lab.host.run(f"cd {LINKS}; rm {' '.join(late)}")
    ctl.fails("apply /run/lpns.conf")
    assert ctl.json("pool list") == []
    output = ctl.fails("apply /run/lpns.conf --keep-going")
    assert all(f"{LINKS}/{name}: No such file" in output for name in late)
    assert f"namespace {partial.uuid}/1," in output and f"controller {elsewhere.uuid}" in output
    assert {ns["name"] for ns in ctl.json("namespace list")} == {
        f"{whole.uuid}/1", f"{partial.uuid}/2"}
    assert whole.load("--count 1")["commands"] == 1 and "ssd0/v" in ctl.findings()["missing"]
    assert sorted(without_ids(ctl("save -")).split("\n\n")) == sorted(saved.split("\n\n"))
    assert "keeping these" in ctl.remarks()

    # Trying again neither undoes a change nor brings back what has been removed.
    ctl("pool set ssd0 omega=9")
    ctl(f"controller remove {whole.uuid}")
    lab.host.write("/run/other.conf", f"[pool ssd0]\ndevice = {DISK}\nomega = 9")
    ctl("apply /run/other.conf --keep-going")
    ctl.fails("apply --missing")
    link(lab, **late)
    ctl("apply --missing")
    assert ctl.json("pool show ssd0")["omega"] == 9 and whole.uuid not in ctl("save -")
    assert on_volume["namespaces/1/backing"] == "upi:v" and elsewhere["qos/weight"] == "5"
    assert len(ctl.json("namespace list")) == 4 and "missing" not in ctl.findings()


def test_what_a_disk_holds_is_told_and_can_be_wiped(lab, ctl):
    flash = Flash(lab, chips=2)
    blank, files, earlier = SMALL[20:23]
    ctl(f"upi format {flash.words}")
    lab.host.run(f"""
        for p in {blank} {earlier}; do blkdiscard -fz $p; done; mkfs.ext4 -qF {files}
        echo secret | dd of={earlier} bs=1k seek=1500
        echo , | sfdisk --quiet --label gpt --no-tell-kernel {DISK_4K}""")
    for device, found in [(files, "ext4"), (DISK_4K, "a gpt partition table"),
                          (flash.units[0], "a UPI unit"), (earlier, "data of no known kind")]:
        ctl.controller(f"{device} --type throughput").remove()
        assert re.search(f"holds {found}.*--wipe", ctl.remarks())
    ctl.controller(f"{blank} --type throughput").remove()
    assert "holds" not in ctl.remarks()

    lab.expect("does not exist|is in use")
    ctl.fails(f"controller create {files} {files} --type throughput --wipe")
    assert "ext4" in lab.host.run(f"blkid -p {files}")
    controller = ctl.controller(f"{files} {DISK_4K} --type throughput --wipe")
    ctl(f"namespace create {controller.uuid} {earlier} --wipe")
    lab.host.run(f"cmp -n 2M /dev/zero {files}; cmp -n 2M /dev/zero {earlier}; "
                 f"cmp -n 64M /dev/zero {DISK_4K}")


def test_joining_a_qos_set_changes_nothing_for_its_other_controllers(lab, ctl):
    first = ctl.controller(f"{SMALL[0]} --type throughput qos_set=gold iops_rate=5k")
    assert "made the new QoS set ssd0/gold" in ctl.remarks()
    second = ctl.controller("--type throughput iops_rate=100 bps_rate=1G weight=7")
    second["qos_set"] = "gold"
    ctl.controller("--type throughput iops_rate=200 qos_set=gold")
    assert "do not apply until it leaves" in ctl.remarks() and "new QoS set" not in ctl.remarks()
    assert [first[f"qos/{name}"] for name in ("iops_rate", "bps_rate", "weight")] == [
        "5000", "0", "100"]

    ctl(f"controller set {second.uuid} iops_rate=6k")
    assert "changed for all tenants of QoS set ssd0/gold" in ctl.remarks()
    ctl(f"controller set {second.uuid} qos_set=glod")
    assert "made the new QoS set ssd0/glod" in ctl.remarks()


def test_each_controller_has_its_own_limits_back_after_a_qos_set(lab, ctl):
    ctl(f"pool create ssd0 {DISK}")
    first, second = (ctl.controller(f"--type throughput iops_rate={rate} weight={rate}")
                     for rate in (100, 200))
    ctl(f"qos create both {first.uuid} {second.uuid} iops_rate=5k")
    ctl("save /run/lpns.conf")
    lab.restart()
    ctl("apply /run/lpns.conf")
    assert first["qos/iops_rate"] == second["qos/iops_rate"] == "5000"
    ctl("qos remove both")
    assert [(each["qos/iops_rate"], each["qos/weight"]) for each in (first, second)] == [
        ("100", "100"), ("200", "200")]


def test_the_limit_on_controllers_is_named_and_apply_takes_time_in_proportion(lab, ctl):
    def add(numbers):
        lab.host.run(f"for n in $(seq -w {numbers}); do echo 83b8f4f2-509f-482f-8c1e-e6bfe0fa1$n "
                     f">{lab.pool.path}/mdev_supported_types/lpns-throughput/create; done")

    def calls_of_apply():
        ctl("save /run/lpns.conf")
        return int(lab.host.run(f"strace -e trace=%file {CTL} apply /run/lpns.conf 2>&1 | wc -l"))

    add("100 107")
    few = calls_of_apply()
    add("108 131")
    assert calls_of_apply() < 4.2 * few
    add("132 354")
    ctl.controller(f"{SMALL[0]} --type throughput --wipe")
    assert "at most 256 controllers" in ctl.fails("controller create --type throughput")


def test_an_image_grows_under_its_guest(lab, ctl):
    lab.host.run("modprobe loop; truncate -s 2M /run/image")
    lab.after_unload.append("rm /run/image")
    controller = ctl.controller("/run/image --type throughput")
    job = lab.start_busy(controller, "--verify --read-percent 50 --rate 50")
    ctl(f"namespace resize {controller.uuid}/1 3MiB")
    assert lab.host.run("stat -c %s /run/image") == controller["namespaces/1/size_bytes"] == str(
        3 << 20)
    assert "cannot shrink" in ctl.fails(f"namespace resize {controller.uuid}/1 1MiB")
    lab.host.run("truncate -s 4M /run/image")
    ctl(f"namespace resize {controller.uuid}/1")
    assert lab.stop(job)["verified"]
    controller.load("--span 4m --size 1m --sequential --count 4")


def test_commands_that_run_side_by_side_each_get_their_own(lab, ctl):
    def together(commands):
        output = lab.host.run("".join(f"({CTL} {command} 2>>/run/errors || echo failed) & "
                                      for command in commands) + "wait").split()
        assert "failed" not in output, ctl.remarks()
        return output

    ctl.blank(*LARGE[:2], *SMALL[:4])
    uuids = together(f"controller create {partition} --type throughput" for partition in LARGE[:2])
    assert len(uuids) == 2 and len(ctl.json("pool list")) == 1
    names = together(f"namespace create {uuids[0]} {partition}" for partition in SMALL[:4])
    assert sorted(names) == [f"{uuids[0]}/{nsid}" for nsid in range(2, 6)]


def test_removals_say_who_is_in_the_way_and_can_be_given_up(lab, ctl):
    controller = ctl.controller(f"{LARGE[0]} {SMALL[0]} --type throughput")
    load = lab.start_busy(controller, "--rate 50")
    assert f"in use by lpns-load (pid {load.pid}), which is doing I/O" in ctl.fails(
        f"namespace remove {controller.uuid}/2")
    assert len(ctl.json("namespace list")) == 2
    ctl(f"namespace remove {controller.uuid}/2 --force")

    removal = lab.host.start(f"{CTL} controller remove {controller.uuid}")
    wait_until(lambda: f"lpns-load (pid {load.pid}) has controller" in removal.output(), "a line")
    removal.kill("TERM")
    assert removal.wait(10) == 143 and controller["user_pid"] == str(load.pid)

    removal = lab.host.start(f"{CTL} controller remove {controller.uuid}")
    wait_until(removal.output, "a message")
    lab.stop(load)
    removal.finish()
    assert ctl.json("controller list") == []


def test_a_limit_that_a_guest_cannot_keep_up_with_is_warned_of(lab, ctl):
    controller = ctl.controller(f"{LARGE[0]} --type throughput bps_rate=1M")
    assert "gives up" not in ctl.remarks() and 0 < int(controller["longest_wait_ms"]) <= 20000
    ctl(f"controller set {controller.uuid} bps_rate=100K")
    assert "guest gives up after 30s" in ctl.remarks() and "lower its queues" in ctl.remarks()

    # This tenant is told the full sizes, since it starts without a limit.
    ctl(f"controller set {controller.uuid} bps_rate=0")
    lab.start_busy(controller, "--rate 10")
    ctl(f"qos set {controller.uuid} bps_rate=1M")
    assert "stop and start its QEMU" in ctl.remarks() and "limits" in ctl.findings()
    assert controller["longest_wait_ms"] == str(4 * 1023 * 1000)
    assert "a command can wait 4092 s" in lab.host.run("dmesg")


def test_a_full_thin_pool_shows_in_the_counts_and_once_in_the_log(lab, ctl):
    lab.expect("device-mapper: thin: ")
    lvm = Lvm(lab, LARGE[2])
    lvm("lvcreate -T -L 2m --poolmetadatasize 2m --errorwhenfull y -Zn vg/pool")
    lvm("lvcreate -T -V 16m -n thin vg/pool")
    # Zeroing all of the volume by writing would need eight times the pool.
    lab.host.run("echo secret | dd of=/dev/vg/thin conv=fsync")
    controller = ctl.controller("/dev/vg/thin --type throughput --wipe")
    lab.host.run("cmp -n 16M /dev/zero /dev/vg/thin")

    job = controller.start_load("--read-percent 0 --sequential --size 512k --depth 16 --count 32")
    assert job.wait() == 1
    [line] = lab.warnings()
    assert controller.uuid in line and "out of space" in line

    count = ctl.json(f"controller show {controller.uuid}")["stats/no_space_errors"]
    assert count > 1 and controller.stat("media_errors") == controller.stat("other_errors") == 0
    assert f"no_space_errors={count}" in ctl("top --count 1 --seconds 0.1")
    assert re.search(rf"lpns_controller_no_space_errors_total{{.*}} {count}\n", ctl("metrics"))


def test_a_serial_and_a_model_are_checked_and_saved(lab, ctl):
    controller = ctl.controller(f"{SMALL[0]} --type throughput")
    default = controller["serial"]
    assert default == controller["default_serial"] and "serial" not in ctl("save -")
    for bad in "x" * 21, "a#b", "é":
        lab.refused(f"{controller.path}/serial", bad, "EINVAL", "serial must be up to 20 letters")
    ctl(f"controller set {controller.uuid} serial={'x' * 20} 'model=Fast disk'")
    ctl(f"namespace create {controller.uuid} {DISK_4K} --block-size 512 --read-only --shared")
    ctl("save /run/lpns.conf")
    saved = lab.host.read("/run/lpns.conf")
    assert re.search(" ro shared block=512 id=.*\n.*\nmodel = Fast disk", saved)

    controller.remove()
    ctl("apply /run/lpns.conf")
    assert (controller["serial"], controller["model"]) == ("x" * 20, "Fast disk")
    assert controller["namespaces/2/block_bytes"] == "512"
    controller["serial"] = "\n"
    assert controller["serial"] == default
