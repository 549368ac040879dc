# SPDX-License-Identifier: GPL-2.0
"""fio that writes and verifies."""

from emu.shell import wait_until

DISK = "/dev/nvme0n1"


def fio(device, options, name="--name=job"):
    return (f"fio --thread --filename={device} --direct=1 --ioengine=libaio --iodepth=8 "
            f"--rw=randwrite --verify=crc32c --verify_fatal=1 --verify_state_save=0 --eta=never "
            f"{name} {options}")


def wait_for_ios(guest, job, count=100):
    """Asking the host is much quicker than asking the guest."""
    controller = guest.controllers[0]
    start = controller.stat("commands")
    try:
        wait_until(lambda: controller.stat("commands") > start + count, f"{count} I/Os", 120)
    except TimeoutError as error:
        raise TimeoutError(f"{error}; fio said: {job.output()}") from None


def busy_fio(guest, options="--bsrange=4k-64k --size=1m"):
    """Start a fio in the guest that runs until it is stopped."""
    job = guest.start(fio(DISK, f"--loops=1000000 {options}"))
    wait_for_ios(guest, job)
    return job


def stop_fio(job):
    assert job.running(), job.output()
    job.kill("TERM")
    job.wait()
    assert "err= 0" in job.output()
