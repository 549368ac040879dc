// SPDX-License-Identifier: GPL-2.0
/* Loads and unloads the module: sets up what all pools share, and registers the mdev driver. */
#include <linux/module.h>
#include <linux/vfio.h>

#include "core/pool.h"
#include "core/tenant.h"
#include "host/hwq.h"
#include "host/poller_group.h"
#include "lpns.h"
#include "migration/migration.h"

struct workqueue_struct *lpns_wq, *lpns_tick_wq;

static int __init lpns_init(void)
{
	int err = lpns_virqfd_get();

	if (err)
		return lpns_refuse(err, "cannot load vfio_virqfd; check that \"modprobe vfio_virqfd\" works");
	/* A stalled SSD can block a few work items for each tenant, and others must still run. */
	lpns_wq = alloc_workqueue(KBUILD_MODNAME, WQ_UNBOUND, WQ_MAX_ACTIVE);
	if (!lpns_wq) {
		err = -ENOMEM;
		goto put_virqfd;
	}
	lpns_tick_wq = alloc_workqueue("lpns_tick", WQ_UNBOUND | WQ_MEM_RECLAIM, 0);
	if (!lpns_tick_wq) {
		err = -ENOMEM;
		goto destroy_wq;
	}
	err = lpns_request_cache_init();
	if (err)
		goto destroy_tick_wq;
	err = lpns_poller_groups_init();
	if (err)
		goto exit_request_cache;
	err = mdev_register_driver(&lpns_mdev_driver);
	if (err)
		goto exit_poller_groups;
	err = lpns_profile_driver_register();
	if (err)
		goto unregister_driver;
	err = lpns_backup_device_register();
	if (err)
		goto unregister_profile_driver;
	err = lpns_pools_init();
	if (!err)
		return 0;

	lpns_backup_device_unregister();
unregister_profile_driver:
	lpns_profile_driver_unregister();
unregister_driver:
	mdev_unregister_driver(&lpns_mdev_driver);
exit_poller_groups:
	lpns_poller_groups_exit();
exit_request_cache:
	lpns_request_cache_exit();
destroy_tick_wq:
	destroy_workqueue(lpns_tick_wq);
destroy_wq:
	destroy_workqueue(lpns_wq);
put_virqfd:
	lpns_virqfd_put();
	return err;
}
module_init(lpns_init);

static void __exit lpns_exit(void)
{
	lpns_pools_exit();
	lpns_backup_device_unregister();
	lpns_profile_driver_unregister();
	mdev_unregister_driver(&lpns_mdev_driver);
	lpns_poller_groups_exit();
	lpns_request_cache_exit();
	destroy_workqueue(lpns_tick_wq);
	destroy_workqueue(lpns_wq);
	lpns_virqfd_put();
}
module_exit(lpns_exit);

MODULE_DESCRIPTION("Latency-predictable NVMe storage for KVM guests");
MODULE_LICENSE("GPL");
MODULE_VERSION(LPNS_VERSION);
MODULE_SOFTDEP("pre: vfio_iommu_type1");
