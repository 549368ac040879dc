# SPDX-License-Identifier: GPL-2.0
"""Run in the Debian 13 root: has Nova's libvirt driver count mediated devices, and create one.

The argument is a nova.conf. The last line of the output is JSON.
"""

import importlib
import json
import sys


def main(config):
    importlib.import_module("nova.monkey_patch")
    importlib.import_module("nova.objects").register_all()
    importlib.import_module("nova.conf").CONF(["--config-file", config], project="nova")
    virtapi = importlib.import_module("nova.virt.fake").FakeVirtAPI()
    driver = importlib.import_module("nova.virt.libvirt.driver").LibvirtDriver(virtapi)
    driver._host.initialize()

    found = {"before": driver._get_mdev_capable_devices(),
             "inventories": driver._get_gpu_inventories()}
    found["uuid"] = driver._create_new_mediated_device(None)
    found["devices"] = driver._get_mediated_devices(driver.supported_vgpu_types)
    found["inventories_after"] = driver._get_gpu_inventories()
    print(json.dumps(found), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
