# SPDX-License-Identifier: GPL-2.0
"""Which kernels packaging/dkms.conf has DKMS build the module for."""

import subprocess

import pytest

from emu.kernel import TOP

# How DKMS decides. It looks at the configuration only if the kernel's headers are there.
DECIDE = """
    . packaging/dkms.conf
    [[ $kernelver =~ $BUILD_EXCLUSIVE_KERNEL && $arch =~ $BUILD_EXCLUSIVE_ARCH ]] || exit 1
    [[ -e $kernel_source_dir/.config ]] || exit 0
    for option in $BUILD_EXCLUSIVE_CONFIG; do
        grep -q "^${option#!}=[ym]" "$kernel_source_dir/.config" && found= || found=!
        [[ $option == "$found${option#!}" ]] || exit 1
    done"""
MDEV = "CONFIG_VFIO_MDEV=m\nCONFIG_VFIO_VIRQFD=y\nCONFIG_BLK_MQ_STACKING=y\n"


@pytest.mark.parametrize("release, arch, config, reason", [
    *((release, "x86_64", MDEV, "") for release in (
        "6.1.0-59-amd64", "6.2.16-20-pve", "6.8.0-45-generic", "6.11.11-2-pve",
        "6.12.99+deb12-amd64", "7.3.4+deb13-amd64", "10.0.1")),
    ("6.12.99-no-headers", "x86_64", None, ""),
    ("5.15.0-122-generic", "x86_64", MDEV, "6.1 or later"),
    ("5.14.0-503.el9.x86_64", "x86_64", MDEV, ""),
    ("6.0.0-6-amd64", "x86_64", MDEV, "6.1 or later"),
    ("7.3.4-own", "aarch64", f"{MDEV}CONFIG_ARM64_4K_PAGES=y\n", ""),
    ("7.3.4-no-dm", "x86_64", MDEV.replace("STACKING", "PCI"), "CONFIG_BLK_MQ_STACKING"),
    ("7.3.4-no-vfio-pci", "x86_64", MDEV.replace("VIRQFD", "GROUP"), "CONFIG_VFIO_VIRQFD"),
    ("7.3.4+deb13-arm64", "aarch64", "CONFIG_ARM64_4K_PAGES=y\n", "CONFIG_VFIO_MDEV"),
    ("7.3.4-16k", "aarch64", f"{MDEV}CONFIG_ARM64_16K_PAGES=y\n", "4 KiB pages"),
    ("7.3.4-64k", "aarch64", f"{MDEV}CONFIG_ARM64_64K_PAGES=y\n", "4 KiB pages"),
    ("6.12.99+deb13-s390x", "s390x", MDEV, "only on x86_64 and aarch64")])
def test_dkms_builds_for_a_kernel_or_says_why_not(tmp_path, release, arch, config, reason):
    if config:
        (tmp_path / ".config").write_text(config)
        symbol = "mdev_register_parent" if "el9" in release else "mdev_register_device"
        (tmp_path / "Module.symvers").write_text(f"0x1\t{symbol}\tdrivers/vfio/mdev/mdev\n")
    done = subprocess.run(["bash", "-c", DECIDE], cwd=TOP, text=True, capture_output=True,
                          env={"kernelver": release, "arch": arch, "kernel_source_dir": tmp_path})
    assert (done.returncode == 0) == (done.stderr == "") == (reason == "")
    assert reason in done.stderr


@pytest.mark.parametrize("option, modules",
                         [("CONFIG_BLK_DEV_DM=m\n", "lpns dm-lpns"), ("", "lpns")])
def test_dkms_expects_the_target_only_of_a_kernel_with_device_mapper(tmp_path, option, modules):
    (tmp_path / ".config").write_text(MDEV + option)
    script = '. packaging/dkms.conf; echo "${BUILT_MODULE_NAME[*]}"'
    assert subprocess.check_output(["bash", "-c", script], cwd=TOP, text=True,
                                   env={"kernel_source_dir": tmp_path}).strip() == modules


def test_both_changelogs_begin_with_the_version():
    version = (TOP / "VERSION").read_text().strip()
    assert (TOP / "debian/changelog").read_text().startswith(f"lpns ({version}) ")
    assert (TOP / "CHANGELOG.md").read_text().split("## ")[1].startswith(f"{version}\n")
