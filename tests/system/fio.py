# SPDX-License-Identifier: GPL-2.0
"""fio that writes and verifies."""

from emu.shell import wait_until

DISK = "/dev/nvme0n1"


def fio(device, options, name="--name=job"):
    return (f"fio --thread --filename={device} --direct=1 --ioengine=libaio --iodepth=8 "
            f"--rw=randwrite --verify=crc32c --verify_fatal=1 --verify_state_save=0 "
            f"{name} {options}")


def guest_ios(guest, disk=DISK):
    fields = guest.read(f"/sys/block/{disk.removeprefix('/dev/')}/stat").split()
    return int(fields[0]) + int(fields[4])


def wait_for_ios(guest, job, count=100):
    start = guest_ios(guest)
    wait_until(lambda: guest_ios(guest) > start + count or not job.running(), "I/O", 200)
    assert job.running(), job.output()


def busy_fio(guest, options="--bsrange=4k-64k --size=1m"):
    """It runs until it is stopped."""
    job = guest.start(fio(DISK, f"--loops=1000000 {options}"))
    wait_for_ios(guest, job)
    return job


def stop_fio(job):
    assert job.running(), job.output()
    job.kill("TERM")
    job.wait()
    assert "err= 0" in job.output()
