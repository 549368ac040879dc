# SPDX-License-Identifier: GPL-2.0
"""QEMU's monitor, spoken to in QMP."""

import json
import re
from typing import Any

from .shell import Channel

REPLY = re.compile(rb'\{"(?:return|error)".*"id": "lpns"\}|\{"id": "lpns".*\}')
SHUTDOWN = re.compile(rb'"event": "SHUTDOWN".*"reason": "(.*?)"')
REPLY_SECONDS = 100
FOREVER = 365 * 24 * 3600


class Monitor:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._greeted = False

    def close(self) -> None:
        self._channel.close()

    def _greet(self) -> None:
        if not self._greeted:
            self._greeted = True
            self.execute("qmp_capabilities")

    def execute(self, command: str, **arguments: object) -> Any:
        self._greet()
        self._channel.send(json.dumps({"execute": command, "arguments": arguments, "id": "lpns"}))
        reply = json.loads(self._channel.expect(REPLY, REPLY_SECONDS)[0])
        if "error" in reply:
            raise RuntimeError(f"{command}: {reply['error']}")
        return reply["return"]

    def human(self, command: str) -> str:
        """Run a command of the monitor for people, and return what it prints."""
        return str(self.execute("human-monitor-command", **{"command-line": command}))

    def wait_for_shutdown(self) -> str:
        """Returns QEMU's word for the cause. Raises OSError if QEMU exits first."""
        self._greet()
        return self._channel.expect(SHUTDOWN, FOREVER)[1].decode()
