# SPDX-License-Identifier: GPL-2.0
"""Firmware boots the programs of tests/boot/ from a namespace."""

import subprocess

import pytest

from emu.host import cpu_model
from emu.kernel import SCRIPTS, TOP
from emu.shell import wait_until
from lab import LARGE

pytestmark = [pytest.mark.guests, pytest.mark.kernels("6.12")]

IMAGES = {
    "seabios": f"""
        cc -c -o boot.o {TOP}/tests/boot/bios.S
        ld -Ttext=0x7c00 --oformat=binary -o disk boot.o""",
    "ovmf": f"""
        cc -c -o boot.o {TOP}/tests/boot/efi.S
        objcopy -O pe-x86-64 -R .note.gnu.property boot.o boot.obj
        ld -m i386pep --subsystem 10 -e _start -o BOOTX64.EFI boot.obj
        mformat -C -T 16384 -h 1 -s 32 -i disk
        mmd -i disk ::EFI ::EFI/BOOT
        mcopy -i disk BOOTX64.EFI ::EFI/BOOT""",
}


def qemu_for(firmware):
    if firmware == "seabios":
        return "qemu-system-x86_64 -M q35"
    # With KVM's own interrupt controller, OVMF's writes to CR8 crash the emulation of SVM.
    # Debian 12's QEMU can still do without that controller.
    folder = subprocess.check_output([SCRIPTS / "qemu.sh", "ovmf"], text=True).strip()
    return f"{folder}/qemu-system-x86_64 -M q35,kernel-irqchip=off -bios {folder}/OVMF.fd"


def start_qemu(lab, controller, firmware, wrapper=""):
    lab.host.load_kvm()
    return lab.host.start(
        f"taskset -c {lab.host.guest_cpus()} {wrapper} {qemu_for(firmware)} -nodefaults "
        f"-display none -accel kvm -cpu {cpu_model()},kvm=off -serial stdio "
        f"-device vfio-pci,sysfsdev={controller.path},bootindex=0")


@pytest.mark.parametrize("firmware", IMAGES)
def test_boot(lab, tmp_path, firmware):
    subprocess.run(["sh", "-ec", IMAGES[firmware]], cwd=tmp_path, check=True)
    lab.host.run(f"blkdiscard -f {LARGE[0]}; cat {tmp_path}/disk >{LARGE[0]}")
    controller = lab.pool.create("latency", LARGE[0])
    qemu = start_qemu(lab, controller, firmware)
    wait_until(lambda: "booted from lpns" in qemu.output() or not qemu.running(), "the boot", 600)
    assert "booted from lpns" in qemu.output() and controller.stat("commands")


def test_a_qemu_whose_memlock_limit_is_too_small(lab):
    lab.expect("vfio_pin_page_external: .*RLIMIT_MEMLOCK")
    controller = lab.pool.create("latency", LARGE[0])
    qemu = start_qemu(lab, controller, "seabios",
                      "prlimit --memlock=65536 setpriv --bounding-set -ipc_lock")
    wait_until(lambda: "raise QEMU's RLIMIT_MEMLOCK" in lab.host.run("dmesg"), "the log line", 120)
    assert qemu.running() and controller.stat("pinned_pages") == 0
    assert len(lab.warnings()) == 1
