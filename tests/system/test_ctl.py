# SPDX-License-Identifier: GPL-2.0
"""lpnsctl on the real module."""

import json
import re
import subprocess

import pytest

from emu.kernel import TOP, cached_program
from emu.sysfs import Blockdev, CTL, Folder
from flash import Flash
from lab import DISK, DISK_MULTIPATH, LARGE, SMALL

pytestmark = pytest.mark.kernels("6.12")
UUID = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1001"
CHANGING = r"stats/|current|bound|checkpoints|(written|relocated)_bytes|free_|traffic|utility"


def test_from_nothing_to_a_protected_tenant_and_back(lab, ctl):
    assert ctl.json("pool list") == []
    first = ctl.controller(f"{LARGE[0]} --type latency latency_target_us=50ms iops_rate=20k")
    assert (first["latency_target_us"], first["qos/iops_rate"]) == ("50000", "20000")
    assert first.load("--count 10")["commands"] == 10
    assert ctl(f"controller qemu {first.uuid[:8]}") == (
        f"-device vfio-pci,sysfsdev={first.path},enable-migration=on,"
        "x-migration-multifd-transfer=off")
    assert ctl(f"controller qemu {first.uuid} --no-migration").endswith(first.path)
    assert f"<address uuid='{first.uuid}'/>" in ctl(f"controller libvirt {first.uuid}")

    second = ctl.controller("--type throughput")
    ctl(f"namespace create {second.uuid} {LARGE[1]} --nsid 5 --read-only")
    assert ctl.json(f"namespace show {second.uuid[:8]}/5")["read_only"] == 1
    ctl(f"qos create both {first.uuid} {second.uuid} bps_rate=500MiB/s")
    shown = ctl.json("qos show both")
    assert shown["bps_rate"] == 500 << 20 and set(shown["controllers"]) == {first.uuid, second.uuid}
    assert re.search(r"^ssd0/both .* 500MiB/s", ctl("qos list"), re.M)
    ctl("pool set ssd0 omega=12 write_bps=1G")
    assert re.search(r"^limits/write_bps +1GiB/s$", ctl("pool show ssd0"), re.M)

    ctl("qos remove both")
    ctl(f"namespace remove {second.uuid}/5")
    assert (second["qos_set"], len(ctl.json("namespace list"))) == (second.uuid, 1)
    for controller in ctl.json("controller list"):
        ctl(f"controller remove {controller['name']}")
    ctl("pool remove ssd0")
    assert ctl("pool list") == ""


def test_a_name_stands_for_a_controllers_uuid(lab, ctl):
    other = UUID.replace("83b8", "db00")
    nameless = ctl.controller(f"{LARGE[0]} --type throughput --uuid {other}")
    named = ctl.controller(f"{LARGE[1]} --type latency --uuid {UUID} name=db")
    assert ctl.json("controller show db")["name"] == UUID, "a name wins over the start of a UUID"
    assert ctl.json("namespace show db/1")["given_name"] == "db"
    assert ctl.json("qos show db")["controllers"] == [UUID]
    assert re.search(rf"^{UUID} +db .*\n{other} +- ", ctl("controller list"), re.M)
    assert re.search(r"^db +ssd0 ", ctl("top --count 1 --seconds 0.1"), re.M)
    assert ctl("explain db").startswith("db has done no I/O yet.")
    assert "no controller or block device" in ctl.fails("explain web")

    lab.refused(f"{nameless.path}/name", "db", "EEXIST", f"belongs to controller {UUID}")
    lab.refused(f"{named.path}/name", "a b", "EINVAL", rf"{UUID} \(db\): a name has")
    lab.expect("^lpns: ", "device-mapper: ")
    Blockdev(lab.host, "ssd0", "logs", "latency", SMALL[0])
    assert "belongs to block device logs" in ctl.fails("controller set db name=logs")
    assert "belongs to controller" in ctl.fails(f"blockdev create db {SMALL[1]} --type latency")

    # Applying a file can swap two names, and refuses one that something else has.
    ctl(f"controller set {other} name=web")
    ctl("save /run/lpns.conf")
    ctl("controller set db name=")
    ctl("controller set web name=db")
    ctl(f"controller set {UUID} name=web")
    ctl("apply /run/lpns.conf")
    assert (named["name"], nameless["name"]) == ("db", "web")
    ctl("controller remove web")
    ctl("controller create --type latency name=web")
    assert "the name web belongs to controller" in ctl.fails("apply /run/lpns.conf")
    assert len(ctl.json("controller list")) == 2


def test_a_logical_volume_is_shown_by_its_name(lab, ctl):
    lab.host.run("modprobe dm-mod; dmsetup create --noudevsync my--vg-web--1 --uuid LVM-abc "
                 f"--table '0 2048 linear {SMALL[0]} 0'")
    lab.after_unload.append("dmsetup remove --noudevsync my--vg-web--1")
    device = lab.host.run("dmsetup info -c --noheadings -o blkdevname my--vg-web--1")
    ctl.controller(f"/dev/{device} --type latency name=web")
    for command in "controller list", "namespace list", "namespace show web/1", "metrics":
        assert "my-vg/web-1" in (shown := ctl(command)) and device not in shown
    shown = ctl.json("namespace show web/1")
    assert (shown["backing"], shown["backing_name"]) == (device, "my-vg/web-1")


def test_a_failure_says_what_to_do_and_leaves_nothing_behind(lab, ctl):
    lab.expect("^lpns: ")
    assert "see who has it" in ctl.fails(f"controller create {LARGE[0]} {LARGE[0]} --type latency")
    assert ctl.json("pool list") == []
    controller = ctl.controller(f"{LARGE[0]} --type throughput")
    assert "only an lpns-latency" in ctl.fails(
        f"controller set {controller.uuid} queues=8 latency_target_us=1ms")
    assert controller["queues"] == "4"
    ctl.fails(f"controller set {controller.uuid} latency_tail_percentile=99.9 latency_tail_us=1ms")
    assert (controller["latency_tail_percentile"], controller["latency_tail_us"]) == ("99", "0")
    assert "lpnsctl controller list" in ctl.fails("pool remove ssd0")
    assert "lpnsctl upi assemble" in ctl.fails("volume create v 1M")
    assert "lpnsctl pool list" in ctl.fails("pool show ssd1")
    assert "as root" in lab.host.attempt(
        f"cp {CTL} /run/ctl; setpriv --reuid 1000 /run/ctl pool set ssd0 omega=3")[1]


def set_up_everything(lab, ctl):
    flash = Flash(lab)
    ctl(f"upi format {flash.words}")
    ctl(f"pool create ssd0 {DISK} {flash.words} omega=7 policy=partitioned poll_cpus=0-1")
    ctl("volume create db 1M --block-size 4096 exponent=3")
    ctl("volume set db size=2M")
    ctl("qos set upi:relocation bps_rate=10M")
    first = ctl.controller(f"upi:db --type latency --uuid {UUID.upper()} latency_target_us=70ms "
                           "queues=2 iops_rate=5k latency_tail_us=5s latency_tail_percentile=99.90 "
                           "weight=300 read_iops_rate=4k write_bps_rate=1G")
    second = ctl.controller("--type throughput qos_set=bulk bps_rate=1G weight=50 "
                            "write_iops_rate=2k read_bps_rate=500M")
    ctl(f"namespace create {second.uuid} {SMALL[0]} --read-only --nsid 3")
    first.load("--read-percent 0 --sequential --verify --count 16")
    return first, second


def settings(ctl):
    """What lpnsctl shows, but for the values that change by themselves."""
    return [{key: value for key, value in thing.items()
             if not re.search(CHANGING, key)}
            for kind in ("pool", "volume", "controller", "namespace", "qos")
            for thing in ctl.json(f"{kind} list")]


def test_save_and_apply(lab, ctl):
    first, second = set_up_everything(lab, ctl)
    lab.host.run(f"mkdir -p /dev/disk/by-partuuid; ln -s {SMALL[0]} /dev/disk/by-partuuid/abc")
    lab.after_unload.append("rm -r /dev/disk")
    before = settings(ctl)
    ctl("save /run/lpns.conf")
    saved = lab.host.read("/run/lpns.conf")
    assert "namespace 3 = /dev/disk/by-partuuid/abc ro id=" in saved and "size = 2MiB" in saved
    assert {"latency_tail_us = 5s", "latency_tail_percentile = 99.9", "qos/weight = 300",
            "qos/read_iops_rate = 4k", "qos/write_bps_rate = 1GiB/s", "weight = 50",
            "write_iops_rate = 2k", "read_bps_rate = 500MiB/s"} <= set(saved.splitlines())
    shown = ctl.json(f"controller show {first.uuid}")
    assert (shown["latency_tail_percentile"], shown["latency_tail_state"]) == (99.9, "in-force")
    assert "--force to destroy" in ctl.fails("volume remove db")

    lab.host.run(f"rmmod lpns; insmod {lab.host.modules}/lpns.ko")
    plan = ctl("apply /run/lpns.conf --dry-run").splitlines()
    assert {"make pool ssd0", 'set omega of pool ssd0 to "7"', "assemble the units of pool ssd0",
            f"give upi:db to controller {UUID} as namespace 1"} <= set(plan)
    assert ctl.json("pool list") == []
    ctl("apply /run/lpns.conf")
    assert settings(ctl) == before
    job = lab.start_busy(first, "--verify --span 64k --rate 100")
    assert ctl("apply /run/lpns.conf --dry-run") == ""
    ctl("pool set ssd0 omega=9 throttle=off")
    assert ctl("apply /run/lpns.conf --dry-run").splitlines() == [
        'set throttle of pool ssd0 to "window", from "off"',
        'set omega of pool ssd0 to "7", from "9"']
    ctl("apply /run/lpns.conf")
    assert lab.stop(job)["verified"] > 0 and ctl("save -") == saved

    # A fault on the last line keeps the first from taking effect.
    other = UUID.replace("1001", "1002")
    head = saved.replace("omega = 7", "omega = 8") + \
        f"\n[controller {other}]\npool = ssd0\ntype = latency\n"
    for last, cause in [("namespace 1 = /dev/nothing", "No such file"),
                        (f"namespace 1 = {DISK_MULTIPATH}", "not on the SSD"),
                        (f"namespace 1 = {SMALL[0]}", "used on line"),
                        ("namespace 1 = upi:db", "used on line"),
                        ("[volume ssd0/big]\nsize = 1G", "does not fit")]:
        lab.host.write("/run/bad.conf", head + last)
        output = ctl.fails("apply /run/bad.conf")
        assert f"bad.conf:{(head + last).count(chr(10)) + 1}: " in output and cause in output
        assert ctl("save -") == saved


def test_top_and_metrics(lab, ctl):
    first, second = set_up_everything(lab, ctl)
    job = lab.start_busy(first, "--rate 100")
    rows = {row["name"]: row for row in ctl.json("top --count 1")}
    busy = rows[first.uuid]
    assert busy["iops"] > 0 == rows[second.uuid]["iops"] and busy["device_ns"] > 0
    assert busy["read_bps"] == pytest.approx(4096 * busy["iops"], rel=0.1)
    assert re.search(rf"^{UUID[:8]} +ssd0 +latency .* 70ms .* 7 +1:\d+=exclusive$",
                     ctl("top --count 1 --seconds 0.2"), re.M)
    lab.stop(job)

    metrics = ctl("metrics") + "\n"
    labels = f'{{pool="ssd0",controller="{UUID}",type="latency"}}'
    assert f"lpns_controller_commands_total{labels} {first.stat('commands')}\n" in metrics
    assert f"lpns_controller_latency_target_seconds{labels} 0.070000000\n" in metrics
    for name, value in [("latency_tail_seconds", "5.000000000"), ("latency_tail_unmeetable", 0),
                        ("latency_tail_percentile", 99.9), ("tail_misses_total", 0),
                        ("qos_weight", 300)]:
        assert f"lpns_controller_{name}{labels} {value}\n" in metrics
    assert f"lpns_controller_latency_target_unmeetable{labels} " in metrics
    for name in "size", "write":
        assert f'lpns_pool_{name}_weight_percent{{pool="ssd0"}} 100\n' in metrics
    written = labels.replace("}", ',operation="write"')
    assert f"lpns_controller_operation_bytes_total{written}}} {16 * 4096}\n" in metrics
    assert f'lpns_controller_latency_seconds_bucket{written},le="+Inf"}} 16\n' in metrics
    assert "is not a file" in ctl.fails("metrics /dev/null")
    assert "cannot write /run/no/lpns.prom" in ctl.fails("metrics /run/no/lpns.prom")
    promtool = cached_program("prometheus", "promtool")
    done = subprocess.run([promtool, "check", "metrics"], input=metrics,
                          capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_calibrate_writes_only_when_told(lab, ctl):
    flash = Flash(lab)
    flash.device.read_us = flash.device.write_us = 200
    unit = flash.units[0]
    lab.host.run(f"mkfs.ext4 -qF {unit}")
    before = flash.image.read_bytes()
    found = ctl.json(f"calibrate {unit} --seconds 0.7")
    assert list(found) == ["service_iops", "service_latency_ns", "size_weight", "omega"]
    assert "[3/3]" in lab.host.read("/run/errors") and found["service_latency_ns"] > 200_000
    assert "holds ext4" in ctl.fails(f"calibrate {unit} --write")
    assert flash.image.read_bytes() == before

    pool = lab.pool
    command = ctl(f"calibrate {unit} --seconds 0.7 --write --force").splitlines()[0]
    ctl(command.removeprefix("lpnsctl "))
    assert f"write_weight={pool['write_weight']} omega={pool['omega']}" in command


@pytest.mark.also("iommufd")
def test_doctor_gives_the_fix_for_each(lab):
    def findings(prefix=""):
        status, output = lab.host.attempt(f"{prefix} /run/ctl doctor --json")
        fixes = {f["check"]: f["fix"] for f in json.loads(output) if not f["ok"]}
        assert status == bool(fixes)
        return fixes

    lab.host.run(f"cp {CTL} /run/ctl")
    assert "multipath" not in findings()
    lab.add_second_path()
    assert "multipath=N" in findings()["multipath"]
    assert "LimitMEMLOCK" in findings("prlimit --memlock=65536 setpriv --reuid 1000")["memlock"]
    lab.pool.create("latency")
    assert set(findings()) <= {"modules", "mdevctl"}
    assert "CONFIG_VFIO" not in lab.host.attempt("/run/ctl doctor")[1]
    for _ in range(3):
        lab.pool.create("latency")
    # nvme.ko would not load with more poll queues than the four CPUs.
    assert "poll_queues=5" not in findings().get("poll queues", "")
    assert "more CPUs" in findings()["CPUs"]
    lab.unload()
    assert "lpns is missing" in lab.host.attempt("/run/ctl doctor")[1]


def test_doctor_notices_an_older_running_module(lab, ctl):
    def finding(version):
        """Covers the module's folder with one that has this version, or none as in 0.1.0."""
        write = f"echo {version} >/sys/module/lpns/version" if version else ":"
        _, output = lab.host.attempt(
            "unshare --mount --propagation unchanged sh -ec 'mount -t tmpfs none /sys/module/lpns; "
            f"{write}; {CTL} doctor --json 2>/dev/null'")
        return next(each for each in json.loads(output) if each["check"] == "version")

    lab.pool.create("latency")
    assert "version" not in ctl.findings()
    for version in None, "0.1.10":
        found = finding(version)
        assert not found["ok"] and f"{version or '0.1.0'}, which is older" in found["finding"]
        assert "lpnsctl save" in found["fix"] and "reboot" in found["fix"]
    assert finding("100.0.0")["ok"]


def test_sysfs_and_its_documentation_agree(lab, ctl):
    set_up_everything(lab, ctl)
    ctl("profile create p --type latency size=1M")
    address = ctl.json("profile show p")["pci_address"]
    uuid = "83b8f4f2-509f-482f-8c1e-e6bfe0fa1022"
    lab.host.write(f"/sys/bus/pci/devices/{address}/mdev_supported_types/nvme-p/create", uuid)
    Blockdev(lab.host, "ssd0", "mine", "latency", SMALL[30])["qos_set"] = "shared"
    documented = {line.split()[1].rstrip("/") for path in TOP.glob("Documentation/ABI/*/sysfs-*")
                  for line in path.read_text().splitlines() if line.startswith("What:")}
    found = set()
    for path in lab.host.run("find /sys/module/lpns/parameters /sys/class/lpns/*_pool "
                             f"/sys/bus/mdev/drivers/lpns/refusal /sys/class/lpns/ssd0/{uuid}/ "
                             "/sys/class/lpns/ssd0/ /sys/class/lpns-blockdev/mine/ "
                             "-type f -o -type l -o -name 'lpns-*'").split():
        for pattern, name in [("/mine/", "/<name>/"),
                              (r"class/lpns/ssd0/[0-9a-f-]{36}/", "bus/mdev/devices/<uuid>/"),
                              (uuid, "<uuid>"), ("/p/qos/.*", "/p/qos"), ("/p/", "/<profile>/"),
                              ("/ssd0/", "/<pool>/"), (r"queue\d+/", "queue<N>/"),
                              (r"namespaces/\d+/", "namespaces/<nsid>/"),
                              (r"qos_sets/[^/]+/", "qos_sets/<set>/"),
                              (r"stats/(read|write|flush|zero|discard|compare)/",
                               "stats/<operation>/"),
                              (r"(waited|missed)/\w+_ns", r"\1/<cause>_ns"),
                              (r"own_qos/.*", "own_qos"), (r"/(db|wipe\.\w+)/", "/<volume>/")]:
            path = re.sub(pattern, name, path)
        # Those of the driver core, mdev and VFIO are theirs to document.
        if not re.search(r"/(power/|vfio-dev/|lpns-(latency|throughput)/|"
                         r"(uevent|subsystem|driver|iommu_group|mdev_type|remove)$)", path):
            found.add(path)
    assert found == documented


def test_lpnsctl_knows_every_setting_and_its_default(lab, ctl):
    pool = lab.pool
    pool.format_and_assemble(LARGE[:2])
    pool["upi/add_volume"] = "v 1M"
    pool["add_profile"] = "p latency size=1M"
    for kind, folder in [("pool", pool), ("volume", pool.volume("v")),
                         ("profile", Folder(lab.host, f"{pool.path}/profiles/p")),
                         ("controller", pool.create("latency"))]:
        files = lab.host.run(f"cd {folder.path}; find -L . -maxdepth 2 -perm 644 ! -name uevent "
                             "! -path './*-*' ! -path './power/*' ! -path './iommu_group/*' "
                             "! -path './subsystem/*' ! -path './driver/*' "
                             "! -name hold_profiles -type f 2>/dev/null || :").split()
        keys = re.findall(r"^  (\S+)=", ctl(f"{kind} --help"), re.M)
        assert sorted(keys) == sorted(file[2:] for file in files)
    assert not re.findall(r"^(?!device|unit|size |block_bytes|pool|type|wipe)\S+ =",
                          ctl("save -"), re.M)
