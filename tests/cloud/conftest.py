# SPDX-License-Identifier: GPL-2.0
"""One emulated host for all these tests, with Debian 13's udev and libvirt running in a chroot."""

import shlex
import subprocess
from pathlib import Path

import pytest

from emu.kernel import TOP
from emu.sysfs import CTL
from lab import Lab, boot_host

HERE = Path(__file__).parent
ROOT = "/run/cloud/root"
# The host has no cgroups, no security module and no log daemon.
QEMU_CONF = """user = "root"
group = "root"
cgroup_controllers = []
namespaces = []
security_driver = "none"
stdio_handler = "file"
"""


class Cloud:
    def __init__(self, host):
        self.host = host
        lower = subprocess.check_output([HERE / "root.sh"], text=True).strip()
        host.load_kvm()
        host.run(f"""
            mkdir -p {ROOT}; cd {ROOT}/..; mkdir upper work; modprobe overlay
            mount -t overlay -o lowerdir={lower},upperdir=upper,workdir=work cloud {ROOT}
            echo cloud >/proc/sys/kernel/hostname; ip link set lo up
            # This is the fix that lpnsctl doctor gives.
            ln -s /usr/bin/mdevctl {ROOT}/usr/sbin/mdevctl
            ln -sfn /proc/self/fd/0 /dev/stdin; ln -sfn /proc/self/fd /dev/fd
            mkdir -p /dev/pts; mount -t devpts devpts /dev/pts
            for folder in proc sys dev {host.scratch} {TOP} {host.kernel.folder}; do
                mkdir -p {ROOT}/$folder; mount --rbind /$folder {ROOT}/$folder
            done
            mount -t tmpfs run {ROOT}/run""")
        self.write("/etc/libvirt/qemu.conf", QEMU_CONF)
        host.run(f"sed 's|@SBINDIR@|{CTL.parent}|' {TOP}/packaging/libvirt-hook.sh | "
                 f"install -D /dev/stdin {ROOT}/etc/libvirt/hooks/qemu.d/lpns")
        self.run("SYSTEMD_IGNORE_CHROOT=1 /usr/lib/systemd/systemd-udevd --children-max=2 --daemon "
                 ">/run/udevd.log 2>&1; libvirtd --daemon >/run/libvirtd.log 2>&1; virsh version")
        host.take_warnings()

    def run(self, command, seconds=900):
        return self.host.run(f"chroot {ROOT} sh -ec {shlex.quote(command)}", seconds)

    def write(self, path, text):
        self.host.write(ROOT + path, text)


class Hosts:
    """The one host that is running."""

    def __init__(self):
        self.cloud = None

    def boot(self):
        """Any host that was running loses its power."""
        self.close()
        self.cloud = Cloud(boot_host("6.12", "guests", "cloud"))
        return self.cloud

    def close(self):
        if self.cloud:
            self.cloud.host.close()
        self.cloud = None


@pytest.fixture(scope="session")
def hosts():
    hosts = Hosts()
    yield hosts
    hosts.close()


@pytest.fixture
def cloud(hosts):
    return hosts.cloud or hosts.boot()


@pytest.fixture
def lab(cloud):
    lab = Lab(cloud.host)
    yield lab
    cloud.run("for name in $(virsh list --name); do virsh destroy $name; done")
    lab.close()
