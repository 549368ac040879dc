# SPDX-License-Identifier: GPL-2.0
"""Stock QEMU migrates a guest that is verifying its writes. "make migrations" does so often."""

import itertools
import os
import socket
import threading

import pytest

from emu.shell import wait_until
from lab import LARGE, SMALL, Lab, boot_host
from witness import Witness

pytestmark = [pytest.mark.guests, pytest.mark.kernels("6.12")]

MIGRATIONS = int(os.environ.get("LPNS_MIGRATIONS", 2))


def controllers_on(lab, *backings):
    found = [lab.pool.create("latency", backing) for backing in backings]
    for controller in found:
        controller["migrate_disks"] = 1
        controller["migrate_min_bps"] = 8 << 20
    return found


def started(lab, controller):
    guest = Witness(lab.host, controller)
    guest.verify()
    return guest


def volumes(lab):
    lab.pool.format_and_assemble(LARGE[:2])
    for name in "ab":
        lab.pool["upi/add_volume"] = f"{name} 2M"
    return ["upi:a", "upi:b"]


@pytest.mark.parametrize("disks", ["mixed", "partitions", "volumes"])
@pytest.mark.slow(but="mixed")
def test_a_guest_migrates_back_and_forth(lab, disks):
    backings = SMALL[:2] if disks == "partitions" else volumes(lab)
    pair = controllers_on(lab, SMALL[0] if disks == "mixed" else backings[0], backings[1])
    guest = started(lab, pair[0])
    for number in range(1, MIGRATIONS + 1):
        guest = guest.migrate(pair[number % 2])
        guest.verify()
    guest.kill()


@pytest.mark.slow
def test_a_guest_is_saved_to_a_file_and_restored(lab):
    """The second disk is far more than could be sent within the downtime limit."""
    first, second = controllers_on(lab, *SMALL[:2])
    first["add_namespace"], second["add_namespace"] = LARGE[:2]
    guest = started(lab, first)
    guest.qmp("migrate-set-parameters", **{"downtime-limit": 50})
    guest.qmp("stop")
    guest.qmp("migrate", uri="file:/run/saved")
    guest.wait_for_status("completed")
    guest.kill()
    lab.after_unload.append("rm /run/saved")
    guest = Witness(lab.host, second, incoming=True)
    guest.qmp("migrate-incoming", uri="file:/run/saved")
    guest.wait_for_status("completed")
    guest.qmp("cont")
    guest.verify()
    guest.kill()


def test_a_migration_ends_if_its_guest_is_paused_and_continued_or_reset(lab):
    first, second = controllers_on(lab, *SMALL[:2])
    first["add_namespace"], second["add_namespace"] = LARGE[:2]
    guest = started(lab, first)
    destination, address = guest.prepare_destination(second)
    first["migrate_min_bps"], lab.pool["limits/read_iops"] = 0, 20
    reach("copy", guest, destination, address)
    guest.qmp("stop")
    guest.qmp("cont")
    guest.wait_for_status("failed")
    destination.kill()
    lab.pool["limits/read_iops"] = 0
    guest.verify()

    guest.set_capabilities("return-path", "switchover-ack", "pause-before-switchover", state=False)
    guest.qmp("migrate-set-parameters", **{"downtime-limit": 50})
    guest.qmp("set-action", reboot="reset")
    guest.qmp("stop")
    guest.qmp("system_reset")
    guest.qmp("migrate", uri="exec:cat >/dev/null")
    guest.wait_for_status("completed")
    guest.kill()


@pytest.mark.slow
def test_with_multifd_a_paused_guests_disk_is_sent_no_faster_than_it_is_written(lab):
    """All that is sent and not yet written would be in the memory of the destination's QEMU."""
    first, second = controllers_on(lab, *SMALL[:2])
    first["add_namespace"], second["add_namespace"] = LARGE[:2]
    lab.host.run(f"yes | dd of={LARGE[0]} bs=1M count=64 iflag=fullblock oflag=direct")
    guest = started(lab, first)
    destination, address = guest.prepare_destination(second, "multifd")
    second["migrate_min_bps"], lab.pool["limits/write_iops"] = 0, 20
    guest.qmp("stop")
    guest.qmp("migrate", uri=address)
    wait_until(lambda: second.stat("migration_bytes") > 8 << 20, "the copy", 240)
    assert first.stat("migration_bytes") - second.stat("migration_bytes") < 16 << 20
    destination.kill()
    guest.kill()


def reach(phase, guest, destination, address):
    """Hold the migration in pre-copy, with the guest stopped, or in the last transfer."""
    guest.set_capabilities("pause-before-switchover")
    guest.qmp("migrate", uri=address)
    if phase == "copy":
        guest.wait_for_status("active")
        wait_until(lambda: guest.controller.stat("migration_bytes"), "the copy to begin")
        assert guest.qmp("query-migrate")["status"] == "active"
        return
    guest.wait_for_status("pre-switchover")
    if phase == "last transfer":
        destination.qemu.kill("STOP")
        guest.qmp("migrate-continue", state="pre-switchover")
        wait_until(lambda: guest.controller.stat("migration_stopped_bytes"), "the last transfer")


@pytest.mark.slow
def test_the_source_goes_on_after_a_migration_is_cancelled_or_its_destination_dies(lab):
    # QEMU's monitor hangs if the last transfer does not fit in the socket of a stopped destination.
    buffer = "/proc/sys/net/core/wmem_default"
    lab.after_unload.append(f"echo {lab.host.read(buffer).strip()} >{buffer}")
    lab.host.write(buffer, str(128 << 20))
    first, second = controllers_on(lab, *SMALL[:2])
    guest = started(lab, first)
    for phase, killed in itertools.product(["copy", "stopped", "last transfer"], [False, True]):
        destination, address = guest.prepare_destination(second)
        reach(phase, guest, destination, address)
        if not killed:
            guest.qmp("migrate_cancel")
        destination.kill()
        if killed and phase == "stopped" and guest.qmp("query-migrate")["status"] != "failed":
            guest.qmp("migrate-continue", state="pre-switchover")
        # A cancel breaks the stream, which QEMU can notice first and then calls a failure. A
        # failure in lpns would leave a warning in the kernel's log, and so still fail the test.
        guest.wait_for_status("failed", *([] if killed else ["cancelled"]))
        guest.verify()
    guest.kill()


def relay(source, destination, port):
    """Pass on what is written to a port of one host to the same port of the other."""
    ends = [socket.socket(socket.AF_UNIX) for _ in range(2)]
    for end, host in zip(ends, (source, destination)):
        end.connect(str(host.scratch / port))

    def forward():
        with ends[0], ends[1]:
            while data := ends[0].recv(1 << 20):
                ends[1].sendall(data)

    threading.Thread(target=forward, daemon=True).start()
    return ends[0]


@pytest.mark.slow
def test_a_guest_migrates_between_two_hosts(lab, kernel):
    with boot_host(kernel, "guests", f"{kernel}-destination-{os.getpid()}") as host:
        far = Lab(host)
        pair = [*controllers_on(lab, SMALL[0]), *controllers_on(far, volumes(far)[0])]
        guest = started(lab, pair[0])
        for number in range(1, MIGRATIONS + 1):
            there = pair[number % 2]
            link = relay(guest.host, there.host, "shell1")
            other = Witness(there.host, there, incoming=True)
            # QEMU waits for the command to end before it starts the guest, and cat sees no end.
            other.qmp("migrate-incoming", uri="exec:cat /dev/ports/shell1 &")
            guest.qmp("migrate", uri="exec:exec cat >/dev/ports/shell1")
            guest.wait_for_status("completed")
            other.wait_for_status("completed")
            link.shutdown(socket.SHUT_RDWR)
            # The port can be open only once, and cat ends when it sees that the link has gone.
            other.host.run("until (: </dev/ports/shell1); do sleep 0.2; done")
            guest.kill()
            guest = other
            guest.verify()
        guest.kill()
        far.close()
