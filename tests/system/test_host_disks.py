# SPDX-License-Identifier: GPL-2.0
"""Guests on what hosts really have: LVM, image files, and disks that the host also looks at."""

import re

import pytest

from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import CTL
from fio import fio
from flash import Flash, scribe
from host_tools import Lvm, Udev
from lab import DISK, DISK_4K, DISK_MULTIPATH, LARGE, SMALL

PROTOCOL = TOP / "build/lpns-protocol"
STOCK = pytest.mark.kernels("6.12")
SWEEP = "--sequential --verify --size 64k --count 4"
OLD_CONF = TOP / "tests/fixtures/lpns-v1.conf"


def paths_to_one_disk(devices, kind):
    """The device that a guest gets, and the arguments for dd that reach the same data."""
    [partition] = devices.partitions(1)
    if kind == "partition":
        return partition, partition, 0
    if kind == "whole disk":
        name = devices.host.kernel_name(partition)
        return partition, DISK, int(devices.host.read(f"/sys/class/block/{name}/start"))
    lower = devices.linear(partition)
    return devices.linear(lower), lower, 0


@pytest.mark.parametrize("kind", ["partition", "whole disk", "lower device"])
@pytest.mark.stock
def test_the_hosts_cache_and_a_guest_agree_at_each_hand_over(lab, devices, kind):
    """While anything has a device open, the kernel keeps its cache, dirty pages included."""
    source = lab.pool.create("throughput", LARGE[0])
    source.load(f"{SWEEP} --read-percent 0 --seed 1")
    device, path, sector = paths_to_one_disk(devices, kind)
    controller = lab.pool.create("throughput", device)
    lab.host.start(f"sleep 1000 <{path}")
    lab.host.run(f"dd if={LARGE[0]} of={path} bs=512 seek={sector} count=512 conv=notrunc")
    assert controller.load(f"{SWEEP} --seed 1")["verified"] == 4

    read = f"dd if={path} bs=512 skip={sector} count=512 status=none"
    before = lab.host.run(f"{read} | md5sum")
    job = lab.start_busy(controller, "--verify --read-percent 0 --span 256k --seed 2 --rate 50")
    lab.host.run(f"{read} >/dev/null")
    lab.stop(job)
    cached = lab.host.run(f"{read} | md5sum")
    assert before != cached == lab.host.run(f"sync; {read} iflag=direct | md5sum")


@STOCK
def test_logical_volumes_share_their_ssds_pool_grow_and_can_be_removed(lab, ctl):
    lvm = Lvm(lab, LARGE[2])
    victim = ctl.controller(f"{lvm.volume('a')} --type latency")
    stacked = lab.host.run(f"dmsetup create --noudevsync top --table '0 4096 linear "
                           f"{lvm.volume('b')} 0'; dmsetup mknodes top; echo /dev/mapper/top")
    neighbour = ctl.controller(f"{stacked} --type throughput")
    assert [pool["ssd"] for pool in ctl.json("pool list")] == [lab.host.kernel_name(DISK)]

    # With room for one command beside the latency tenant's, the neighbour's others must wait.
    lab.expect("lacks hardware-queue isolation")
    ctl("pool set ssd0 omega=2")
    load = lab.start_busy(victim, "--verify --read-percent 50 --span 1m --rate 50")
    neighbour.load("--depth 32 --count 300")
    assert neighbour.stat("held_ns") > 8 * neighbour.stat("device_ns")

    lvm("lvextend -L 12m vg/a")
    assert victim["namespaces/1/size_bytes"] == str(12 << 20)
    assert ctl.json(f"namespace show {victim.uuid}/1")["size_bytes"] == 12 << 20
    assert lab.stop(load)["verified"] > 0
    victim.load("--span 12m --size 1m --sequential --count 12")
    assert "namespace 1 = /dev/mapper/vg-a id=LVM-" in ctl("save -")

    for controller in victim, neighbour:
        ctl(f"controller remove {controller.uuid}")
    lab.host.run("dmsetup remove --noudevsync top; dmsetup mknodes")
    lvm("lvremove vg/a vg/b")


@STOCK
def test_the_configuration_of_the_first_release_still_applies(lab, ctl, devices):
    """It has a pool of its own on a device-mapper device, as that release made them."""
    flash = Flash(lab)
    ctl(f"upi format {flash.words}")
    links = {"disk": DISK, "partition": SMALL[0], "volume": devices.linear(*devices.partitions(1)),
             **{f"unit{n}": unit for n, unit in enumerate(flash.units)}}
    lab.host.run("mkdir -p /dev/disk/by-id; " + "; ".join(
        f"ln -s {device} /dev/disk/by-id/{name}" for name, device in links.items()))
    lab.after_unload.append("rm -r /dev/disk")
    ctl(f"apply {OLD_CONF}")
    saved = re.sub(r" id=\S+", "", ctl("save -"))
    assert saved.splitlines()[1:] == OLD_CONF.read_text().splitlines()[1:]
    assert "does not see other guests" in ctl.findings()["pools"]


@STOCK
def test_images_are_saved_by_their_files_and_not_by_their_loop_devices(lab, ctl):
    lab.host.run(f"""
        modprobe loop; mkdir -p /run/mnt; mkfs.ext4 -qF {LARGE[3]}; mount {LARGE[3]} /run/mnt
        cd /run/mnt; truncate -s 4M a 'b b' c
        losetup /dev/loop0 a; losetup --offset 1M /dev/loop1 'b b'""")
    lab.after_unload.append("losetup -D; umount /run/mnt")
    controllers = [ctl.controller(f"{backing} --type throughput")
                   for backing in ("/dev/loop0", "/dev/loop1", "/run/mnt/c")]
    assert [pool["ssd"] for pool in ctl.json("pool list")] == [lab.host.kernel_name(DISK)]
    for seed, controller in enumerate(controllers):
        controller.load(f"{SWEEP} --read-percent 0 --seed {seed}")
    ctl("save /run/lpns.conf")
    assert r"= /run/mnt/b\040b,offset=1048576" in lab.host.read("/run/lpns.conf")

    lab.unload()
    assert "/run/mnt/c" not in lab.host.run("losetup -a")
    lab.host.run(f"""
        losetup -D; losetup --offset 1M /dev/loop0 '/run/mnt/b b'; losetup /dev/loop1 /run/mnt/a
        insmod {lab.host.modules}/lpns.ko""")
    ctl("apply /run/lpns.conf")
    ctl("apply /run/lpns.conf")
    assert [controller["namespaces/1/backing"] for controller in controllers] == [
        "loop1", "loop0", "loop2"]
    for seed, controller in enumerate(controllers):
        assert controller.load(f"{SWEEP} --seed {seed}")["verified"] == 4
    assert "not that of a raw image" in ctl.fails("controller create /run/lpns.conf --type latency")
    lab.host.run("cd /run/mnt; cp c restored; mv restored c")
    assert "removed or replaced" in ctl.fails(f"controller prepare {controllers[2].uuid}")


@STOCK
def test_udev_leaves_a_guests_array_alone_and_sets_up_a_late_disk(lab, ctl, devices):
    members = devices.partitions(2)
    array = devices.array(1, members, "--bitmap=none")
    stop = lab.after_unload.pop(0)
    lab.host.run(stop)
    udev = Udev(lab)
    udev.announce(*members)
    assert " active" in lab.host.read("/proc/mdstat"), "without lpns's rule, udev assembles it"
    stop_all = f"MDADM_NO_UDEV=1 {udev.mdadm} --quiet --stop --scan"
    lab.host.run(stop_all)

    udev.install_rules()
    controller = ctl.controller(f"{' '.join(members)} --type throughput")
    assert "holds linux_raid_member" in ctl.remarks()
    ctl("save")
    assert "/dev/disk/by-partuuid/" in lab.host.read("/etc/lpns.conf")
    controller.remove()
    lab.host.run("rm -r /dev/disk /run/udev/data")
    udev.announce(*members)
    assert "md" not in lab.host.run("ls /sys/block") and "guests' disks" not in ctl.findings()

    udev.announce(DISK)
    lab.host.run(f"MDADM_NO_UDEV=1 {udev.mdadm} --quiet --assemble {array} {' '.join(members)}")
    finding = ctl.findings()["guests' disks"]
    assert controller.uuid in finding and f"taken it for {array.removeprefix('/dev/')}" in finding
    assert "in use by the host's md" in ctl.fails("apply --keep-going")
    lab.host.run(stop_all)
    udev.announce(members[0])
    assert controller["namespaces/2/backing"] == lab.host.kernel_name(members[1])


@STOCK
def test_lvm_restores_a_stopped_guests_disk_and_no_guest_starts_before_a_merge(lab, ctl):
    lvm = Lvm(lab, LARGE[2])
    controller = ctl.controller(f"{lvm.volume('a')} --type throughput --wipe")
    controller.load(f"{SWEEP} --read-percent 0 --seed 1")
    lvm("lvcreate -s -L 4m -n backup vg/a")
    controller.load(f"{SWEEP} --read-percent 0 --seed 2")
    lvm("lvconvert --merge vg/backup")
    assert "backup" not in lvm("lvs") and controller.load(f"{SWEEP} --seed 1")["verified"] == 4
    lab.refused(f"{controller.path}/add_namespace", "/dev/vg/a", "EBUSY",
                f"already assigned to {controller.uuid}")

    # Under a running guest, LVM can only put the merge off.
    lvm("lvcreate -s -L 4m -n backup vg/a")
    job = lab.start_busy(controller, "--verify --read-percent 0 --rate 50 --span 256k --seed 3")
    lvm("lvconvert --merge vg/backup")
    assert "waiting to be merged into vg/a" in ctl.findings()["namespaces"]
    lab.stop(job)
    assert "lvchange --refresh vg/a" in ctl.fails(f"controller prepare {controller.uuid}")
    lvm("lvchange --refresh vg/a")
    wait_until(lambda: "backup" not in lvm("lvs -a"), "the merge")

    # A volume that is activated anew is another device to the kernel.
    lvm("lvchange -an vg/a")
    lvm.volume("takes_its_number")
    lvm("lvchange -ay vg/a")
    assert controller.start_load("--count 1").wait()
    [line] = lab.warnings()
    assert "has been deactivated" in line and "has gone" in ctl.findings()["namespaces"]
    ctl(f"controller prepare {controller.uuid}")
    assert controller.load(f"{SWEEP} --seed 1")["verified"] == 4


@STOCK
def test_a_guest_keeps_its_logical_volume_through_a_rename_and_a_move(lab, ctl):
    lvm = Lvm(lab, LARGE[2], DISK_MULTIPATH)
    lab.host.run("modprobe dm-mirror")
    lvm(f"lvcreate -n db -L 4m -Zn vg {LARGE[2]}")
    controller = ctl.controller("/dev/vg/db --type throughput --wipe qos_set=s iops_rate=9k")
    controller.load(f"{SWEEP} --read-percent 0")
    ctl("save /run/lpns.conf")
    lvm("lvrename vg db old")
    lvm(f"lvcreate -n db -L 4m -Zn vg {LARGE[2]}")
    lab.restart()
    ctl("apply /run/lpns.conf")
    assert controller.load(SWEEP)["verified"] == 4

    job = lab.start_busy(controller, "--verify --span 256k --size 64k --rate 20")
    lvm(f"pvmove -n old {LARGE[2]} {DISK_MULTIPATH}")
    assert "still has the targets and limits of pool ssd0" in ctl.findings()["namespaces"]
    lab.stop(job)
    lab.restart()
    ctl("apply /run/lpns.conf")
    ctl("apply /run/lpns.conf")
    assert ctl.json(f"controller show {controller.uuid}")["pool"] == "ssd1"
    assert controller.load(SWEEP)["verified"] == 4 and controller["qos/iops_rate"] == "9000"


@STOCK
def test_a_tenant_on_a_stacked_device_leaves_the_exclusive_queue_to_another(lab, devices):
    lab.expect("lacks hardware-queue isolation: a namespace is stacked")
    lab.pool["hwq/exclusive"] = 1
    stacked = lab.pool.create("latency", devices.linear(*devices.partitions(1)))
    plain = lab.pool.create("latency", LARGE[0])
    for controller in stacked, plain:
        lab.start_busy(controller, "--rate 100")
    assert plain["isolation"] == "full"


def start_qemu(lab, path):
    """A QEMU that has the path as a virtio disk."""
    return lab.host.start("qemu-system-x86_64 -nodefaults -display none -accel tcg -S -m 16 "
                          f"-drive file={path},format=raw,if=virtio")


@STOCK
def test_qemu_and_a_controller_refuse_each_others_disks(lab, ctl):
    lab.expect("^lpns: .* has locked")
    ctl.blank(*SMALL[:2])
    lab.host.run(f"mknod /dev/private b $(stat -Lc '%Hr %Lr' {SMALL[1]}); "
                 "truncate -s 2M /run/image")
    lab.after_unload.append("rm /dev/private /run/image")
    for qemus, ours in [(SMALL[0], SMALL[0]), (SMALL[0], DISK), ("/dev/private", SMALL[1]),
                        ("/run/image", "/run/image")]:
        lab.host.run("modprobe loop")
        qemu = start_qemu(lab, qemus)
        wait_until(lambda: " 100 101" in lab.host.read("/proc/locks"), "QEMU's locks")
        refusal = ctl.fails(f"controller create {ours} --type latency")
        assert f"(pid {qemu.pid}) has locked" in refusal
        qemu.kill()
        qemu.wait()

    controller = ctl.controller(f"{SMALL[0]} --type latency")
    job = lab.start_busy(controller, "--rate 10")
    for path in SMALL[0], DISK:
        qemu = start_qemu(lab, path)
        assert qemu.wait() == 1 and "Is another process using the image" in qemu.output()
    lab.stop(job)

    # The disk of a guest that is off is the host's to restore, and the guest waits for that.
    qemu = start_qemu(lab, SMALL[0])
    wait_until(lambda: " 100 101" in lab.host.read("/proc/locks"), "QEMU's locks")
    assert controller.start_load("--count 1").wait()
    qemu.kill()
    qemu.wait()
    controller.load("--count 1")

    # So does a guest whose disk a QEMU has through a node of its own, as under libvirt.
    ctl(f"namespace create {controller.uuid} {SMALL[1]}")
    qemu = start_qemu(lab, "/dev/private")
    wait_until(lambda: " 100 101" in lab.host.read("/proc/locks"), "QEMU's locks")
    assert f"(pid {qemu.pid}) has locked" in ctl.fails(f"controller prepare {controller.uuid}")
    qemu.kill()
    qemu.wait()
    controller.remove()
    assert lab.host.read("/proc/locks") == ""


def test_loop_devices_do_not_give_one_disk_to_two_users(lab, devices):
    image, partition = devices.loop_on_file(), SMALL[0]
    first = devices.controller(image)
    twin = devices.loop("", "/run/image")
    second = devices.empty_controller(twin)
    lab.refused(f"{second.path}/add_namespace", twin, "EBUSY",
                f"already assigned to {first.uuid}, as {image.removeprefix('/dev/')}")

    halves = [devices.loop(f"--offset {n}M --sizelimit 1M", partition) for n in (0, 1)]
    owner, other = lab.pool.create("throughput", partition), lab.pool.create("throughput")
    lab.refused(f"{other.path}/add_namespace", halves[0], "EBUSY", f"assigned to {owner.uuid}")
    owner["remove_namespace"] = 1
    for half in halves:
        other["add_namespace"] = half
    lab.refused(f"{owner.path}/add_namespace", partition, "EBUSY", f"assigned to {other.uuid}")


@pytest.mark.stock
def test_small_blocks_on_a_device_with_large_ones(lab):
    lab.host.run(f"addpart {DISK_4K} 1 0 4096; blkdiscard -fz {DISK_4K}p1")
    lab.after_unload += [f"delpart {DISK_4K} 1", "rm /run/ledger*"]
    controller = lab.pool.create("throughput", f"{DISK_4K}p1 block=512")
    assert controller["namespaces/1/block_bytes"] == "512"
    lab.host.run(scribe(controller, 1, 60), 300)
    for name in ("a_write_of_one_sector_does_not_undo_a_write_of_its_neighbours",
                 "buffers_of_every_alignment_hold_their_data"):
        lab.host.run(f"{PROTOCOL} {name} {controller.uuid} -", 300)
    lab.refused(f"{controller.path}/add_namespace", f"{SMALL[0]} block=1024", "EINVAL",
                "512 or 4096")


@pytest.mark.parametrize("kind", ["partition", "volume"])
@pytest.mark.stock
def test_a_base_image_is_shared_read_only(lab, kind):
    backing = SMALL[0] if kind == "partition" else "upi:base"
    Flash(lab).assemble("base 1M")
    writer = lab.pool.create("throughput", backing)
    writer.load(f"{SWEEP} --read-percent 0")
    readers = [lab.pool.create("throughput") for _ in range(2)]
    lab.refused(f"{readers[0].path}/add_namespace", f"{backing} ro shared", "EBUSY", "in use")
    writer["remove_namespace"] = 1
    for reader in readers:
        reader["add_namespace"] = f"{backing} shared ro"
    jobs = [reader.start_load(SWEEP) for reader in readers]
    assert all('"verified": 4' in job.finish() for job in jobs)

    add = f"{writer.path}/add_namespace"
    lab.refused(add, f"{backing} shared", "EINVAL", 'add "ro"')
    for reader in readers:
        lab.refused(add, backing, "EBUSY", "in use")
        reader.remove()
    writer["add_namespace"] = backing


def name_in(guest, controller, nsid):
    """The guest's name for a namespace. Linux numbers controllers and disks in no fixed order."""
    return guest.run(f"""
        while :; do for disk in /sys/block/nvme*; do
            if grep -qs {controller.uuid} $disk/device/subsysnqn && grep -qx {nsid} $disk/nsid
            then basename $disk; exit; fi
        done; sleep 0.2; done""")


@pytest.mark.guests
@STOCK
def test_what_a_guest_sees_of_its_disks(lab, ctl):
    """One boot serves the rows that need a real guest's view."""
    lab.host.run(f"""
        modprobe scsi_debug dev_size_mb=8 physblk_exp=3; modprobe sd_mod
        until [ -b /dev/sda ]; do sleep 0.2; done
        truncate -s 4M /run/image; echo ,2M | sfdisk --quiet --label gpt /run/image
        dd if=/run/image of={DISK_4K} bs=1M oflag=direct; rm /run/image""")
    lab.after_unload.append(f"rmmod scsi_debug; blkdiscard -fz -l 4M {DISK_4K}")
    lab.expect("trim poll_queues", "Power-on or device reset occurred")
    lvm = Lvm(lab, LARGE[2])
    unasked = ctl.controller(f"{DISK_4K} --type latency")
    assert unasked["namespaces/1/block_bytes"] == "512"
    unasked.remove()
    assert "made for blocks of 512 bytes" in ctl.remarks() and "--block-size 512" in ctl.remarks()
    first = ctl.controller(f"{lvm.volume('a')} {DISK_4K} --type latency --block-size 512 --keep "
                           "serial=DATA-01 'model=Fast disk'")
    assert "partition table on" not in ctl.remarks()
    second = ctl.controller("/dev/sda --type throughput bps_rate=1M")
    lab.expect("lacks hardware-queue isolation")

    guest = lab.guest(first, qemu_args=ctl(f"controller qemu {second.uuid} --hotplug").split())
    guest.expected.append("GPT")
    guest.load_nvme()
    volume, image, scsi = (name_in(guest, *each) for each in [(first, 1), (first, 2), (second, 1)])
    guest.wait_for_disks(f"/dev/{volume}", f"/dev/{image}p1", f"/dev/{scsi}")
    labels = guest.run(f"cd /sys/block/{volume}/device; echo $(cat serial model)")
    assert labels == "DATA-01 Fast disk"
    assert "while a guest has" in ctl.fails(f"controller set {first.uuid} serial=other")
    lab.expect("serial cannot change")
    assert guest.run(f"blockdev --getss --getpbsz /dev/{image} /dev/{scsi}").split() == [
        "512", "4096"] * 2

    queued = guest.run(f"cd /sys/block/{scsi}; cat queue/max_hw_sectors_kb mq/0/nr_tags")
    kib, tags = map(int, queued.split())
    assert kib * tags * int(second["queues"]) <= 20 << 10
    assert int(second["longest_wait_ms"]) <= 20000

    lvm("lvextend -L 8m vg/a")
    guest.run(f"until [ $(cat /sys/block/{volume}/size) = 16384 ]; do sleep 0.5; done")
    guest.run(fio(f"/dev/{volume}", "--bs=64k --offset=7m"))
    guest.run(f"nvme format --force --ses=1 /dev/{volume}; cmp -n 8M /dev/zero /dev/{volume}")
    guest.run(f"[ -b /dev/{image}p1 ] && grep -q 'EFI PART' /dev/{image}")

    lab.host.run(f"{CTL} controller remove {second.uuid}; [ ! -e {second.path} ]")
    guest.run(f"[ ! -e /dev/{scsi} ]")
