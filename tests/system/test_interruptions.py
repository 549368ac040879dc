# SPDX-License-Identifier: GPL-2.0
"""Random lpnsctl commands are killed, repeated and run side by side, while devices change names.

The devices are the chips of the SSD model, so the test sees and writes their bytes from outside.
"make interruptions" runs many more commands.
"""

import os
import random
import re
from collections import Counter
from typing import NamedTuple

import pytest

from emu.shell import wait_until
from emu.sysfs import CTL, Folder
from flash import Flash
from lab import DISK, DISK_FLASH
from profiles import Profile

pytestmark = pytest.mark.kernels("6.12")

SEEDS = range(int(os.environ.get("LPNS_INTERRUPTION_SEEDS", 1)))
STEPS = 60
CHIPS, CHIP_BYTES, DISK_BYTES = 8, 1 << 20, 256 << 10
CONTROLLERS = [f"0000000{n}-0000-4000-8000-000000000000" for n in range(4)]
GUESTS = [f"{letter * 8}-0000-4000-8000-000000000000" for letter in "abc"]
POOL = "/sys/class/lpns/ssd0"
REFUSALS = "has the data of|holds|belongs to another|written to since|is in use"
LOOK = f"""
    for c in /sys/bus/mdev/devices/*; do [ -e $c ] || continue
        read weight <$c/qos/weight; echo controller ${{c##*/}} $weight
        for n in $c/namespaces/*; do [ ! -e $n ] || {{
            read name <$n/backing; echo namespace ${{c##*/}}/${{n##*/}} $name; }}; done
    done
    for p in {POOL}/profiles/*; do [ -e $p ] || continue
        read weight <$p/qos/weight; read address <$p/pci_address; read names <$p/devices
        echo profile ${{p##*/}} $weight ${{address:+offered}}
        for name in $names; do echo device $name ${{p##*/}}; done
    done"""


class Step(NamedTuple):
    """A command, the facts that hold after it or are gone then, and the chip that it may wipe."""
    command: str
    adds: dict = {}
    drops: str = ""
    wipes: int = -1


class World:
    def __init__(self, lab, ctl, seed):
        self.lab, self.ctl, self.random = lab, ctl, random.Random(seed)
        self.flash = Flash(lab, chips=CHIPS, chip_mib=1)
        self.disk = lab.host.kernel_name(DISK_FLASH)
        self.numbers = {chip: chip + 1 for chip in range(CHIPS)}
        lab.after_unload[:CHIPS] = [
            f"for n in $(seq {CHIPS}); do delpart {DISK_FLASH} $n || :; done"]
        # Which controller's or profile's data each chip has, and which guest's data a profile has.
        self.writers, self.owners = {0: "the host"}, {}
        self.flash.write(0, 0, b"the host's file system")
        self.saved = {}
        self.done = Counter()
        ctl(f"pool create ssd0 {DISK}")
        ctl("save /run/lpns.conf")

    def chip_of(self, name):
        [chip] = [chip for chip, n in self.numbers.items() if name == f"{self.disk}p{n}"]
        return chip

    def look(self):
        """The set-up as a dictionary, in which devices are the numbers of their chips."""
        facts = {}
        for kind, name, *value in map(str.split, self.lab.host.run(LOOK).splitlines()):
            if kind == "namespace":
                facts[f"controller {name}"] = self.chip_of(*value)
            elif kind == "device":
                facts[f"profile {value[0]}/{self.chip_of(name)}"] = self.chip_of(name)
            else:
                facts[f"{kind} {name}"] = " ".join(value)
        return facts

    def contents(self):
        return [self.flash.read(chip, 0, CHIP_BYTES) for chip in range(CHIPS)]

    def choose(self, facts):
        pick, weight = self.random.choice, str(self.random.randint(1, 99))
        free = [chip for chip in self.numbers if chip and chip not in facts.values()]
        uuid, name, chip = pick(CONTROLLERS), pick("pq"), pick(free or list(self.numbers))
        path, controller, profile = (f"{DISK_FLASH}p{self.numbers[chip]}", f"controller {uuid}",
                                     f"profile {name}")
        wipe, force = pick(["", "--wipe"]), pick(["", "--force"])
        if not chip:
            return Step("save /run/lpns.conf")
        if controller not in facts:
            steps = [Step(f"controller create {path} --type throughput --uuid {uuid} {wipe} "
                          f"weight={weight}", {controller: weight, f"{controller}/1": chip},
                          wipes=chip if wipe else -1)] * 3
        else:
            steps = [Step(f"controller remove {uuid}", drops=controller),
                     Step(f"controller set {uuid} queues=2 weight={weight}", {controller: weight}),
                     Step(f"namespace remove {uuid}/2", drops=f"{controller}/2")
                     if f"{controller}/2" in facts else
                     Step(f"namespace create {uuid} {path} --nsid 2 {wipe}",
                          {f"{controller}/2": chip}, wipes=chip if wipe else -1)]
        if profile not in facts:
            steps.append(Step(f"profile create {name} --type throughput size={DISK_BYTES} {path} "
                              f"weight={weight} {force}",
                              {profile: f"{weight} offered", f"{profile}/{chip}": chip},
                              wipes=chip if force else -1))
        else:
            steps.append(pick([Step(f"profile remove {name}", drops=profile),
                               Step(f"profile extend {name} {path} {force}",
                                    {f"{profile}/{chip}": chip}, wipes=chip if force else -1)]))
        return pick([*steps, Step("save /run/lpns.conf")])

    def attempt(self, command, check):
        """Returns what the command says last. `check` sees the set-up after a kill."""
        how, host = self.random.choice(["killed", "killed", "twice"]), self.lab.host
        if how == "twice":
            self.done[how] += 1
            return host.attempt(f"{CTL} {command} & {CTL} pool set ssd0 omega=9 & {CTL} {command}; "
                                "wait")[1]
        # With -f, the child that undoes the command is killed at a write of its own too.
        status, _ = host.attempt(f"strace -o /dev/null {self.random.choice(['', '-f'])} -e write "
                                 f"-e inject=write:signal=KILL:when={self.random.randint(1, 10)} "
                                 f"{CTL} {command}")
        self.done[how] += status == 128 + 9
        self.ctl("pool set ssd0 omega=9" if "apply" not in command else "config /run/lpns.conf")
        check()
        return host.attempt(f"{CTL} {command}")[1]

    def command(self):
        before = self.look()
        step = self.choose(before)
        print(step.command)
        after = {fact: value for fact, value in {**before, **step.adds}.items()
                 if not (step.drops and fact.startswith(step.drops))}

        def all_or_nothing():
            assert self.look() in (before, after)

        said = self.attempt(step.command, all_or_nothing)
        now = self.look()
        assert now == after or (now == before and re.search(REFUSALS, said)), said
        self.done["succeeded" if now == after else "refused"] += 1
        if step.command.startswith("save"):
            self.saved = now
        return step.wipes

    def boot(self):
        """Afterwards every saved disk that is still its user's has come back to that user."""
        present = self.random.sample(range(CHIPS), CHIPS - self.random.randint(0, 1))
        self.numbers = {chip: number for number, chip in enumerate(present, 1)}
        print("boot with", self.numbers)
        self.lab.restart("; ".join([self.lab.after_unload[0], *(
            f"addpart {DISK_FLASH} {n} {chip * 2048} 2048" for chip, n in self.numbers.items())]))
        self.attempt("apply /run/lpns.conf --keep-going", lambda: None)
        now = self.look()
        for fact, value in self.saved.items():
            user = fact.partition("/")[0]
            if isinstance(value, str) or (value in self.numbers and
                                          self.writers.get(value) == user):
                assert now.get(fact) == value, (fact, now)
        self.done["boots"] += 1

    def run_guests(self, facts):
        """A controller's guest must find no other user's data, and writes a little of its own."""
        for fact, chip in facts.items():
            user = fact.partition("/")[0]
            if isinstance(chip, str) or not user.startswith("controller"):
                continue
            assert self.writers.get(chip, user) == user, (fact, self.writers)
            if chip not in self.writers:
                self.flash.write(chip, self.random.randrange(DISK_BYTES - 64), user.encode())
                self.writers[chip] = user

    def run_profiles_guest(self, facts):
        """A guest that has run before finds its data. Any other finds zeroes, or is refused."""
        name, guest = self.random.choice("pq"), self.random.choice(GUESTS)
        chips = [chip for fact, chip in facts.items() if fact.startswith(f"profile {name}/")]
        if not chips:
            return -1
        controller = Profile(Folder(self.lab.host, POOL), name).create()
        controller["owner"] = guest
        chip = -1
        if not controller.start_load("--count 1").wait():
            chip = self.chip_of(controller["namespaces/1/backing"])
            own = [each for each in chips if self.owners.get(each) == guest]
            assert chip in own if own else not any(self.flash.read(chip, 0, DISK_BYTES))
            self.flash.write(chip, DISK_BYTES - 64, guest.encode())
            self.owners[chip], self.writers[chip] = guest, f"profile {name}"
            self.done["guests"] += 1
        controller.remove()
        return chip

    def step(self):
        before, dice = self.contents(), self.random.random()
        if dice < 0.1:
            self.boot()
        wiped = self.command() if dice > 0.25 else -1
        used = self.run_profiles_guest(self.look()) if 0.1 <= dice <= 0.25 else -1
        wait_until(lambda: not self.lab.host.run(f"grep -shv '^0$' {POOL}/profiles/*/unwiped_bytes "
                                                 "|| :"), "the wipes")
        after = self.contents()
        for chip in range(CHIPS):
            if chip == wiped and not any(after[chip][:DISK_BYTES]):
                self.writers.pop(chip, None)
                self.owners.pop(chip, None)
            elif chip in self.writers and chip != used:
                assert after[chip] == before[chip], f"chip {chip} has changed"
        self.run_guests(self.look())


@pytest.mark.parametrize("seed", SEEDS)
def test_no_interruption_loses_or_shows_data(lab, ctl, seed):
    lab.expect("^lpns: ")
    world = World(lab, ctl, seed)
    for _ in range(STEPS):
        world.step()
    print(world.done)
    assert all(world.done[what] for what in ("killed", "twice", "boots", "succeeded"))


@pytest.mark.parametrize("signal", ["INT", "TERM", "KILL"])
def test_the_profiles_are_offered_again_as_soon_as_a_command_is_killed(lab, ctl, signal):
    flash = Flash(lab, chips=2, chip_mib=2)
    ctl(f"profile create p --type throughput size=1M {flash.units[0]}")
    lab.host.attempt(f"strace -o /dev/null -P {POOL}/add_profile -e write -e "
                     f"inject=write:signal={signal} {CTL} profile create q --type latency size=1M "
                     f"{flash.units[1]}")
    pool = Folder(lab.host, POOL)
    wait_until(lambda: pool["profiles/p/pci_address"], "the profile to be offered")
    assert lab.host.run(f"ls {POOL}/profiles") == "p"


def test_undoing_a_killed_command_takes_no_disk_from_a_guest(lab, ctl):
    """The steps are those that a command leaves if it is killed before it has kept its changes."""
    busy, idle = (ctl.controller(f"{unit} --type throughput")
                  for unit in Flash(lab, chips=2, chip_mib=2).units)
    job = lab.start_busy(busy, "--rate 20")
    lab.host.write("/run/lpnsctl/lock", "".join(
        f"{path}\t{path}/remove\t1\n{path}/namespaces/1\t{path}/remove_namespace\t1\n"
        for path in (busy.path, idle.path)))
    ctl("pool set ssd0 latency_depth=2")
    assert [row["name"] for row in ctl.json("namespace list")] == [f"{busy.uuid}/1"]
    lab.stop(job)
