# SPDX-License-Identifier: GPL-2.0
"""lpnsctl namespace backup and restore. tests/bench/backup.py measures the pause."""

import itertools
import lzma
import re

import pytest

from emu.kernel import TOP
from emu.shell import wait_until
from emu.sysfs import CTL, Folder
from flash import SCRIBE, Flash
from lab import DISK, DISK_4K, DISK_FAULTY, SMALL
from profiles import Profile, is_all_zeroes, write_all
from test_migration import FIXTURE_UUID, MIGRATE, digest, scribble
from test_migration_guest import controllers_on, started
from test_protocol import BACKUP, PROGRAM

MIB = 1 << 20
FOLDER = "/run/backups"
IMAGE = f"{FOLDER}/disk.raw"
OTHER = f"{FOLDER}/other.raw"
HISTORY = f"{FOLDER}/history"
ALICE, BOB = (f"00000000-0000-4000-8000-00000000000{letter}" for letter in "ab")
GIVES_UP = "backup_gives_up_if_it_keeps_stalling"


@pytest.fixture(autouse=True)
def folder(request):
    if "lab" in request.fixturenames:
        lab = request.getfixturevalue("lab")
        lab.host.run(f"mkdir {FOLDER}")
        lab.after_unload.append(f"rm -r {FOLDER}")


def back_up(ctl, controller, image=IMAGE, options=""):
    return ctl.json(f"namespace backup {controller.uuid}/1 {image} {options}")


def refusal(lab, arguments):
    """What lpnsctl says as it fails. The module logs the same, if it is the one that refuses."""
    status, output = lab.host.attempt(f"{CTL} namespace {arguments}")
    assert status == 1, output
    assert [line for line in lab.warnings() if line.removeprefix("lpns: ") not in output] == []
    return output


def md5(lab, path):
    return lab.host.run(f"md5sum {path}").split()[0]


def files(lab, folder=FOLDER):
    return {*lab.host.run(f"ls {folder}").split()} - {"lost+found"}


def partition(lab, disk, mib):
    """A blank one, on a disk that has none."""
    lab.host.run(f"addpart {disk} 1 2048 {mib << 11}; blkdiscard -fz {disk}p1")
    lab.after_unload.append(f"blkdiscard -fz {disk}p1; delpart {disk} 1")
    return f"{disk}p1"


class Halted:
    """lpnsctl, stopped once its first request for data has returned."""

    def __init__(self, lab, arguments):
        self.host = lab.host
        log = f"{FOLDER}.strace"
        self.host.run(f": >{log}")
        self.job = self.host.start(
            f"strace -f -o {log} -P /dev/lpns-backup -e ioctl -e inject=ioctl:signal=STOP:when=3 "
            f"{CTL} namespace {arguments}")
        self.pid = self.host.run(f"until grep -e 'stopped by' -e exited {log}; do sleep 0.1; done"
                                 ).split()[0]
        assert self.job.running(), self.job.output()

    def signal(self, *names):
        """Returns the exit status."""
        self.host.run("; ".join(f"kill -{name} {self.pid}" for name in names))
        return self.job.wait()

    def finish(self):
        assert self.signal("CONT") == 0, self.job.output()
        return self.job.output()

    def fails(self):
        assert self.signal("CONT") == 1, self.job.output()
        return self.job.output()


class Scribe:
    """A guest that writes, zeroes, discards and verifies at random, and keeps a history of that."""

    seeds = itertools.count(1)

    def __init__(self, lab, controller):
        self.host = lab.host
        self.job = self.host.start(f"{SCRIBE} {controller.uuid} {FOLDER}/ledger {next(self.seeds)} "
                                   f"1000000 {HISTORY}")
        wait_until(lambda: self.job.output() or not self.job.running(), "the scribe")
        self.writes_on()

    def now(self):
        return int(self.host.run(f"stat -c %s {HISTORY}"))

    def writes_on(self):
        before = self.now()
        wait_until(lambda: self.now() > before + 1000 or not self.job.running(), "writes")
        assert self.job.running(), self.job.output()

    def stop(self):
        self.job.kill("TERM")
        self.job.finish()

    def had(self, image, since):
        status, output = self.host.attempt(f"{SCRIBE} --image {HISTORY} {image} {since}")
        assert not status or "at every instant" in output, output
        return not status

    def back_up(self, ctl, controller, image=IMAGE):
        since = self.now()
        report = back_up(ctl, controller, image)
        assert self.had(image, since)
        return report


@pytest.mark.parametrize("names", ["guard", "giving_up"])
@pytest.mark.slow(only="giving_up")
@pytest.mark.also("kcsan")
def test_the_requests_between_a_guests_commands(lab, names):
    lab.expect(r"process \d+ has the controller", "the backup keeps the guest's writes waiting")
    disk = partition(lab, "/dev/ssd0n6", 8)
    controller = lab.pool.create("throughput", disk)
    for name in [GIVES_UP] if names == "giving_up" else sorted({*BACKUP} - {GIVES_UP}):
        lab.host.run(f"blkdiscard -fz {disk}; {PROGRAM} {name} {controller.uuid} none", 300)


@pytest.mark.parametrize("kind", ["volume", "small_blocks"])
@pytest.mark.stock(only="small_blocks")
@pytest.mark.repeat("6.1", only="volume")
@pytest.mark.also("kcsan")
def test_a_backup_under_random_writes_is_the_disk_at_one_instant(lab, ctl, kind):
    if kind == "volume":
        Flash(lab).assemble("v 3M")
    backing = "upi:v" if kind == "volume" else f"{partition(lab, DISK_4K, 3)} block=512"
    controller = lab.pool.create("latency" if kind == "volume" else "throughput", backing)
    scribe = Scribe(lab, controller)
    assert not scribe.back_up(ctl, controller)["incremental"]
    scribe.writes_on()
    assert not scribe.back_up(ctl, controller, OTHER)["incremental"]

    # The check tells a torn image, and a stale one.
    lab.host.run(f"cd {FOLDER}; (head -c {3 * MIB // 2} {IMAGE}; tail -c {3 * MIB // 2} {OTHER}) "
                 ">torn")
    assert not scribe.had(f"{FOLDER}/torn", 0) and not scribe.had(IMAGE, scribe.now())
    assert scribe.back_up(ctl, controller)["incremental"]

    # The guest stops and starts in the middle. Only a volume is out of the host's reach meanwhile.
    halted = Halted(lab, f"backup {controller.uuid}/1 {OTHER} --force")
    scribe.stop()
    ctl(f"controller prepare {controller.uuid}")
    scribe = Scribe(lab, controller)
    since = scribe.now()
    halted.finish()
    assert scribe.had(OTHER, since)
    assert scribe.back_up(ctl, controller, OTHER)["incremental"] == (kind == "volume")

    # The scribe checks every sector as it starts, so it would find any of the other writes.
    scribe.stop()
    scribe.back_up(ctl, controller)
    controller.load("--read-percent 0 --size 64k --count 20")
    back_up(ctl, controller, OTHER)
    ctl(f"namespace restore {controller.uuid}/1 {IMAGE}")
    back_up(ctl, controller, OTHER)
    assert md5(lab, OTHER) == md5(lab, IMAGE)
    Scribe(lab, controller).stop()


@pytest.mark.kernels("6.12")
def test_a_second_run_reads_what_has_changed_unless_lpns_cannot_know(lab, ctl):
    disk = partition(lab, "/dev/ssd0n6", 8)
    scribble(lab, disk, 4)
    controller = ctl.controller(f"{disk} --type throughput")

    def run(image=IMAGE):
        report = back_up(ctl, controller, image)
        assert md5(lab, image) == digest(lab, disk)
        return report["read_bytes"]

    def guest_writes():
        """Returns how many blocks, once the guest has nothing in flight."""
        before = controller.stat("commands")
        guest.kill("CONT")
        wait_until(lambda: controller.stat("commands") > before, "a write")
        guest.kill("STOP")
        lab.host.run("sleep 0.5")
        return controller.stat("commands") - before

    guest = controller.start_load("--seconds 1000 --read-percent 0 --rate 10")
    guest_writes()
    assert run() == run(OTHER) == 8 * MIB
    mode, blocks = lab.host.run(f"stat -c '%a %b' {IMAGE}").split()
    assert mode == "600" and 3 * MIB < int(blocks) * 512 < 5 * MIB
    written = guest_writes()
    assert 0 < run() <= (written + 1) * 4096
    written += guest_writes()
    assert 0 < run(OTHER) <= (written + 1) * 4096 and run(OTHER) == 0

    lab.host.run(f"cp -p {IMAGE} {FOLDER}/copy; mv {FOLDER}/copy {IMAGE}")
    assert run() == 8 * MIB and "has been copied, moved or touched" in ctl.remarks()

    # The host writes while the guest is off, and does not sync.
    guest.kill()
    guest.wait()
    lab.host.run(f"echo host | dd of={disk} bs=1k seek=6000")
    guest = lab.start_busy(controller, "")
    assert run() == 8 * MIB and "has not seen every write" in ctl.remarks()
    lab.stop(guest)
    assert run() == 8 * MIB
    lab.host.run(f"echo again | dd of={disk} bs=1k seek=7000")
    assert run() == 8 * MIB

    ctl("save /run/lpns.conf")
    lab.restart()
    ctl("apply /run/lpns.conf")
    terminal = lab.host.run(f"""
        mkdir -p /dev/pts; mount -t devpts devpts /dev/pts; trap 'umount /dev/pts' EXIT
        script -qec '{CTL} namespace backup {controller.uuid}/1 {IMAGE}' /dev/null""")
    assert re.search(r"Backing up \[#* *\] +\d+% of 8MiB", terminal) and "8MiB read" in terminal


@pytest.mark.kernels("6.12")
def test_a_file_that_is_not_the_disks_own_backup_is_neither_replaced_nor_restored(lab, ctl):
    scribble(lab, SMALL[0])
    lab.host.run(f"blkdiscard -fz {SMALL[1]}; blkdiscard -fz {SMALL[2]}; modprobe loop")
    first = ctl.controller(f"{SMALL[0]} {SMALL[2]} --type throughput")
    second = ctl.controller(f"{SMALL[1]} --type throughput")
    back_up(ctl, first)
    lab.host.run(f"""
        cd {FOLDER}
        for name in changed short future damaged; do
            cp -p disk.raw $name; cp disk.raw.lpns $name.lpns
        done
        echo x | dd of=changed bs=1k seek=9 conv=notrunc
        truncate -s 1M short; touch -r disk.raw short
        sed -i '1s/1/2/' future.lpns; sed -i /^user/d damaged.lpns
        cp disk.raw plain; cp disk.raw looped; losetup /dev/loop7 looped""")
    lab.after_unload.insert(0, "losetup -d /dev/loop7")

    def state():
        return lab.host.run(f"md5sum {FOLDER}/* {' '.join(SMALL[:3])}")

    before = state()
    for namespace, name, cause in [
            (f"{second.uuid}/1", "disk.raw", f"of controller {first.uuid}"),
            (f"{first.uuid}/2", "disk.raw", "namespace 1"),
            (f"{first.uuid}/1", "changed", "has been changed since"),
            (f"{first.uuid}/1", "short", "has been changed since"),
            (f"{first.uuid}/1", "future", "only a later lpnsctl"),
            (f"{first.uuid}/1", "damaged", "is damaged"),
            (f"{first.uuid}/1", "plain", "has no record"),
            (f"{first.uuid}/1 --force", "looped", "in use as a disk"),
            (f"{first.uuid}/1 --force", "", "not a plain file")]:
        for command in "backup", "restore":
            assert cause in refusal(lab, f"{command} {namespace} {FOLDER}/{name}")
    assert state() == before

    # Nothing of the first guest stays in a file that goes to the second.
    back_up(ctl, second, options="--force")
    assert lab.host.run(f"stat -c %b {IMAGE}") == "0"
    assert second.uuid in refusal(lab, f"restore {first.uuid}/1 {IMAGE}")


def test_what_happens_in_the_middle_of_a_backup_leaves_the_last_one_whole(lab, ctl):
    Flash(lab).assemble("v 2M")
    controller = lab.pool.create("throughput", "upi:v")
    backup = f"backup {controller.uuid}/1 {IMAGE}"
    assert back_up(ctl, controller)["read_bytes"] == 0
    before = lab.host.run(f"md5sum {FOLDER}/*")
    write_all(controller)
    lab.expect("meanwhile")

    halted = Halted(lab, backup)
    assert "another backup or restore" in refusal(lab, f"backup {controller.uuid}/1 {OTHER}")
    second = lab.pool.create("throughput", SMALL[0])
    assert "another backup is writing" in refusal(lab, f"backup {second.uuid}/1 {IMAGE} --force")
    lab.pool["upi/grow_volume"] = "v 3M"
    assert "changed its size" in halted.fails()

    halted = Halted(lab, backup)
    controller["remove_namespace"] = 1
    controller["add_namespace"] = "upi:v"
    assert "has been removed" in halted.fails()

    halted = Halted(lab, backup)
    controller.remove()
    assert "the controller has been removed" in halted.fails()
    assert lab.host.run(f"md5sum {FOLDER}/*") == before

    # A guest that is saved in the middle, with its disks, has its own tracking.
    second["migrate_disks"] = 1
    halted = Halted(lab, f"backup {second.uuid}/1 {OTHER}")
    lab.host.run(f"{MIGRATE} save {second.uuid} {FOLDER}/stream")
    halted.finish()
    assert md5(lab, OTHER) == digest(lab, SMALL[0])

    # One that arrives, and fails half way, has left nothing to back up.
    halted = Halted(lab, f"backup {second.uuid}/1 {OTHER}")
    lab.expect("ends early", "half copied")
    lab.host.run(f"truncate -s -1 {FOLDER}/stream")
    assert lab.host.attempt(f"{MIGRATE} load {second.uuid} {FOLDER}/stream")[0]
    assert "half copied" in halted.fails()
    lab.host.run(f"blkdiscard -fz {SMALL[0]}")


class Store:
    """A file system on a loop device, for the backups of a volume."""

    def __init__(self, lab, ctl, kind, mib):
        self.lab, self.ctl, self.host = lab, ctl, lab.host
        self.folder = f"{FOLDER}/mounted"
        self.image = f"{self.folder}/disk.raw"
        self.host.run(f"""
            modprobe -a loop {kind}; cd {FOLDER}; mkdir mounted cut
            truncate -s {mib}M device; mkfs.{kind} -q device; mount -o loop device mounted""")
        lab.after_unload.insert(0, f"umount {self.folder}")
        Flash(lab).assemble("v 2M")
        self.controller = lab.pool.create("throughput", "upi:v")
        self.backup = f"{CTL} namespace backup {self.controller.uuid}/1 {self.image}"
        self.seeds = itertools.count(2)
        write_all(self.controller)

    def change(self):
        """Returns the sum of the disk's data."""
        self.controller.load(f"--read-percent 0 --verify --count 8 --seed {next(self.seeds)}")
        back_up(self.ctl, self.controller, OTHER)
        return md5(self.lab, OTHER)

    def kill_at(self, call, nth):
        """Returns whether the backup got that far."""
        status, output = self.host.attempt(
            f"strace -o /dev/null -e {call} -e inject={call}:signal=KILL:when={nth} {self.backup}")
        assert status in (0, 137), output
        return status

    def check_after_a_power_cut(self, allowed):
        """The loop device's file has only what the file system has written back."""
        self.host.run(f"cd {FOLDER}; cp --sparse=always device copy; "
                      "mount -o loop copy cut || mount -o loop,nouuid copy cut")
        image = f"{FOLDER}/cut/disk.raw"
        assert md5(self.lab, image) in allowed
        self.host.run(f"{CTL} namespace backup {self.controller.uuid}/1 {image}; "
                      f"umount {FOLDER}/cut")


@pytest.mark.parametrize("kind", ["ext4", "ext4_power_cuts", "xfs_power_cuts"])
@pytest.mark.slow(only="power_cuts")
@pytest.mark.kernels("6.12")
def test_a_backup_that_is_killed_leaves_the_old_image_or_the_new(lab, ctl, kind):
    """XFS has reflinks, and ext4 has none."""
    lab.expect("XFS", "callbacks suppressed")
    store = Store(lab, ctl, kind.split("_")[0], 300 if "xfs" in kind else 12)
    assert store.kill_at("rename", 3)
    lab.host.run(store.backup)
    old = md5(lab, store.image)
    calls = ["pwrite64", "fsync", "rename", "ioctl", "write"] if "cuts" in kind else ["rename"]
    for call in calls:
        for nth in itertools.count(1):
            new = store.change()
            if not store.kill_at(call, nth):
                old = new
                break
            assert md5(lab, store.image) in (old, new)
            if "cuts" in kind:
                store.check_after_a_power_cut((old, new))
            lab.host.run(store.backup)
            assert md5(lab, store.image) == (old := new)
        assert nth > 1
    assert not [name for name in files(lab, store.folder) if "draft" in name]

    new = store.change()
    assert Halted(lab, store.backup.split(" namespace ")[1]).signal("TERM", "CONT") == 143
    assert not [name for name in files(lab, store.folder) if "draft" in name]
    lab.host.attempt(f"cd {store.folder}; for size in 1M 4k; do "
                     "dd if=/dev/zero of=filler bs=$size oflag=append conv=notrunc; sync; done")
    assert "No space left" in refusal(lab, store.backup.split(" namespace ")[1])
    assert md5(lab, store.image) == old
    lab.host.run(f"rm {store.folder}/filler")
    assert back_up(ctl, store.controller, store.image)["incremental"]
    assert md5(lab, store.image) == new


@pytest.mark.stock
def test_a_restore_gives_a_guest_the_whole_image_or_nothing(lab, ctl):
    disk = partition(lab, "/dev/ssd0n6", 5)
    scribble(lab, disk, 5)
    controller = ctl.controller(f"{disk} --type latency name=db")
    restore = "restore db/1"
    assert "has the 5MiB of db/1 as of" in ctl(f"namespace backup db/1 {IMAGE}")
    guest = lab.start_busy(controller, "--read-percent 0")
    assert "stop its guest" in refusal(lab, f"{restore} {IMAGE}")
    lab.stop(guest)

    before = digest(lab, disk)
    lab.host.run(f"cd {FOLDER}; truncate -s 6M large; truncate -s 1000 odd; "
                 "printf 'QFI\\373' >qcow; truncate -s 1M qcow")
    for name, cause in ("large", "grow the disk"), ("odd", "not a raw image"), ("qcow", "qcow2"):
        assert cause in refusal(lab, f"{restore} {FOLDER}/{name} --force")
    assert digest(lab, disk) == before

    halted = Halted(lab, f"{restore} {IMAGE}")
    assert controller.start_load("--count 1").wait()
    [line] = lab.warnings()
    assert f"process {halted.pid} has the controller" in line
    halted.signal("KILL")
    for after_a_reboot in False, True:
        if after_a_reboot:
            ctl("save /run/lpns.conf")
            lab.restart()
            ctl("apply /run/lpns.conf")
        assert "half copied" in refusal(lab, f"backup {controller.uuid}/1 {IMAGE}")
        assert controller.start_load("--count 1").wait()
    ctl(f"namespace {restore} {IMAGE}")
    assert digest(lab, disk) == md5(lab, IMAGE)
    controller.load("--count 1")

    lab.host.run(f"head -c {MIB + 512} {IMAGE} >{OTHER}")
    ctl(f"namespace {restore} {OTHER} --force")
    assert "larger than the image" in ctl.remarks()
    lab.host.run(f"truncate -s 5M {OTHER}")
    assert digest(lab, disk) == md5(lab, OTHER)

    halted = Halted(lab, f"{restore} {IMAGE}")
    controller.remove()
    lab.expect("has been removed meanwhile")
    assert "the disk is half copied" in halted.fails()


@pytest.mark.parametrize("kind", ["device", "volume"])
@pytest.mark.stock
def test_a_profiles_disk_is_backed_up_and_restored_for_its_owner(lab, ctl, kind):
    flash = Flash(lab)
    if kind == "volume":
        ctl(f"upi format {flash.words}")
    ctl(f"pool create ssd0 {DISK} {flash.words if kind == 'volume' else ''}")
    ctl(f"profile create p --type throughput size=3M {flash.units[0] if kind == 'device' else ''}")
    ctl("save /run/lpns.conf")

    def create():
        return Profile(Folder(lab.host, "/sys/class/lpns/ssd0"), "p").create(FIXTURE_UUID)

    def guest(owner):
        controller["owner"] = owner
        return controller

    controller = create()
    backup, restore = (f"{verb} {FIXTURE_UUID}/1 {IMAGE}" for verb in ("backup", "restore"))
    assert "no guest's data" in refusal(lab, backup)
    write_all(guest(ALICE))
    back_up(ctl, controller)
    before = md5(lab, IMAGE)

    halted = Halted(lab, f"{backup} --force")
    ctl(f"profile wipe p {ALICE}")
    lab.expect("meanwhile")
    assert "meanwhile" in halted.fails()
    assert "--owner" in refusal(lab, restore)
    assert is_all_zeroes(lab, guest(BOB))
    assert f"guest {ALICE}" in refusal(lab, backup) and f"guest {BOB}" in refusal(lab, restore)
    assert f"disk of guest {BOB}" in refusal(lab, f"{restore} --owner {ALICE}")
    assert md5(lab, IMAGE) == before and is_all_zeroes(lab, guest(BOB))

    ctl(f"profile wipe p {BOB}")
    ctl(f"namespace {restore} --owner {ALICE}")
    lab.restart()
    ctl("apply /run/lpns.conf")
    controller = create()
    assert guest(ALICE).load("--sequential --verify --size 64k --count 48")["verified"] == 48
    assert is_all_zeroes(lab, guest(BOB))


@pytest.mark.parametrize("kind", ["device", "volume"])
@pytest.mark.kernels("6.12")
def test_a_restore_leaves_the_guests_other_disk_alone(lab, ctl, kind):
    flash = Flash(lab)
    if kind == "volume":
        ctl(f"upi format {flash.words}")
    ctl(f"pool create ssd0 {DISK} {flash.words if kind == 'volume' else ''}")
    devices = " ".join(flash.units[:3]) if kind == "device" else ""
    ctl(f"profile create p --type throughput size=1M {devices}")
    profile = Profile(Folder(lab.host, "/sys/class/lpns/ssd0"), "p")
    first, second = profile.create(), profile.create()
    to_first, to_second = (f"restore {each.uuid}/1 --owner {ALICE}" for each in (first, second))

    first["owner"] = ALICE
    guest = lab.start_busy(first, "--read-percent 0 --verify --rate 50")
    back_up(ctl, first)
    assert f"already has a disk, {first.uuid}/1" in refusal(lab, f"{to_second} {IMAGE}")
    lab.stop(guest)
    lab.host.run(f"yes data | head -c 1M >{OTHER}")
    ctl(f"namespace {to_second} {OTHER} --force")
    back_up(ctl, second, OTHER, "--force")
    assert "another disk of guest" in refusal(lab, f"restore {first.uuid}/1 {OTHER}")
    ctl(f"namespace {to_first} {IMAGE}")

    ctl(f"profile wipe p {ALICE}")
    ctl(f"namespace {to_first} {IMAGE}")
    assert f"already has a disk, {first.uuid}/1" in refusal(lab, f"{to_second} {OTHER}")
    ctl(f"namespace {to_second} {OTHER} --force")
    for controller, image in (first, IMAGE), (second, OTHER):
        back_up(ctl, controller, f"{image}.now")
        lab.host.run(f"cmp {image} {image}.now")

    if kind == "volume":
        first.remove()
        second.remove()
        assert "which no controller has" in refusal(
            lab, f"restore {profile.create().uuid}/1 {IMAGE} --owner {ALICE}")
    else:
        # With no disk empty, the restore takes the named one, and not the one that Bob displaces.
        first["owner"] = BOB
        first.load("--count 1")
        named = first["namespaces/1/backing"]
        ctl(f"namespace {to_first} {OTHER} --force")
        assert first["namespaces/1/backing"] == named


@pytest.mark.kernels("6.12")
def test_a_half_copied_disk_is_not_backed_up_while_another_is_restored(lab, ctl):
    disk = partition(lab, "/dev/ssd0n6", 3)
    scribble(lab, disk, 3)
    lab.host.run(f"blkdiscard -fz {SMALL[0]}")
    controller = ctl.controller(f"{disk} {SMALL[0]} --type throughput")
    back_up(ctl, controller)
    ctl(f"namespace backup {controller.uuid}/2 {OTHER}")
    before = md5(lab, IMAGE)
    Halted(lab, f"restore {controller.uuid}/1 {IMAGE}").signal("KILL")
    ctl("save /run/lpns.conf")
    lab.restart()
    ctl("apply /run/lpns.conf")
    halted = Halted(lab, f"restore {controller.uuid}/2 {OTHER}")
    assert "half copied" in refusal(lab, f"backup {controller.uuid}/1 {IMAGE}")
    halted.finish()
    assert md5(lab, IMAGE) == before


@pytest.mark.kernels("6.12")
def test_a_migration_without_the_disks_ends_a_backup_and_its_tracking(lab, ctl):
    """Only a volume's changes would otherwise be remembered after the guest has gone."""
    Flash(lab).assemble("v 3M")
    controller = lab.pool.create("throughput", "upi:v")
    write_all(controller)
    back_up(ctl, controller)
    before = lab.host.run(f"md5sum {IMAGE}*")
    lab.expect("without its disks")
    halted = Halted(lab, f"backup {controller.uuid}/1 {IMAGE} --force")
    lab.host.run(f"{MIGRATE} save {controller.uuid} {FOLDER}/stream")
    assert "without its disks" in halted.fails()
    assert lab.host.run(f"md5sum {IMAGE}*") == before
    assert [back_up(ctl, controller)["incremental"] for _ in range(2)] == [False, True]


@pytest.mark.kernels("6.12")
def test_a_dangling_link_and_a_locked_image_are_refused(lab, ctl):
    controller = lab.pool.create("throughput", SMALL[0])
    backup = f"backup {controller.uuid}/1"
    lab.host.run(f"ln -s disk.raw {OTHER}")
    assert "symbolic link to disk.raw" in refusal(lab, f"{backup} {OTHER} --force")
    back_up(ctl, controller)
    back_up(ctl, controller, OTHER)
    status, output = lab.host.attempt(f"flock {IMAGE} {CTL} namespace {backup} {IMAGE}", 30)
    assert status == 1 and "locked for 3 seconds" in output
    assert lab.host.run(f"readlink {OTHER}") == "disk.raw"
    assert files(lab) == {"disk.raw", "disk.raw.lpns", "other.raw"}


@pytest.mark.kernels("6.12")
def test_a_stored_backup_is_restored_to_a_new_disk(lab, ctl):
    """Its disk has a MiB of text, and then a MiB of zeroes."""
    archive = lab.host.scratch / "backup-v1.tar"
    archive.write_bytes(lzma.decompress((TOP / "tests/fixtures/backup-v1.tar.xz").read_bytes()))
    scribble(lab, SMALL[0])
    lab.host.run(f"tar -C {FOLDER} -xf {archive}")
    controller = lab.pool.create("throughput", SMALL[0], uuid=FIXTURE_UUID)
    ctl(f"namespace restore {FIXTURE_UUID}/1 {IMAGE}")
    lab.host.run(f"(yes backup | head -c 1M; head -c 1M /dev/zero) | cmp - {SMALL[0]}")
    assert f"another disk, namespace 1 of controller {FIXTURE_UUID}" in refusal(
        lab, f"backup {controller.uuid}/1 {IMAGE}")

    # A disk that cannot be read gives no backup with holes in it.
    lab.expect(lab.host.kernel_name(DISK_FAULTY), "callbacks suppressed")
    faulty = lab.pool.create("throughput", DISK_FAULTY)
    assert "cannot be read" in refusal(lab, f"backup {faulty.uuid}/1 {OTHER}")
    assert files(lab) == {"disk.raw", "disk.raw.lpns"}


@pytest.mark.guests
@pytest.mark.slow
@pytest.mark.kernels("6.12")
def test_a_linux_guest_verifies_its_disk_through_backups_and_migrates_in_one(lab, ctl):
    first, second = controllers_on(lab, *SMALL[:2])
    guest = started(lab, first)
    assert [back_up(ctl, first)["incremental"] for _ in range(4)] == [False, True, True, True]
    guest.verify()
    halted = Halted(lab, f"backup {first.uuid}/1 {IMAGE} --force")
    guest = guest.migrate(second)
    halted.finish()
    assert md5(lab, IMAGE) == digest(lab, SMALL[0])
    guest.verify()
    guest.kill()
