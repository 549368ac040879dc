# SPDX-License-Identifier: GPL-2.0
"""lpnsctl in the emulated host."""

import json

from emu.sysfs import CTL, Controller


class Ctl:
    def __init__(self, lab):
        self.host = lab.host

    def __call__(self, arguments):
        return self.host.run(f"{CTL} {arguments} 2>/run/errors || {{ cat /run/errors; exit 1; }}")

    def remarks(self):
        """What the last call said on its standard error."""
        return self.host.read("/run/errors")

    def json(self, arguments):
        return json.loads(self(f"{arguments} --json"))

    def fails(self, arguments):
        status, output = self.host.attempt(f"{CTL} {arguments}")
        assert status == 1, output
        return output

    def controller(self, arguments):
        return Controller(self.host, self(f"controller create {arguments}"))

    def blank(self, *devices):
        self.host.run("; ".join(f"blkdiscard -fz {device} 2>/dev/null" for device in devices))

    def findings(self):
        """What doctor asks to have fixed, by the name of the check."""
        found = json.loads(self.host.attempt(f"{CTL} doctor --json 2>/dev/null")[1])
        return {each["check"]: each["finding"] for each in found if not each["ok"]}
