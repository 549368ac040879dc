# SPDX-License-Identifier: GPL-2.0
"""Installing lpns as an operator would. DKMS compiles inside the emulator, which takes long."""

import json
import re
import shlex
import shutil
import subprocess
import textwrap

from debian import GUEST
from emu.kernel import TOP
from emu.shell import wait_until

COMPILING_SECONDS = 3600
QUICK_START = textwrap.dedent(re.search(
    r"Quick start\n=+\n.*?::\n\n((?:   [^\n]*\n)+)",
    (TOP / "Documentation/guide/install.rst").read_text(), re.S)[1]).splitlines()
OTHER_UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1002"


def run_guest(host, command, mark):
    job = host.start(f"taskset -c {host.guest_cpus()} "
                     + command.replace("...", GUEST.format(mark=mark)))
    said = host.what_the_guest_says()
    job.kill()
    job.wait()
    return said


def follow_the_quick_start(host):
    """Run install.rst's quick start, but for its first line, which installs."""
    assert "installed" in host.run("dkms status lpns")
    assert "/updates/dkms/" in host.run("modinfo -n dm-lpns")
    uuid = host.run(f"{QUICK_START[1]}; echo $UUID").splitlines()[-1]
    qemu = QUICK_START[2].replace("$UUID", uuid)
    identity, _ = run_guest(host, qemu, "first")
    assert "first" in host.run("dd if=/dev/nvme0n1p3 count=1 iflag=direct")
    return uuid, identity


def manage_with_mdevctl(host):
    for finding in json.loads(host.attempt("lpnsctl doctor --json")[1]):
        if finding["check"] == "mdevctl":
            host.run(finding["fix"])
    host.run(f"""
        mdevctl define --uuid {OTHER_UUID} --parent ssd0 --type lpns-latency --auto
        for pair in latency_target_us=900 qos/iops_rate=700 add_namespace=upi:auto \
            qos_set=gold
        do mdevctl modify --uuid {OTHER_UUID} --addattr ${{pair%=*}} --value ${{pair#*=}}; done
        mdevctl start --uuid {OTHER_UUID}""")
    check_mdevctls_controller(host)
    host.run(f"mdevctl stop --uuid {OTHER_UUID}")


def check_mdevctls_controller(host):
    files = "latency_target_us qos/iops_rate namespaces/1/backing qos_set"
    folder = f"/sys/bus/mdev/devices/{OTHER_UUID}"
    wait_until(lambda: host.attempt(f"cat {folder}/qos_set")[1] == "gold", "mdevctl")
    assert host.run(f"cd {folder}; cat {files}").split() == ["900", "700", "upi:auto", "gold"]


def run_under_libvirt(host, uuid):
    domain = host.domain(uuid)
    host.run(f"echo {shlex.quote(domain)} >/srv/domain.xml; virsh create /srv/domain.xml", 600)
    said = host.what_the_guest_says()
    assert host.run("stat -c %U /proc/$(cat /run/libvirt/qemu/guest.pid)") == "libvirt-qemu"
    host.run("virsh destroy guest")
    return said


def run_the_benchmark(host):
    host.run("echo /dev/nvme0n1p3 | lpnsctl benchmark /dev/nvme0n1p3 /srv/report.html --seconds 1; "
             "blkdiscard -fz /dev/nvme0n1p3", 900)
    assert "io.cost, fixed" in host.read("/srv/report.html")


def live_with_it(host):
    plain, plain_identity = follow_the_quick_start(host)
    uuid = host.run("""
        lpnsctl upi format /dev/nvme0n1p1 /dev/nvme0n1p2
        lpnsctl upi assemble ssd0 /dev/nvme0n1p2 /dev/nvme0n1p1
        lpnsctl volume create vol 20M
        lpnsctl volume create auto 1M
        lpnsctl controller create upi:vol --type throughput iops_rate=20k 2>/dev/null
        """).splitlines()[-1]
    host.run("lpnsctl save", COMPILING_SECONDS)
    manage_with_mdevctl(host)
    saved = host.read("/etc/lpns.conf")
    assert "/dev/nvme" not in saved
    qemu = QUICK_START[2].replace("$UUID", uuid)
    identity, found = run_guest(host, qemu, "before")
    assert found == "" and identity != plain_identity

    host.reboot()
    check_mdevctls_controller(host)
    host.take_warnings()
    host.run(f"mdevctl stop --uuid {OTHER_UUID}")
    assert host.run("lpnsctl save -") == saved
    assert run_guest(host, qemu, "after") == (identity, "before")
    assert run_under_libvirt(host, plain) == (plain_identity, "first")


def test_the_packages(host):
    subprocess.run(["make", "-s", "-C", TOP, "deb"], check=True)
    for package in TOP.glob("build/deb/*.deb"):
        shutil.copy(package, host.share)
    host.run(f"cd /mnt; yes | {QUICK_START[0]}; cd /; umount /mnt", COMPILING_SECONDS)
    run_the_benchmark(host)
    live_with_it(host)
    # This runs depmod and makes the initramfs anew, which is as slow in the emulator as compiling.
    host.run("apt-get purge -y lpns-dkms lpns-tools", COMPILING_SECONDS)
    assert host.run("find /var/lib/dkms /lib/modules /usr/src -name 'lpns*'") == ""


def test_a_git_clone(host):
    """The clone has only what is committed."""
    subprocess.run(["git", "clone", "-q", "--bare", TOP, host.share / "lpns.git"], check=True)
    host.run("""
        git config --global safe.directory /mnt/lpns.git
        git clone -q file:///mnt/lpns.git /root/lpns; umount /mnt
        make -C /root/lpns install; rm -r /root/lpns""", COMPILING_SECONDS)
    assert host.run("systemctl is-enabled lpns") == "enabled"
    live_with_it(host)
