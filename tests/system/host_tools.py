# SPDX-License-Identifier: GPL-2.0
"""Debian's LVM and udev in the emulated host. They are unpacked into the cache, not installed."""

from emu.kernel import TOP, cached_program
from emu.sysfs import CTL

RULES = "63-skip-lpns-guest-disks.rules"
LVM_CONF = """
    activation { udev_sync = 0 udev_rules = 0 monitoring = 0 polling_interval = 1 }
    devices { obtain_device_list_from_udev = 0 external_device_info_source = "none" }
    global { locking_dir = "/run/lock" thin_check_executable = "" }
    backup { backup = 0 archive = 0 }"""


class Lvm:
    """The volume group "vg" on these physical volumes. The end of the test removes it."""

    def __init__(self, lab, *physical):
        self.host = lab.host
        names = ",".join(f"/dev/{lab.host.kernel_name(device)}" for device in physical)
        blank = "; ".join(f"blkdiscard -fz -l 1M {device}" for device in physical)
        self.host.run(f"mkdir -p /run/lvm; modprobe -a dm-mod dm-thin-pool dm-snapshot; {blank}")
        self.host.write("/run/lvm/lvm.conf", LVM_CONF)
        self.host.write("/run/bin/lvm", "#!/bin/sh\nLVM_SYSTEM_DIR=/run/lvm exec "
                        f'{cached_program("lvm2", "lvm")} "$@" --devices {names}\n')
        self.host.run("chmod +x /run/bin/lvm")
        self(f"vgcreate -s 1m vg {' '.join(physical)}")
        lab.after_unload.append(f"lvm vgremove -f vg; {blank}; rm /run/bin/lvm")

    def __call__(self, command):
        return self.host.run(f"lvm {command} -qy")

    def volume(self, name, options="-L 4m -Zn"):
        self(f"lvcreate -n {name} {options} vg")
        return f"/dev/vg/{name}"


class Udev:
    """udev with Debian's rules for storage and md, and an /etc that can be written."""

    def __init__(self, lab):
        self.host = lab.host
        udevadm = cached_program("udev", "udevadm")
        # Debian 13's udev has systemd's private library unpacked beside it.
        libraries = f"LD_LIBRARY_PATH={udevadm.parent.parent}/lib/x86_64-linux-gnu/systemd"
        self.udevadm = f"{libraries} {udevadm}"
        self.mdadm = cached_program("mdadm", "mdadm")
        theirs = [udevadm.parent.parent / "lib/udev/rules.d/60-persistent-storage.rules",
                  self.mdadm.parent.parent / "lib/udev/rules.d/64-md-raid-assembly.rules"]
        lab.writable_etc()
        self.host.run(f"""
            mkdir -p /run/udev/rules.d
            for rules in {' '.join(map(str, theirs))}; do
                sed -E 's|(/usr)?/sbin/mdadm|{self.mdadm}|' $rules \\
                    >/run/udev/rules.d/${{rules##*/}}
            done
            ln -sf {udevadm} /run/systemd-udevd""")
        lab.after_unload.append("rm -rf /run/udev /dev/disk")
        self.host.start(f"{libraries} /run/systemd-udevd --children-max=2")
        self.host.run(f"until {self.udevadm} control --ping; do sleep 0.2; done")

    def install_rules(self):
        self.host.run(f"sed 's|@SBINDIR@|{CTL.parent}|' {TOP}/packaging/{RULES} "
                      f">/run/udev/rules.d/{RULES}; {self.udevadm} control --reload")

    def settle(self):
        self.host.run(f"{self.udevadm} settle")

    def announce(self, *devices):
        """Run the rules for these devices, as a boot does."""
        self.host.run("; ".join(f"echo add >/sys/class/block/{self.host.kernel_name(device)}/uevent"
                                for device in devices))
        self.settle()
