# SPDX-License-Identifier: GPL-2.0
"""Where busy pollers run. The host counts instructions, so a tenant's rate is what it asks for."""

from counter import counting_host, null_disk
from emu.sysfs import LOAD, Pool
from flash_rig import unexpected_warnings


def test_a_busy_poller_moves_to_its_queue_unless_that_cpu_is_taken():
    with counting_host("steering", cpus=2) as host:
        disk = null_disk(host, "queues", partitions=1, poll_queues=2)
        host.take_warnings()
        controller = Pool(host, "queues", disk).create("latency", f"{disk}1")
        allowed = "grep Cpus_allowed_list /proc/$poller/status | cut -f2"
        home, steered, crowded = host.run(f"""
            {LOAD} --rate 1000 --seconds 1000 {controller.uuid} >/dev/null & load=$!
            until poller=$(pgrep ^lpns-l0); do sleep 0.05; done
            sleep 0.3
            cpu=$(cat /sys/block/queues/mq/$(($(cat {controller.path}/stats/queue1/hwq) - 1))/cpu_list)
            taskset -ap -c $((1 - cpu)) $load >/dev/null
            echo $cpu; sleep 0.5; {allowed}
            timeout 0.5 taskset -c $cpu sh -c 'while :; do :; done'
            {allowed}; kill $load""", 600).split()
        assert (steered, crowded) == (home, "0-1")
        assert not unexpected_warnings(host)
