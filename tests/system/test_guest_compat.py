# SPDX-License-Identifier: GPL-2.0
"""What a stock guest and its tools may do to an NVMe controller."""

import json
import time

import pytest

from emu.shell import wait_until
from fio import DISK, busy_fio, fio, stop_fio, wait_for_ios
from lab import DISK_4K, LARGE, SMALL, unexpected

pytestmark = [pytest.mark.guests, pytest.mark.kernels("6.12")]

PCI = "/sys/class/nvme/nvme0/device"
PATTERN = "--bs=64k --size=2m --offset=32m"


def ready_guest(lab, **options):
    guest = lab.guest(lab.pool.create("latency", LARGE[0]), **options)
    guest.load_nvme()
    return guest


def test_nvme_cli_and_smartctl(lab):
    guest = ready_guest(lab)
    for command in ["list", "id-ctrl -H /dev/nvme0", f"id-ns -H {DISK}", f"ns-descs {DISK}",
                    "list-ns /dev/nvme0", "error-log /dev/nvme0", "fw-log /dev/nvme0",
                    "effects-log --csi=0 /dev/nvme0", "changed-ns-list-log /dev/nvme0",
                    "get-feature -f 7 -H /dev/nvme0", "set-feature -f 1 --value=3 /dev/nvme0",
                    f"flush {DISK}", f"dsm -d -s 0,64 -b 8,8 {DISK}"]:
        guest.run(f"nvme {command}")
    block = f"{DISK} -s 8 -c 7 -z 4096 -d /run/block"
    guest.run(f"head -c 4096 /dev/urandom >/run/block; nvme write {block}; nvme compare {block}; "
              f"nvme write-zeroes {DISK} -s 9 -c 0; blkdiscard -f -o 1m -l 1m {DISK}")

    smart = json.loads(guest.run("nvme smart-log -o json /dev/nvme0"))
    assert int(smart["host_write_commands"]) == 1 and int(smart["media_errors"]) == 0
    assert "self-assessment test result: PASSED" in guest.run("smartctl -x /dev/nvme0")
    assert "Compare Failure" in guest.attempt(f"nvme compare {block}")[1]


@pytest.mark.kernels("6.12", "6.1")
def test_verified_io_survives_resets_and_a_rescan(lab):
    guest = ready_guest(lab)
    guest.expected.append("resetting controller")
    guest.run(fio(DISK, PATTERN))
    job = busy_fio(guest)
    for reset in "nvme reset /dev/nvme0", f"echo flr >{PCI}/reset_method; echo 1 >{PCI}/reset":
        guest.run(reset)
        wait_for_ios(guest, job)
    stop_fio(job)

    guest.run(f"echo 1 >{PCI}/remove; [ ! -e {DISK} ]; echo 1 >/sys/bus/pci/rescan")
    guest.wait_for_disks(DISK)
    guest.run(fio(DISK, f"{PATTERN} --verify_only"))


@pytest.mark.slow
@pytest.mark.also("iommufd")
def test_verified_data_survives_a_reboot_and_a_kexec_under_load(lab):
    guest = ready_guest(lab)
    guest.run(fio(DISK, PATTERN))
    for restart in guest.reboot, guest.kexec:
        busy_fio(guest)
        assert unexpected(guest.take_warnings()) == []
        restart()
        guest.load_nvme()
        guest.run(fio(DISK, f"{PATTERN} --verify_only"))


def test_memory_that_is_reused_between_two_drivers_stays_as_it_is(lab):
    """ramfs gets the pages that the driver has just freed, if no new process comes in between.

    The driver resets the controller moments after it turns bus mastering on. With one CPU the
    host may not get to run lpns in between, so the test turns it on a little earlier.
    """
    guest = ready_guest(lab)
    guest.run(fio(DISK, PATTERN))
    sums = guest.run(f"""
        address=$(basename $(readlink {PCI})); cd /sys/bus/pci/drivers/nvme
        mkdir /run/ram; mount -t ramfs none /run/ram
        text=$(yes | head -c 64K)
        fill() {{ n=0; while [ $((n += 1)) -le 256 ]; do echo "$text"; done; }}
        fill >/run/pattern
        {{ echo $address >unbind; fill; }} >/run/ram/reused
        printf '\\6' | dd of=/sys/bus/pci/devices/$address/config bs=1 seek=4 status=none
        sleep 0.5
        echo $address >bind
        until [ -b {DISK} ]; do sleep 0.2; done
        md5sum </run/pattern; md5sum </run/ram/reused""").splitlines()
    assert sums[0] == sums[1]
    guest.run(fio(DISK, f"{PATTERN} --verify_only"))


def test_the_ssd_stalls_past_the_guests_timeout(lab):
    guest = lab.guest(lab.pool.create("latency", LARGE[0]), kernel_args="nvme_core.io_timeout=2")
    guest.load_nvme()
    guest.expected += ["timeout, (aborting|reset controller)", "Abort status: 0x0"]
    job = busy_fio(guest)
    with lab.host.stalled_ssds():
        wait_until(lambda: "reset controller" in guest.run("busybox dmesg"), "the reset", 20)
        time.sleep(2)
    wait_for_ios(guest, job)
    stop_fio(job)


@pytest.mark.slow
def test_without_msi_and_with_coalescing(lab):
    guest = ready_guest(lab, kernel_args="pci=nomsi")
    assert "IO-APIC" in guest.run("grep nvme0q /proc/interrupts")
    guest.run(fio(DISK, "--bs=4k --size=1m"))
    guest.run("nvme set-feature -f 8 --value=0x0a07 /dev/nvme0")
    guest.run(fio(DISK, "--bs=4k --size=1m"))


@pytest.mark.also("iommufd")
def test_behind_a_virtual_iommu(lab):
    guest = ready_guest(lab, machine="q35,kernel-irqchip=split",
                        qemu_args=["-device", "intel-iommu,caching-mode=on"],
                        kernel_args="intel_iommu=on iommu.strict=1")
    assert guest.read(f"{PCI}/iommu_group/type") == "DMA"
    guest.run(fio(DISK, "--bsrange=4k-256k --size=8m"))
    # Only the queues stay mapped.
    assert guest.controllers[0].stat("pinned_pages") < 256


@pytest.mark.also("iommufd")
def test_memory_is_unplugged_under_load(lab):
    guest = ready_guest(lab, qemu_args=["-m", "slots=1,maxmem=2G"],
                        kernel_args="memhp_default_state=online_movable")
    guest.qmp("object-add", **{"qom-type": "memory-backend-ram", "id": "ram", "size": 128 << 20})
    guest.qmp("device_add", driver="pc-dimm", id="dimm", memdev="ram")
    guest.run("until grep -qx Movable /sys/devices/system/memory/*/valid_zones; do sleep 1; done")
    job = busy_fio(guest)
    guest.qmp("device_del", id="dimm")
    wait_until(lambda: not guest.qmp("query-memory-devices"), "the DIMM to go", 120)
    wait_for_ios(guest, job)
    stop_fio(job)


@pytest.mark.slow
def test_more_cpus_than_queues(lab):
    controller = lab.pool.create("latency", LARGE[0])
    controller["queues"] = 1
    guest = lab.guest(controller, cpus=2)
    guest.load_nvme()
    assert guest.run("nproc; grep -c nvme0q /proc/interrupts").split() == ["2", "2"]
    guest.run(fio(DISK, "--bs=4k --size=1m --numjobs=2 --offset_increment=1m --cpus_allowed=0,1 "
                  "--cpus_allowed_policy=split"))


def test_namespaces_change_under_the_guest(lab):
    guest = ready_guest(lab)
    controller = guest.controllers[0]
    lab.after_unload.append("resizepart /dev/ssd0n1 5 4096")

    def sees(sectors):
        wait_until(lambda: guest.attempt("cat /sys/block/nvme0n2/size || echo gone")[1]
                   .endswith(str(sectors)), f"a size of {sectors}")

    for _ in range(2):
        controller["add_namespace"] = SMALL[0]
        for sectors in 4096, 1024, 4096:
            lab.host.run(f"resizepart /dev/ssd0n1 5 {sectors}")
            sees(sectors)
        controller["remove_namespace"] = 2
        sees("gone")

    controller["add_namespace"] = DISK_4K
    guest.wait_for_disks("/dev/nvme0n2")
    controller["add_namespace"] = f"{SMALL[0]} ro"
    guest.wait_for_disks("/dev/nvme0n3")
    assert guest.run("blockdev --getss --getro /dev/nvme0n2 /dev/nvme0n3").split() == [
        "4096", "0", "512", "1"]
    guest.run(fio("/dev/nvme0n2", "--bsrange=4k-1m --size=4m"))


def test_identities_are_unique_and_follow_the_uuid(lab):
    """Guests name disks by these, so the values themselves are a promise."""
    uuids = [f"00000000-0000-0000-0000-00000000000{n}" for n in (1, 2)]
    lab.pool.create("throughput", LARGE[3], uuid=uuids[0]).remove()
    guest = lab.guest(*(lab.pool.create("latency", *SMALL[2 * n:2 * n + 2], uuid=uuid)
                        for n, uuid in enumerate(uuids)))
    guest.load_nvme(*(f"/dev/nvme{c}n{n}" for c in (0, 1) for n in (1, 2)))

    seen = {}
    for number in 0, 1:
        nqn, *ids = guest.run(f"cd /sys/class/nvme/nvme{number}; "
                              f"cat subsysnqn serial nvme{number}n?/uuid").split()
        seen[nqn.removeprefix("nqn.2014-08.org.nvmexpress:uuid:")] = ids
    assert guest.run("cat /sys/block/nvme*/nguid") == guest.run("cat /sys/block/nvme*/uuid")
    assert sorted(seen) == uuids and len({*seen[uuids[0]], *seen[uuids[1]]}) == 6
    assert {"292c0c43f7e28720b019", "f6a33753-3642-8dcb-8010-24b559701e7e"} < {*seen[uuids[0]]}
