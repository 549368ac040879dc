# SPDX-License-Identifier: GPL-2.0
"""Stock KVM guests and their data."""

import pytest

from emu.shell import wait_until
from fio import busy_fio, fio, wait_for_ios
from lab import LARGE, unexpected

pytestmark = [pytest.mark.guests, pytest.mark.also("iommufd")]
STOCK = pytest.mark.kernels("6.12", "6.1")
MOUNT = "mkdir -p /run/mnt; mount -t ext4"


@pytest.mark.kernels("6.1")
@pytest.mark.repeat("6.1", "newest")
def test_a_guest_verifies_data(lab):
    """This is the short form of the next test, for the kernels that do not run that by default."""
    guest = lab.guest(lab.pool.create("latency", LARGE[0]))
    guest.load_nvme()
    guest.run(fio("/dev/nvme0n1", "--name=small --bsrange=512-16k --size=1m "
                                  "--name=large --bsrange=16k-1m --offset=56m", name=""), 400)
    assert guest.controllers[0].stat("read_bytes") > 4 << 20


@STOCK
def test_fio_verify_and_ext4_across_a_reboot(lab):
    before, own, after, hosts = LARGE
    lab.host.run(f"head -c 1M /dev/urandom >/run/noise; for p in {before} {after}; do "
                 "for mib in 0 63; do dd if=/run/noise of=$p bs=1M seek=$mib; done; done")
    neighbours = lab.host.run(f"md5sum {before} {after}")
    host_fio = lab.host.start(fio(hosts, "--bs=4k --size=64k --loops=1000000 --rate_iops=20"))

    guest = lab.guest(lab.pool.create("latency", own))
    guest.load_nvme()
    sizes = [512 << shift for shift in range(12)]
    jobs = " ".join(f"--name={bs} --bs={bs} --size={min(64 * bs, 4 << 20)} --stonewall"
                    for bs in sizes)
    guest.run(fio("/dev/nvme0n1", f"{jobs} --name=mixed --bsrange=512-1m --offset=56m --stonewall",
                  name=""), 400)
    files = guest.run(f"""
        mkfs.ext4 -qF /dev/nvme0n1; {MOUNT} /dev/nvme0n1 /run/mnt; cd /run/mnt
        for kib in 1 70 3000; do head -c ${{kib}}K /dev/urandom >file$kib; done
        md5sum file*; cd /; umount /run/mnt""").splitlines()[-3:]

    assert unexpected(guest.take_warnings()) == []
    guest.reboot()
    guest.load_nvme()
    check = "/run/mnt; (cd /run/mnt; md5sum file*); umount /run/mnt"
    assert guest.run(f"{MOUNT} /dev/nvme0n1 {check}").splitlines() == files

    assert unexpected(guest.take_warnings()) == []
    guest.kill()
    guest.controllers[0].remove()
    assert host_fio.running(), host_fio.output()
    host_fio.kill("TERM")
    host_fio.wait()
    assert "err= 0" in host_fio.output()
    lab.host.run(f"e2fsck -fn {own}")
    assert lab.host.run(f"{MOUNT} -o ro {own} {check}").splitlines() == files
    assert lab.host.run(f"md5sum {before} {after}") == neighbours


def pinned_by_anyone(host):
    """CPUs add their counts in once a second."""
    host.run("sleep 1.5")
    counts = dict(line.split() for line in host.run("grep nr_foll_pin /proc/vmstat").splitlines())
    return int(counts["nr_foll_pin_acquired"]) - int(counts["nr_foll_pin_released"])


@pytest.mark.kernels("6.12", "6.1", "debug")
def test_steady_io_neither_traps_nor_pins_and_killing_qemu_leaks_nothing(lab):
    pinned = pinned_by_anyone(lab.host)
    controller = lab.pool.create("throughput", LARGE[0])
    guest = lab.guest(controller)
    guest.load_nvme()
    job = busy_fio(guest, "--bs=4k --size=256k")

    def counters():
        return controller.stat("trapped_accesses"), controller.stat("pin_calls")

    def undisturbed():
        """More than a lap of the guest's queues, so that every event index has had to move."""
        before = counters()
        wait_for_ios(guest, job, 2500)
        return counters() == before

    # The emulator pauses the guest for long enough that an adaptive poller would rightly sleep.
    lab.pool["poll_mode"] = "always"
    # On the debug kernel a lap takes minutes, so it has only the check for leaks.
    if lab.host.kernel.name != "debug":
        assert any(undisturbed() for _ in range(3))
    assert pinned_by_anyone(lab.host) - pinned == controller.stat("pinned_pages") > 0

    guest.kill()
    assert controller.stat("pinned_pages") == 0
    wait_until(lambda: pinned_by_anyone(lab.host) == pinned, "the kernel to count no pins", 10)
    controller.remove()
    lab.pool.remove()
    lab.unload()
    assert lab.host.run("ls /dev/vfio; grep -l '^lpns' /proc/[0-9]*/comm || :") == "vfio"
    if lab.host.kernel.name == "debug":
        lab.assert_no_leaks()


@pytest.mark.kernels("6.12", only=True)
def test_the_core_alone_serves_a_guest_under_a_target(lab, ctl):
    core = lab.host.kernel.build_module(*(f"CONFIG_LPNS_{option}=n"
                                          for option in ("UPI", "MIGRATION", "PROFILE")))
    lab.unload()
    lab.host.run(f"insmod {core}/lpns.ko")
    controller = ctl.controller(f"{LARGE[0]} --type latency --wipe latency_target_us=1s")
    neighbour = ctl.controller(f"{LARGE[1]} --type throughput --wipe")
    files = lab.host.run(f"ls /sys/class/lpns/ssd0 {controller.path}/").split()
    assert "latency_target_us" in files and not {"upi", "profiles", "migrate_disks"} & {*files}
    lab.refused(f"{controller.path}/add_namespace", "upi:a", "EOPNOTSUPP", "built without UPI")
    ctl("save /run/lpns.conf")
    ctl("apply /run/lpns.conf")

    load = lab.start_busy(neighbour, "--depth 8 --rate 200")
    guest = lab.guest(controller)
    guest.load_nvme()
    guest.run(fio("/dev/nvme0n1", "--bsrange=512-16k --size=1m"), 400)
    lab.stop(load)
    assert controller.stat("read_bytes") >= 1 << 19
    assert controller["latency_target_state"] == "in-force"
