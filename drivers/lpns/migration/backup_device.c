// SPDX-License-Identifier: GPL-2.0
/*
 * /dev/lpns-backup. Each open file is a lease, which serves one backup or one restore. The lease
 * ends when the file is closed, however its process ends, when a request fails, or when the tenant
 * is removed. The file can so outlast the tenant.
 */
#include <linux/miscdevice.h>
#include <linux/slab.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#include "lease.h"

union lease_args {
	struct lpns_lease_args lease;
	struct lpns_backup_start_args backup_start;
	struct lpns_backup_read_args backup_read;
	struct lpns_restore_start_args restore_start;
	struct lpns_restore_write_args restore_write;
};

static DEFINE_MUTEX(leases_lock);	/* guards the list, and each tenant's list of leases */
static LIST_HEAD(leasable);

/* A tenant's removal waits until its list is empty, so leaving that comes last. */
static void lease_end(struct lpns_lease *lease)
{
	lockdep_assert_held(&lease->lock);

	if (!lease->tenant)
		return;
	lpns_backup_end(lease);
	lpns_restore_end(lease);
	lpns_lease_drop(lease);
	lease->tenant = NULL;
	mutex_lock(&leases_lock);
	list_del(&lease->node);
	mutex_unlock(&leases_lock);
}

static void lease_free(struct kref *ref)
{
	struct lpns_lease *lease = container_of(ref, struct lpns_lease, ref);

	vfree(lease->data);
	mutex_destroy(&lease->lock);
	kfree(lease);
}

static void lease_end_and_put(struct lpns_lease *lease)
{
	mutex_lock(&lease->lock);
	lease_end(lease);
	mutex_unlock(&lease->lock);
	kref_put(&lease->ref, lease_free);
}

static bool lease_join(struct lpns_lease *lease, const u8 *controller)
{
	struct lpns_migration *migration;
	char uuid[UUID_STRING_LEN + 1];

	snprintf(uuid, sizeof(uuid), "%pUb", controller);
	mutex_lock(&leases_lock);
	list_for_each_entry(migration, &leasable, node) {
		if (strcmp(dev_name(migration->tenant->dev), uuid))
			continue;
		lease->tenant = migration->tenant;
		list_add(&lease->node, &migration->leases);
		break;
	}
	mutex_unlock(&leases_lock);
	return lease->tenant;
}

static int lease_begin(struct lpns_lease *lease, struct lpns_lease_args *args)
{
	struct lpns_disk_ids ids;
	uuid_t owner;
	int err;

	if (!args->nsid || args->nsid > LPNS_MAX_NAMESPACES)
		return -EINVAL;
	lease->nsid = args->nsid;
	snprintf(lease->name, sizeof(lease->name), "%pUb", args->controller);
	if (!lease_join(lease, args->controller))
		return lpns_lease_refuse(lease, -ENOENT, "there is no such controller; see \"lpnsctl controller list\"");
	snprintf(lease->name, sizeof(lease->name), "%s, namespace %u", lpns_who(lease->tenant->dev),
		 args->nsid);
	err = lpns_lease_take(lease);
	if (err)
		return err;
	mutex_lock(lease->tenant->path.lock);
	ids = lpns_nvme_ns(lease->tenant->path.ctrl, lease->nsid)->ids;
	mutex_unlock(lease->tenant->path.lock);
	lpns_instance_find_owner(lease->tenant, &owner);
	/* These are wrong if the namespace has been replaced, but then the next request fails. */
	args->block_bytes = 1U << lease->ns->block_shift;
	args->bytes = lease->bytes;
	args->lasting_id = ids.lasting;
	args->local_id = ids.local;
	export_uuid(args->owner, &owner);
	return 0;
}

static int lease_serve(struct lpns_lease *lease, unsigned int cmd, union lease_args *args)
{
	bool started = lease->backup || lease->restore;

	if (cmd == LPNS_LEASE)
		return *lease->name ? -EINVAL : lease_begin(lease, &args->lease);
	if (!lease->tenant)
		return -EINVAL;

	switch (cmd) {
	case LPNS_BACKUP_START:
		return started ? -EINVAL : lpns_backup_start(lease, &args->backup_start);
	case LPNS_BACKUP_READ:
		return lease->backup ? lpns_backup_read(lease, &args->backup_read) : -EINVAL;
	case LPNS_BACKUP_KEEP:
		return lease->backup ? lpns_backup_keep(lease) : -EINVAL;
	case LPNS_RESTORE_START:
		return started ? -EINVAL : lpns_restore_start(lease, &args->restore_start);
	case LPNS_RESTORE_WRITE:
		return lease->restore ? lpns_restore_write(lease, &args->restore_write) : -EINVAL;
	case LPNS_RESTORE_FINISH:
		return lease->restore ? lpns_restore_finish(lease) : -EINVAL;
	default:
		return -ENOTTY;
	}
}

/* Blocks that have been taken and not handed out are lost, so any failure ends the lease. */
static long lease_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct lpns_lease *lease = file->private_data;
	void __user *uarg = (void __user *)arg;
	size_t bytes = _IOC_SIZE(cmd);
	union lease_args args = {};
	int err;

	if (_IOC_TYPE(cmd) != _IOC_TYPE(LPNS_LEASE) || bytes > sizeof(args))
		return -ENOTTY;
	if (copy_from_user(&args, uarg, bytes))
		return -EFAULT;
	err = mutex_lock_killable(&lease->lock);
	if (err)
		return err;
	err = lease_serve(lease, cmd, &args);
	if (!err && _IOC_DIR(cmd) & _IOC_READ && copy_to_user(uarg, &args, bytes))
		err = -EFAULT;
	if (err && READ_ONCE(lease->ending))
		err = lpns_lease_refuse(lease, -ENODEV, "the controller has been removed meanwhile");
	if (err)
		lease_end(lease);
	mutex_unlock(&lease->lock);
	return err;
}

static int lease_open(struct inode *inode, struct file *file)
{
	struct lpns_lease *lease;

	if (!capable(CAP_SYS_ADMIN))
		return -EPERM;
	lease = kzalloc(sizeof(*lease), GFP_KERNEL_ACCOUNT);
	if (!lease)
		return -ENOMEM;
	lease->data = __vmalloc(LPNS_BATCH_BYTES, GFP_KERNEL_ACCOUNT | __GFP_ZERO);
	if (!lease->data) {
		kfree(lease);
		return -ENOMEM;
	}
	kref_init(&lease->ref);
	mutex_init(&lease->lock);
	file->private_data = lease;
	return nonseekable_open(inode, file);
}

static int lease_release(struct inode *inode, struct file *file)
{
	lease_end_and_put(file->private_data);
	return 0;
}

static const struct file_operations lease_fops = {
	.owner = THIS_MODULE,
	.open = lease_open,
	.unlocked_ioctl = lease_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.release = lease_release,
};

static struct miscdevice backup_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = LPNS_BACKUP_DEVICE,
	.fops = &lease_fops,
	.mode = 0600,
};

int lpns_backup_device_register(void)
{
	return misc_register(&backup_device);
}

void lpns_backup_device_unregister(void)
{
	misc_deregister(&backup_device);
}

/* Let the disks of the complete @tenant be leased. */
void lpns_leases_allow(struct lpns_tenant *tenant)
{
	struct lpns_migration *migration = tenant->vfio->migration;

	INIT_LIST_HEAD(&migration->leases);
	mutex_lock(&leases_lock);
	list_add(&migration->node, &leasable);
	mutex_unlock(&leases_lock);
}

/* Undo lpns_leases_allow(), and end each lease. This waits for their I/O on the SSD. */
void lpns_leases_end(struct lpns_tenant *tenant)
{
	struct lpns_migration *migration = tenant->vfio->migration;
	struct lpns_lease *lease;

	mutex_lock(&leases_lock);
	list_del(&migration->node);
	list_for_each_entry(lease, &migration->leases, node)
		WRITE_ONCE(lease->ending, true);
	while ((lease = list_first_entry_or_null(&migration->leases, struct lpns_lease, node))) {
		kref_get(&lease->ref);
		mutex_unlock(&leases_lock);
		lease_end_and_put(lease);
		mutex_lock(&leases_lock);
	}
	mutex_unlock(&leases_lock);
	/* The poller may have woken the service worker for a lease, while there was no guest. */
	cancel_work_sync(&tenant->vfio->service);
}
