// SPDX-License-Identifier: GPL-2.0
/*
 * The mdev drivers, which run a tenant's life cycle. create() builds a tenant when the operator
 * creates a mediated device, and remove() takes it apart. In between, vfio/ calls tenant_open() and
 * tenant_close() as a guest takes the controller and lets go of it.
 */
#include <linux/module.h>
#include <linux/slab.h>

#include "../lpns.h"
#include "../migration/copy.h"
#include "../profile/instance.h"
#include "../sysfs/sysfs.h"
#include "../vfio/device_functions.h"
#include "namespace.h"
#include "tenant.h"

static void advertise_sizes(struct lpns_tenant *tenant)
{
	struct lpns_queue_sizes sizes =
		lpns_qos_set_size_queues(&tenant->pool->qos_sets, &tenant->qos, tenant->queues,
					 true);

	mutex_lock(tenant->path.lock);
	lpns_nvme_advertise(tenant->path.ctrl, sizes.entries, sizes.command_bytes);
	mutex_unlock(tenant->path.lock);
}

/* Start the data path. Returns how many I/O queues to offer the guest, or a negative errno. */
static int tenant_open(void *owner)
{
	struct lpns_tenant *tenant = owner;
	int ret;

	/* The operator can see who waits for a wipe. */
	WRITE_ONCE(tenant->user_pid, task_tgid_nr(current));
	ret = lpns_instance_open(tenant);
	if (ret)
		goto forget_user;
	mutex_lock(&tenant->lock);
	ret = lpns_namespaces_open(tenant) ?:
	      lpns_scheduler_join(&tenant->pool->sched, &tenant->path.accounting.scheduler_view,
				  tenant->queues) ?:
	      lpns_stats_update(tenant) ?: lpns_datapath_start(&tenant->path);
	if (!ret) {
		tenant->open = true;
		advertise_sizes(tenant);
		lpns_namespaces_refresh(tenant);
		ret = tenant->queues;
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

static void tenant_close(void *owner)
{
	struct lpns_tenant *tenant = owner;

	mutex_lock(&tenant->lock);
	tenant->open = false;
	lpns_datapath_stop(&tenant->path);
	lpns_scheduler_leave(&tenant->pool->sched, &tenant->path.accounting.scheduler_view);
	lpns_qos_set_size_queues(&tenant->pool->qos_sets, &tenant->qos, tenant->queues, false);
	lpns_namespaces_close(tenant);
	mutex_unlock(&tenant->lock);
	lpns_instance_close(tenant);
	WRITE_ONCE(tenant->user_pid, 0);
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

static void tenant_arrived(void *owner, u32 entries, u32 command_bytes)
{
	struct lpns_tenant *tenant = owner;

	lpns_qos_set_adopt_sizes(&tenant->pool->qos_sets, &tenant->qos, entries, command_bytes);
}

static const struct lpns_vfio_ops vfio_ops = {
	.open = tenant_open,
	.close = tenant_close,
	.trapped = tenant_trapped,
	.wake_poller = tenant_wake_poller,
	.arrived = tenant_arrived,
	.copy = lpns_copy,
	.known_zeroes = lpns_known_zeroes,
};

static enum lpns_class type_class(struct mdev_type *type)
{
	return type - to_lpns_pool(type->parent->dev)->types;
}

static int create(struct mdev_device *mdev, struct lpns_pool *pool, enum lpns_class class,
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
	tenant->queues = LPNS_DEFAULT_QUEUES;
	mutex_init(&tenant->lock);
	tenant->vfio = lpns_vfio_create(&mdev->dev, &mdev->uuid, &vfio_ops, tenant);
	err = PTR_ERR_OR_ZERO(tenant->vfio);
	if (err)
		goto free;
	lpns_datapath_init(&tenant->path, pool, tenant->vfio->ctrl, &tenant->vfio->changes,
			   &mdev->uuid, class);
	tenant->qos.arbiter_view = lpns_arbiter_view(&tenant->path.throttle_view);
	tenant->qos.kobj = &mdev->dev.kobj;
	tenant->qos.sizes.queues = tenant->queues;
	err = lpns_qos_set_join(&pool->qos_sets, &tenant->qos, NULL);
	if (err)
		goto put_vfio;
	err = lpns_namespaces_init(tenant);
	if (err)
		goto leave_qos_set;

	dev_set_drvdata(&mdev->dev, tenant);
	err = lpns_instance_create(tenant, profile) ?: lpns_stats_update(tenant) ?:
	      lpns_vfio_register(tenant->vfio);
	tenant->instance.complete = !err;
	if (!err)
		return 0;

	lpns_stats_remove(tenant);
	lpns_instance_destroy(tenant);
	lpns_namespaces_exit(tenant);
leave_qos_set:
	lpns_qos_set_leave(&pool->qos_sets, &tenant->qos);
put_vfio:
	lpns_vfio_put(tenant->vfio);
free:
	kfree(tenant);
leave_pool:
	atomic_dec(&pool->nr_tenants);
	return err;
}

static int probe(struct mdev_device *mdev)
{
	return create(mdev, to_lpns_pool(mdev->type->parent->dev), type_class(mdev->type), NULL);
}

static int probe_instance(struct mdev_device *mdev)
{
	struct lpns_profile *profile = lpns_profile_of(mdev->type);

	return create(mdev, profile->profiles->home.pool, profile->class, profile);
}

static void remove(struct mdev_device *mdev)
{
	struct lpns_tenant *tenant = dev_get_drvdata(&mdev->dev);

	lpns_vfio_unregister(tenant->vfio);
	lpns_stats_remove(tenant);
	lpns_scheduler_tenant_free(&tenant->path.accounting.scheduler_view);
	lpns_instance_destroy(tenant);
	lpns_namespaces_exit(tenant);
	lpns_qos_set_leave(&tenant->pool->qos_sets, &tenant->qos);
	lpns_vfio_put(tenant->vfio);
	atomic_dec(&tenant->pool->nr_tenants);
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
	.probe = probe,
	.remove = remove,
	.show_description = show_description,
	.driver = {
		.name = KBUILD_MODNAME,
		.owner = THIS_MODULE,
		.mod_name = KBUILD_MODNAME,
		.dev_groups = lpns_tenant_groups,
		.suppress_bind_attrs = true,
	},
};

static unsigned int get_available(struct mdev_type *type)
{
	return lpns_available_instances(lpns_profile_of(type));
}

static ssize_t describe_profile(struct mdev_type *type, char *buf)
{
	static const char * const when[LPNS_NR_WIPES] = {
		[LPNS_WIPE_CLOSE] = "each time its user closes it",
		[LPNS_WIPE_REMOVE] = "when the device is removed",
		[LPNS_WIPE_OWNER] = "when another guest gets the device",
	};
	const struct lpns_profile *profile = lpns_profile_of(type);

	return sysfs_emit(buf, "NVMe controller of the type %s, with a disk of %llu bytes that is wiped %s\n",
			  lpns_class_names[profile->class], profile->bytes, when[profile->wipe]);
}

/* The mdev core counts instances either for all of a driver's types or for none. */
struct mdev_driver lpns_profile_driver = {
	.device_api = VFIO_DEVICE_API_PCI_STRING,
	.probe = probe_instance,
	.remove = remove,
	.get_available = get_available,
	.show_description = describe_profile,
	.driver = {
		.name = KBUILD_MODNAME "_profile",
		.owner = THIS_MODULE,
		.mod_name = KBUILD_MODNAME,
		.dev_groups = lpns_tenant_groups,
		.suppress_bind_attrs = true,
	},
};
