# SPDX-License-Identifier: GPL-2.0
"""Running commands in an emulated machine. init.sh is the other end."""

import contextlib
import itertools
import re
import shlex
import socket
import time
from pathlib import Path
from typing import Callable

STATUS = re.compile(rb"\nlpns-shell-status (\d+)\n")
READY = re.compile(rb"lpns-shell-ready\n")
KERNEL_WARNING_LEVEL = 4


class MachineLost(Exception):
    """The machine died or missed a deadline, and is of no further use."""


class CommandFailed(Exception):
    pass


class Channel:
    """A serial port of an emulated machine."""

    def __init__(self, path: Path) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(str(path))
        self._received = b""

    def close(self) -> None:
        self._socket.close()

    def send(self, line: str) -> None:
        """If QEMU has gone, the next `expect` says so."""
        with contextlib.suppress(OSError):
            self._socket.sendall(line.encode() + b"\n")

    def expect(self, pattern: "re.Pattern[bytes]", seconds: float) -> "re.Match[bytes]":
        """Consume input up to the end of a match. Raises OSError if none comes in time."""
        deadline = time.monotonic() + seconds
        while not (match := pattern.search(self._received)):
            self._socket.settimeout(max(deadline - time.monotonic(), 0.001))
            data = self._socket.recv(1 << 16)
            if not data:
                raise ConnectionResetError("QEMU has exited")
            self._received += data
        self._received = self._received[match.end():]
        return match


class Machine:
    """What the emulated host and its guests have in common."""

    _job_numbers = itertools.count()
    run_dir = Path("/run")

    def __init__(self, name: str, channel: Channel, console: Path) -> None:
        self.name = name
        self.console = console
        self.lost = False
        self._channel = channel
        self._jobs: list[Job] = []

    def _expect(self, pattern: "re.Pattern[bytes]", seconds: float, what: str) -> "re.Match[bytes]":
        try:
            return self._channel.expect(pattern, seconds)
        except OSError as error:
            self.lost = True
            tail = self.console.read_text(errors="replace")[-6000:]
            raise MachineLost(f"{self.name}: {what}: {error}\n{self.exit_report()}"
                              f"{self.console} ends:\n{tail}") from None

    def exit_report(self) -> str:
        """What is known of why the machine has gone, as whole lines."""
        return ""

    def wait_for_boot(self, seconds: float = 180) -> None:
        self._expect(READY, seconds, "booting")

    def send(self, command: str) -> None:
        """Start a command that will not return, such as a reboot."""
        if self.lost:
            raise MachineLost(f"{self.name} was lost earlier")
        self._channel.send("eval " + '"$NL"'.join(map(shlex.quote, command.split("\n"))))

    def attempt(self, command: str, seconds: float = 120) -> tuple[int, str]:
        """Returns the exit status, and the output with the error output."""
        self.send(command)
        match = self._expect(STATUS, seconds, command)
        return int(match[1]), match.string[:match.start()].decode(errors="replace").strip()

    def run(self, command: str, seconds: float = 120) -> str:
        status, output = self.attempt(f"set -e\n{command}", seconds)
        if status:
            raise CommandFailed(f"{self.name}: {command}\nexited with {status}:\n{output}")
        return output

    def start(self, command: str) -> "Job":
        self._jobs.append(Job(self, command, f"{self.run_dir}/job{next(self._job_numbers)}"))
        return self._jobs[-1]

    def kill_jobs(self) -> None:
        for job in self._jobs:
            job.kill()
        while self._jobs:
            self._jobs.pop().wait()

    def read(self, path: str) -> str:
        return self.run(f"cat {path}")

    def write(self, path: str, value: object) -> None:
        """Write a value with no newline, as mdevctl does."""
        self.run(f"printf %s {shlex.quote(str(value))} >{path}")

    def take_warnings(self) -> list[str]:
        """What the kernel has logged since the last call, at warning level or worse."""
        records = (re.match(r"<(\d+)>(?:\[.*?\] )?(.*)", line)
                   for line in self.run("busybox dmesg -r -c").splitlines())
        return [r[2] for r in records if r and int(r[1]) <= KERNEL_WARNING_LEVEL]


class Job:
    """One program running in the background of a machine."""

    def __init__(self, machine: Machine, command: str, prefix: str) -> None:
        self._machine = machine
        self._command = command
        self._prefix = prefix
        self.pid = int(machine.run(f"""
            (set +e; {command} >{prefix}.out 2>&1 & echo $! >{prefix}.pid
             wait $!; echo $? >{prefix}.status) >/dev/null 2>&1 &
            until [ -s {prefix}.pid ]; do sleep 0.02; done; read pid <{prefix}.pid; echo $pid"""))

    def running(self) -> bool:
        return self._machine.attempt(f"[ -s {self._prefix}.status ]")[0] != 0

    def output(self) -> str:
        return self._machine.read(f"{self._prefix}.out")

    def wait(self, seconds: float = 120) -> int:
        status = f"{self._prefix}.status"
        return int(self._machine.run(f"until [ -s {status} ]; do sleep 0.3; done; cat {status}",
                                     seconds))

    def finish(self, seconds: float = 120) -> str:
        """Wait for it to succeed, and return its output."""
        status = self.wait(seconds)
        if status:
            raise CommandFailed(f"{self._command}\nexited with {status}:\n{self.output()}")
        return self.output()

    def kill(self, signal: str = "KILL") -> None:
        self._machine.attempt(f"[ -s {self._prefix}.status ] || kill -{signal} {self.pid}")


def wait_until(condition: Callable[[], object], what: str, seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.2)
