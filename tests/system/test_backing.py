# SPDX-License-Identifier: GPL-2.0
"""Whatever a guest's buffers are like, the block layer gets only bios that it can take."""

import pytest

from devices import KINDS
from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import Pool
from fio import fio
from lab import DISK_SLOW, GUEST_ERROR, SMALL
from tracing import NvmeTrace

PROTOCOL = TOP / "build/lpns-protocol"
BUFFER_TESTS = ["buffers_of_every_alignment_hold_their_data", "a_read_may_name_one_page_many_times",
                "buffers_may_change_under_io",
                "one_batch_may_mix_pages_odd_buffers_and_invalid_commands"]


def md_folder(array):
    return f"/sys/block/{array.removeprefix('/dev/')}/md"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.stock(but="^(dm-crypt|raid5|upi-on-protection)$")
@pytest.mark.repeat("6.1", only="(protection|crypt|raid5|loop)$")
def test_any_buffer_on_any_device(lab, devices, kind):
    device = KINDS[kind](devices)
    controller = devices.controller(device)
    lab.host.run("; ".join(f"{PROTOCOL} {name} {controller.uuid} -" for name in BUFFER_TESTS), 300)
    if kind == "raid5":
        assert lab.host.run(f"""
            cd {md_folder(device)}; echo check >sync_action
            until grep -q idle sync_action; do sleep 0.2; done; cat mismatch_cnt""") == "0"


@pytest.mark.kernels("6.12")
def test_a_command_is_cut_between_physical_blocks(lab, devices):
    """The disk has physical blocks of 4 KiB, and takes 5 KiB at a time."""
    lab.expect("trim poll_queues", "Power-on or device reset occurred")
    lab.host.run("modprobe -a sd_mod; modprobe scsi_debug physblk_exp=3")
    devices.afterwards("rmmod scsi_debug")
    folder = "/sys/bus/pseudo/drivers/scsi_debug/adapter0/host*/target*/*/block"
    wait_until(lambda: not lab.host.attempt(f"ls {folder}/*/stat")[0], "the disk")
    disk = lab.host.run(f"ls {folder}")
    lab.host.write(f"/sys/block/{disk}/queue/max_sectors_kb", 5)
    devices.controller(f"/dev/{disk}").load("--read-percent 0 --size 20k --count 1")
    # The kernel counts the flush at the end as a write. It would cut pieces of 5 KiB again, and
    # may merge some of those.
    writes, merges = lab.host.read(f"/sys/block/{disk}/stat").split()[4:6]
    assert int(writes) + int(merges) == 5 + 1


@pytest.mark.guests
@pytest.mark.kernels("debug", "6.12")
@pytest.mark.stock
def test_a_guest_verifies_data_on_every_kind_of_device(lab, devices):
    """Linux uses buffers at any dword. The test above has what else an SGL allows."""
    kinds = ["protection", "dm-on-protection", "multipath", "dm-crypt", "dm-integrity", "raid0",
             "raid1", "raid5", "loop", "loop-direct"]
    guest = lab.guest(*(devices.controller(KINDS[kind](devices)) for kind in kinds))
    disks = [f"/dev/nvme{number}n1" for number in range(len(kinds))]
    guest.load_nvme(*disks)
    assert guest.read("/sys/block/nvme0n1/queue/dma_alignment") == "3"
    jobs = " ".join(f"--name={alignment} --iomem_align={alignment} --stonewall"
                    for alignment in (0, 4, 64, 512, 2048))
    guest.run(fio(":".join(disks), f"--bsrange=4k-64k --filesize=128k {jobs}", name=""), 600)


@pytest.mark.kernels("debug", "6.1")
def test_a_device_that_gains_protection_under_its_controller(lab, devices):
    disk = devices.formatted(4096)
    controller = devices.controller(disk)
    # The kernel passes the command on, though nvme-cli would refuse a disk that is in use.
    devices.format(disk, 4096, 8, protection=1)
    controller.load("--read-percent 0 --sequential --size 128k --count 2")
    lab.host.run("; ".join(f"{PROTOCOL} {name} {controller.uuid} -" for name in BUFFER_TESTS))


@pytest.mark.kernels("debug", "6.1")
def test_nothing_smaller_than_its_new_blocks_reaches_a_reformatted_device(lab, devices):
    """These reads were valid when the throttle took them in."""
    disk = devices.formatted(512)
    controller = devices.controller(disk)
    controller["qos/bps_rate"] = 1
    job = controller.start_load("--size 512 --depth 8 --count 8")
    wait_until(lambda: controller.stat("backlog") == 7, "the throttle to hold the reads")
    devices.format(disk, 4096)
    lab.expect(GUEST_ERROR)
    with NvmeTrace(lab.host) as trace:
        controller["qos/bps_rate"] = 0
        assert job.wait() == 1 and "failed with NVMe status" in job.output()
    assert [command for command in trace.commands if command.name == "read"] == []


def test_a_device_that_becomes_read_only_takes_no_more_writes(lab):
    controller = lab.pool.create("throughput", SMALL[0])
    lab.host.run(f"blockdev --setro {SMALL[0]}")
    lab.after_unload.append(f"blockdev --setrw {SMALL[0]}")
    lab.expect(GUEST_ERROR)
    writer = controller.start_load("--read-percent 0 --count 1")
    assert writer.wait() == 1 and "NVMe status 0x20" in writer.output()
    assert controller.load("--count 1")["commands"] == 1


@pytest.mark.stock
def test_a_poller_does_not_wait_in_a_mirror_whose_members_are_busy(lab, devices):
    devices.null_blk("nr_devices=2 hw_queue_depth=2 irqmode=2 completion_nsec=50000000")
    array = devices.array(1, ["/dev/nullb0", "/dev/nullb1"], "--size=2M --bitmap=none")
    job = lab.start_busy(devices.controller(array),
                         "--verify --read-percent 50 --depth 16 --span 256k")
    states = lab.host.run("""
        stat=$(grep -l '(lpns-t' /proc/[0-9]*/stat)
        for sample in $(seq 20); do cut -d' ' -f3 $stat; done""").split()
    assert len(states) == 20 and "D" not in states
    assert lab.stop(job)["verified"] > 0


@pytest.mark.kernels("debug", "6.1")
def test_a_mirror_is_served_though_one_of_its_disks_cannot_be_found(lab, devices):
    lost = devices.null_blk("")
    array = devices.array(1, [lost, *devices.partitions(1)], "--size=1M --bitmap=none")
    lab.host.run(f"mv {lost} /dev/moved")
    devices.afterwards(f"mv /dev/moved {lost}")
    assert devices.controller(array).load("--verify --read-percent 50 --span 64k "
                                          "--count 100")["verified"] > 0


@pytest.mark.kernels("6.12")
def test_commands_that_are_copied_still_run_side_by_side(lab):
    setting = "/run/ssd0n3/queue/stable_writes"
    lab.host.write(setting, 1)
    lab.after_unload.append(f"echo 0 >{setting}")
    job = lab.start_busy(lab.pool.create("throughput", DISK_SLOW), "--depth 16 --read-percent 50")
    wait_until(lambda: sum(map(int, lab.host.read("/run/ssd0n3/inflight").split())) == 16,
               "16 commands in the device")
    lab.stop(job)


def test_a_zoned_device_is_refused_with_the_reason(lab, devices):
    zoned = devices.null_blk("zoned=1 zone_size=64")
    controller = Pool(lab.host, "zoned", zoned).create("throughput")
    lab.refused(f"{controller.path}/add_namespace", zoned, "EOPNOTSUPP",
                "is zoned.*writes anywhere.*dm-zoned")
