// SPDX-License-Identifier: GPL-2.0
/*
 * The mdev driver, which runs a tenant's life cycle. lpns_tenant_create() builds a tenant when the
 * operator creates a mediated device, and lpns_tenant_remove() takes it apart. In between, vfio/
 * calls tenant_open() and tenant_close() as a guest takes the controller and lets go of it.
 */
#include <linux/module.h>
#include <linux/slab.h>

#include "../lpns.h"
#include "../migration/migration.h"
#include "../sysfs/sysfs.h"
#include "../vfio/device.h"
#include "namespace.h"
#include "tenant.h"

static void advertise_sizes(struct lpns_tenant *tenant)
{
	struct lpns_queue_sizes sizes = lpns_member_size_queues(&tenant->member, true);

	mutex_lock(tenant->path.lock);
	lpns_nvme_advertise(tenant->path.ctrl, sizes.entries, sizes.command_bytes);
	mutex_unlock(tenant->path.lock);
}

/*
 * Start the data path for the one user that a tenant can have, which is a guest or a restore. A
 * restore names the @owner of a profile's disk, and a guest passes NULL. Returns how many I/O
 * queues to offer the guest, or a negative errno.
 */
int lpns_tenant_open(struct lpns_tenant *tenant, const uuid_t *owner)
{
	/* This comes first, so that the operator can see who waits for a wipe. */
	pid_t user = cmpxchg(&tenant->user_pid, 0, task_tgid_nr(current));
	int ret;

	if (user)
		return lpns_refuse(-EBUSY, "%s: process %d has the controller, for a guest or to restore a disk; stop that, or wait for it to end",
				   lpns_who(tenant->dev), user);
	ret = lpns_instance_open(tenant, owner);
	if (ret)
		goto forget_user;
	mutex_lock(&tenant->lock);
	/* A backup may have started the data path, and does so again if it has to. */
	if (tenant->path.port)
		lpns_datapath_stop(&tenant->path);
	ret = lpns_namespaces_open(tenant) ?:
	      lpns_scheduler_join(&tenant->pool->sched, &tenant->path.accounting.scheduler_view,
				  tenant->member.settings.queues) ?:
	      lpns_stats_update(tenant) ?: lpns_datapath_start(&tenant->path);
	if (!ret) {
		tenant->open = true;
		advertise_sizes(tenant);
		lpns_namespaces_refresh(tenant);
		ret = tenant->member.settings.queues;
	} else {
		lpns_namespaces_close(tenant);
	}
	mutex_unlock(&tenant->lock);
	if (ret >= 0)
		return ret;
	lpns_instance_close(tenant);
forget_user:
	WRITE_ONCE(tenant->user_pid, 0);
	return ret;
}

void lpns_tenant_close(struct lpns_tenant *tenant)
{
	mutex_lock(&tenant->lock);
	tenant->open = false;
	lpns_datapath_stop(&tenant->path);
	lpns_scheduler_leave(&tenant->pool->sched, &tenant->path.accounting.scheduler_view);
	lpns_member_size_queues(&tenant->member, false);
	lpns_namespaces_close(tenant);
	mutex_unlock(&tenant->lock);
	lpns_instance_close(tenant);
	WRITE_ONCE(tenant->user_pid, 0);
}

static int tenant_open(void *owner)
{
	return lpns_tenant_open(owner, NULL);
}

static void tenant_close(void *owner)
{
	lpns_tenant_close(owner);
}

static bool tenant_maps_doorbells(void *owner)
{
	struct lpns_tenant *tenant = owner;

	return READ_ONCE(tenant->member.settings.doorbells) == LPNS_DOORBELLS_MAPPED;
}

static void tenant_wake_poller(void *owner)
{
	struct lpns_tenant *tenant = owner;

	lpns_poller_wake(&tenant->path.poller_view);
}

/* The current task is a vCPU of the guest. Remember it, so that the poller can yield to it. */
static void tenant_trapped(void *owner)
{
	struct lpns_tenant *tenant = owner;

	WRITE_ONCE(tenant->path.poller_view.vcpu, task_pid_nr(current));
}

static const struct lpns_vfio_ops vfio_ops = {
	.open = tenant_open,
	.close = tenant_close,
	.maps_doorbells = tenant_maps_doorbells,
	.trapped = tenant_trapped,
	.wake_poller = tenant_wake_poller,
};

static enum lpns_class type_class(struct mdev_type *type)
{
	return type - to_lpns_pool(type->parent->dev)->types;
}

/* @profile is NULL for a tenant of one of the pool's own types. */
int lpns_tenant_create(struct mdev_device *mdev, struct lpns_pool *pool, enum lpns_class class,
		       struct lpns_profile *profile)
{
	struct lpns_tenant *tenant;
	int err = -ENOMEM;

	if (!atomic_inc_unless_negative(&pool->nr_tenants))
		return -ENODEV;
	tenant = kzalloc(sizeof(*tenant), GFP_KERNEL);
	if (!tenant)
		goto leave_pool;

	tenant->dev = &mdev->dev;
	tenant->pool = pool;
	mutex_init(&tenant->lock);
	tenant->vfio = lpns_vfio_create(&mdev->dev, &mdev->uuid, &vfio_ops, tenant);
	err = PTR_ERR_OR_ZERO(tenant->vfio);
	if (err)
		goto free;
	lpns_datapath_init(&tenant->path, pool, tenant->vfio->ctrl, class);
	tenant->member.dev = &mdev->dev;
	tenant->member.pool = pool;
	tenant->member.throttle_view = &tenant->path.throttle_view;
	tenant->member.accounting = &tenant->path.accounting;
	tenant->member.qos.private_name = dev_name(&mdev->dev);
	err = lpns_migration_create(tenant) ?: lpns_member_init(&tenant->member, class);
	if (err)
		goto put_vfio;
	lpns_member_size_queues(&tenant->member, false);
	err = lpns_namespaces_init(tenant);
	if (err)
		goto exit_member;

	err = lpns_instance_create(tenant, profile) ?: lpns_stats_update(tenant) ?:
	      lpns_vfio_register(tenant->vfio);
	tenant->instance.complete = !err;
	if (!err) {
		lpns_leases_allow(tenant);
		return 0;
	}

	lpns_stats_remove(&tenant->member);
	lpns_instance_destroy(tenant);
	lpns_namespaces_exit(tenant);
exit_member:
	lpns_member_exit(&tenant->member);
put_vfio:
	lpns_migration_destroy(tenant);
	lpns_vfio_put(tenant->vfio);
free:
	kfree(tenant);
leave_pool:
	lpns_pool_leave(pool);
	return err;
}

static int tenant_probe(struct mdev_device *mdev)
{
	return lpns_tenant_create(mdev, to_lpns_pool(mdev->type->parent->dev),
				  type_class(mdev->type), NULL);
}

void lpns_tenant_remove(struct mdev_device *mdev)
{
	struct lpns_tenant *tenant = dev_get_drvdata(&mdev->dev);

	lpns_vfio_unregister(tenant->vfio);
	lpns_leases_end(tenant);
	lpns_stats_remove(&tenant->member);
	lpns_instance_destroy(tenant);
	lpns_namespaces_exit(tenant);
	lpns_member_exit(&tenant->member);
	lpns_migration_destroy(tenant);
	lpns_vfio_put(tenant->vfio);
	lpns_pool_leave(tenant->pool);
	mutex_destroy(&tenant->lock);
	kfree(tenant);
}

static ssize_t show_description(struct mdev_type *type, char *buf)
{
	return sysfs_emit(buf, "NVMe controller %s\n", type_class(type) == LPNS_LATENCY ?
			  "whose latency is protected" : "that yields to latency tenants");
}

struct mdev_driver lpns_mdev_driver = {
	.device_api = VFIO_DEVICE_API_PCI_STRING,
	.max_instances = LPNS_MAX_TENANTS,
	.probe = tenant_probe,
	.remove = lpns_tenant_remove,
	.show_description = show_description,
	.driver = {
		.name = KBUILD_MODNAME,
		.owner = THIS_MODULE,
		.mod_name = KBUILD_MODNAME,
		.groups = lpns_driver_groups,
		.dev_groups = lpns_tenant_groups,
		.suppress_bind_attrs = true,
	},
};
