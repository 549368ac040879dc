# SPDX-License-Identifier: GPL-2.0
"""What management software does. tests/install has the real mdevctl and libvirt."""

import itertools

import pytest

from emu.shell import wait_until
from emu.sysfs import CTL, Controller
from flash import Flash, scribe
from lab import DISK, SMALL

pytestmark = pytest.mark.kernels("6.12")
UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1001"
DEVICE = f"/sys/bus/mdev/devices/{UUID}"
CREATE = "/sys/class/lpns/ssd0/mdev_supported_types/lpns-latency/create"
ATTRIBUTES = {"qos/iops_rate": "700", "qos_set": "gold", "latency_target_us": "900",
              "add_namespace": SMALL[0]}

# Listen to the kernel's uevents, and become a shell command at the first from an mdev parent.
ON_UEVENT = ("socket(S, 16, 2, 15); bind(S, pack(q(SSLL), 16, 0, 0, 1)) or die; $| = 1; "
             "print q(listening); 1 until sysread(S, $_, 4096) && /MDEV_STATE=registered/; "
             "exec q(sh), q(-ec), shift")


def test_attributes_right_after_create_in_any_order(lab):
    controller = Controller(lab.host, lab.pool.create("latency", uuid=UUID).uuid)
    for order in itertools.permutations(ATTRIBUTES):
        controller.remove()
        lab.host.run(f"printf {UUID} >{CREATE}; " +
                     "; ".join(f"printf {ATTRIBUTES[name]} >{DEVICE}/{name}" for name in order))
        assert [controller[name] for name in list(ATTRIBUTES)[:3]] == ["700", "gold", "900"]
        assert controller["namespaces/1/size_bytes"] == str(2 << 20)


def test_volumes_are_ready_by_the_pools_uevent(lab):
    flash = Flash(lab).assemble("a 1M")
    lab.pool.remove()
    job = lab.host.start(f"perl -e '{ON_UEVENT}' "
                         f"'echo {UUID} >{CREATE}; echo upi:a >{DEVICE}/add_namespace'")
    wait_until(job.output, "the listener")
    flash.device.read_us = 1000
    lab.host.write("/sys/class/lpns/add_pool", f"ssd0 {DISK} {flash.words}")
    job.finish()
    assert lab.host.read(f"{DEVICE}/namespaces/1/backing") == "upi:a"


def test_a_new_tenant_cannot_read_a_removed_volume(lab):
    """The old one covered every segment, and the new one has its name and ID."""
    Flash(lab, chips=2, chip_mib=5).assemble()
    size = int(lab.pool["upi/free_bytes"])
    lab.pool["upi/add_volume"] = f"a {size}"
    old = lab.pool.create("throughput", "upi:a")
    everything = f"--sequential --verify --size 20k --depth 8 --count {size // (20 << 10)}"
    for _ in range(2):
        old.load(f"{everything} --read-percent 0")
    old.remove()
    lab.pool["upi/remove_volume"] = "a"
    lab.pool["upi/add_volume"] = f"a {size}"
    # The scribe's first act is to check that each sector is zero.
    lab.host.run(scribe(lab.pool.create("throughput", "upi:a"), 1, 0))


def test_save_leaves_out_what_mdevctl_keeps(lab):
    ours, theirs = lab.pool.create("latency"), lab.pool.create("latency", uuid=UUID)
    theirs["qos_set"] = "gold"
    saved = lab.host.run(f"""unshare --mount --propagation unchanged sh -ec '
        mount -t tmpfs none /etc; mkdir -p /etc/mdevctl.d/ssd0; : >/etc/mdevctl.d/ssd0/{UUID}
        {CTL} save -'""")
    assert ours.uuid in saved and UUID not in saved and "gold" not in saved
