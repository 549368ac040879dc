# SPDX-License-Identifier: GPL-2.0
"""The Debian host of image.sh, booted by systemd from its own disk, with one SSD."""

import re
import subprocess
from pathlib import Path

from emu.host import Host, cpus_for_guests
from emu.kernel import TOP, Kernel
from emu.shell import MachineLost
from emu.ssd import Ssd

HERE = Path(__file__).parent
EXTEND_PATH = "ln -sT /usr/local/sbin /run/bin"
GUEST_LINE = "console=ttyS0 quiet mitigations=off tsc=reliable no_timer_check cryptomgr.notests"
GUEST = (f"-nodefaults -display none -cpu host -m 256 -kernel /srv/vmlinuz -initrd /srv/initrd.img "
         f"-serial file:/srv/console -append '{GUEST_LINE} mark={{mark}}'")
DOMAIN = f"""<domain type='kvm'><name>guest</name><memory unit='MiB'>256</memory>
<vcpu cpuset='{{cpus}}'>1</vcpu>
<os><type machine='q35'>hvm</type><kernel>/srv/vmlinuz</kernel><initrd>/srv/initrd.img</initrd>
<cmdline>{GUEST_LINE} mark=libvirt {{more}}</cmdline></os><features><acpi/></features>
<cpu mode='host-passthrough'/><devices><serial type='file'><source path='/srv/console'/></serial>
<serial type='file'><source path='/srv/sizes'/></serial>
<controller type='usb' model='none'/><memballoon model='none'/>{{hostdev}}</devices></domain>"""


class Debian(Host):
    """It sees nothing of this machine but the folder `share`, and that only while it is mounted."""

    def __init__(self, name, share):
        self.image = Path(subprocess.check_output([HERE / "image.sh"], text=True).strip())
        self.share = share
        super().__init__(Kernel("6.1"), [Ssd()], TOP / "build/logs" / name, cpus_for_guests(),
                         parallel=True)

    def boot_args(self):
        return ["-fsdev", f"local,id=root,path={self.share},security_model=none,readonly=on",
                "-drive", f"file={self.image}/root.ext4,format=raw,if=virtio,snapshot=on",
                "-kernel", str(self.image / "vmlinuz"), "-initrd", str(self.image / "initrd.img"),
                "-append", self.kernel.command_line("root=/dev/vda rw nvme.poll_queues=2")]

    def wait_for_boot(self, seconds=180):
        """This host boots again after a panic, and only its console keeps the earlier messages."""
        super().wait_for_boot(seconds)
        console = self.console.read_text(errors="replace")
        if fault := re.search("Call Trace:|Kernel panic", console):
            raise MachineLost(f"the kernel reported a fault; see {self.console}:\n"
                              f"{console[max(0, fault.start() - 2000):][:6000]}")

    def prepare(self):
        """In the emulator, udev can load KVM too late for libvirt to start its domains."""
        self.load_kvm()
        self.run("ls /sys/module | grep ^kvm_ >/etc/modules-load.d/kvm.conf")
        self.run(EXTEND_PATH)

    def reboot(self):
        self.send("systemctl reboot; sleep 1000")
        self.wait_for_boot(600)
        self._jobs.clear()
        self.listen_to_pulse()
        self.run(EXTEND_PATH)

    def domain(self, uuid, more=""):
        """libvirt's XML for a guest on this controller, with `more` on its command line."""
        return DOMAIN.format(hostdev=self.run(f"lpnsctl controller libvirt {uuid}"), more=more,
                             cpus=self.guest_cpus())

    def what_the_guest_says(self):
        """Its disk's identity, and the mark that it found."""
        line = self.run("for n in $(seq 300); do grep -s 'GUEST.*END' /srv/console && exit; "
                        "sleep 1; done; journalctl -b -u lpns -u libvirtd | tail -n 30; "
                        "head /srv/console; exit 1", 600)
        self.run("rm /srv/console")
        return re.search(r"GUEST (\S+ \S+) found=(\S*)", line).groups()
