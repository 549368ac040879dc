// SPDX-License-Identifier: GPL-2.0
/*
 * A lease keeps other backups and restores off a namespace, and keeps its device from going back to
 * the host. It keeps nothing else from happening: a guest may start or stop, and the namespace may
 * be resized or removed. So the lease holds the tenant's lock for one batch of I/O at a time, and
 * makes sure before each that the disk is still the same.
 *
 * While no guest has the controller, the lease starts the data path for its own I/O.
 */
#include "lease.h"

static bool lease_has_disk(const struct lpns_lease *lease)
{
	lockdep_assert_held(&lease->tenant->lock);

	return lease->tenant->namespaces[lease->nsid - 1] == lease->ns;
}

static u64 lease_disk_bytes(const struct lpns_namespace *ns)
{
	return lpns_namespace_blocks(ns) << ns->block_shift;
}

/* Take the namespace that @lease->tenant has as @lease->nsid. */
int lpns_lease_take(struct lpns_lease *lease)
{
	struct lpns_tenant *tenant = lease->tenant;
	int err = mutex_lock_killable(&tenant->lock);
	struct lpns_namespace *ns;

	if (err)
		return err;
	ns = tenant->namespaces[lease->nsid - 1];
	lease->bytes = ns ? lease_disk_bytes(ns) : 0;
	if (!ns) {
		err = lpns_lease_refuse(lease, -ENOENT, "there is no such namespace; see \"lpnsctl namespace list\"");
	} else if (ns->leased) {
		err = lpns_lease_refuse(lease, -EBUSY, "another backup or restore of this disk is running; wait for it to end");
	} else if (!lease->bytes) {
		err = lpns_lease_refuse(lease, -ENODEV, "its device has gone, or has been formatted anew; see \"lpnsctl doctor\"");
	} else {
		kobject_get(&ns->kobj);
		ns->leased = true;
		lease->ns = ns;
	}
	mutex_unlock(&tenant->lock);
	return err;
}

/* Undo lpns_lease_take(), if that has succeeded. */
void lpns_lease_drop(struct lpns_lease *lease)
{
	struct lpns_tenant *tenant = lease->tenant;

	if (!lease->ns)
		return;
	mutex_lock(&tenant->lock);
	lease->ns->leased = false;
	if (!tenant->open && tenant->path.port)
		lpns_datapath_stop(&tenant->path);
	if (!tenant->open && lease_has_disk(lease))
		lpns_namespace_rest(lease->ns);
	mutex_unlock(&tenant->lock);
	kobject_put(&lease->ns->kobj);
	lease->ns = NULL;
}

/* Take the tenant's lock, and see to it that I/O can go to the disk. A failure leaves no lock. */
int lpns_lease_lock_disk(struct lpns_lease *lease)
{
	struct lpns_tenant *tenant = lease->tenant;
	int err = mutex_lock_killable(&tenant->lock);

	if (err)
		return err;
	if (!lease_has_disk(lease))
		err = lpns_lease_refuse(lease, -ESTALE, "the namespace has been removed meanwhile, or its disk has gone to another guest");
	else if (lease_disk_bytes(lease->ns) != lease->bytes)
		err = lpns_lease_refuse(lease, -ESTALE, "the disk has changed its size meanwhile; start again");
	else if (!tenant->path.port && lpns_datapath_start(&tenant->path))
		err = lpns_lease_refuse(lease, -ENOMEM, "the host is short of memory");
	if (err)
		mutex_unlock(&tenant->lock);
	return err;
}

void lpns_lease_unlock_disk(struct lpns_lease *lease)
{
	mutex_unlock(&lease->tenant->lock);
}

/* Take the device from the host, unless a guest has it. It goes back when both have let go. */
int lpns_lease_wake_device(struct lpns_lease *lease)
{
	return lease->tenant->open ? 0 : lpns_namespace_wake(lease->tenant, lease->ns);
}

/* Carry out the first @nr of @lease->copies, all at once. */
int lpns_lease_copy(struct lpns_lease *lease, unsigned int nr)
{
	int err = lpns_copy_locked(lease->tenant, lease->copies, nr, &lease->ending);

	if (!err || err == -EINTR)
		return err;
	return lpns_lease_refuse(lease, err, "the disk cannot be %s: %pe",
				 lease->copies->op == LPNS_IO_READ ? "read" : "written",
				 ERR_PTR(err));
}
