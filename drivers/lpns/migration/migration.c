// SPDX-License-Identifier: GPL-2.0
/*
 * VFIO's state machine for migration, version 2. QEMU also goes through it whenever it stops or
 * continues a guest.
 *
 * lpns cannot tell a peer's memory from the guest's, so the peer-to-peer states stop all DMA: the
 * controller is frozen in every state but RUNNING and PRE_COPY.
 */
#include <linux/slab.h>

#include "../lpns.h"
#include "private.h"

static bool is_running(u32 state)
{
	return state == VFIO_DEVICE_STATE_RUNNING || state == VFIO_DEVICE_STATE_PRE_COPY;
}

static bool is_sending(u32 state)
{
	return state == VFIO_DEVICE_STATE_PRE_COPY || state == VFIO_DEVICE_STATE_PRE_COPY_P2P ||
	       state == VFIO_DEVICE_STATE_STOP_COPY;
}

static void end_session(struct lpns_vfio *dev)
{
	if (is_sending(dev->migration->state))
		lpns_send_give_up(dev->migration->file);
	if (dev->migration->file)
		lpns_session_end(dev->migration->file);
	dev->migration->file = NULL;
	lpns_shed_stop(dev);
}

static void set_running(struct lpns_vfio *dev, bool running)
{
	mutex_lock(dev->lock);
	if (running)
		lpns_nvme_thaw(dev->ctrl);
	else
		lpns_nvme_freeze(dev->ctrl);
	mutex_unlock(dev->lock);
}

/* Take the one arc from the present state to @to. */
static int migration_step(struct lpns_vfio *dev, u32 to)
{
	struct lpns_migration *migration = dev->migration;
	u32 from = migration->state;
	struct file *file = NULL;
	int err = 0;

	if (is_sending(to) && !is_sending(from))
		file = lpns_send_open(dev);
	else if (to == VFIO_DEVICE_STATE_RESUMING)
		file = lpns_receive_open(dev);
	else if (from == VFIO_DEVICE_STATE_RESUMING)
		err = lpns_receive_result(migration->file);
	if (IS_ERR(file))
		return PTR_ERR(file);

	if (file)
		migration->file = file;
	else if (!is_sending(to))
		end_session(dev);
	if (err) {
		migration->state = VFIO_DEVICE_STATE_ERROR;
		return err;
	}

	if (is_running(to) != is_running(from))
		set_running(dev, is_running(to));
	if (to == VFIO_DEVICE_STATE_PRE_COPY)
		lpns_shed_start(dev);
	else if (to == VFIO_DEVICE_STATE_STOP_COPY)
		lpns_send_finish(migration->file);
	migration->state = to;
	return 0;
}

/*
 * If its guest is paused and continued during pre-copy, QEMU takes the device from STOP_COPY back
 * to RUNNING, which ends the stream. It does not notice that, and may wait for the rest for ever.
 * An error would make it reset the controller under the guest. But if the change yields a file,
 * QEMU sees that its own is out of date, fails the migration, and lets the guest go on. So this
 * returns the file, which is dead by then, for such a change.
 */
static struct file *abandoned_file(struct lpns_migration *migration, u32 wanted)
{
	if (migration->state != VFIO_DEVICE_STATE_STOP_COPY ||
	    (wanted != VFIO_DEVICE_STATE_RUNNING && wanted != VFIO_DEVICE_STATE_RUNNING_P2P) ||
	    lpns_send_is_finished(migration->file))
		return NULL;
	return get_file(migration->file);
}

static struct file *set_state(struct vfio_device *vdev, enum vfio_device_mig_state wanted)
{
	struct lpns_vfio *dev = to_lpns_vfio(vdev);
	struct lpns_migration *migration = dev->migration;
	enum vfio_device_mig_state next;
	struct file *result;
	int err = 0;

	mutex_lock(&migration->lock);
	result = abandoned_file(migration, wanted);
	while (!err && migration->state != wanted) {
		bool had_file = migration->file;

		/* VFIO warns if it is asked for the way out of the state ERROR. */
		err = migration->state == VFIO_DEVICE_STATE_ERROR ? -EINVAL :
		      vfio_mig_get_next_state(vdev, migration->state, wanted, &next) ?:
		      migration_step(dev, next);
		/* A transfer begins only on the last arc of a path. */
		if (!err && !had_file && migration->file && next == wanted)
			result = get_file(migration->file);
	}
	mutex_unlock(&migration->lock);
	if (err && result)
		fput(result);
	return err ? ERR_PTR(err) : result;
}

static int get_state(struct vfio_device *vdev, enum vfio_device_mig_state *state)
{
	struct lpns_migration *migration = to_lpns_vfio(vdev)->migration;

	mutex_lock(&migration->lock);
	*state = migration->state;
	mutex_unlock(&migration->lock);
	return 0;
}

static __maybe_unused int get_data_size(struct vfio_device *vdev, unsigned long *bytes)
{
	struct lpns_vfio *dev = to_lpns_vfio(vdev);

	mutex_lock(&dev->migration->lock);
	*bytes = lpns_send_bytes_left(dev, is_running(dev->migration->state));
	mutex_unlock(&dev->migration->lock);
	return 0;
}

static const struct vfio_migration_ops migration_ops = {
	.migration_set_state = set_state,
	.migration_get_state = get_state,
	LPNS_VFIO_DATA_SIZE_OP(get_data_size)
};

/* Call this before the tenant's device is registered. */
int lpns_migration_create(struct lpns_tenant *tenant)
{
	struct lpns_migration *migration = kzalloc(sizeof(*migration), GFP_KERNEL);
	struct lpns_vfio *dev = tenant->vfio;

	if (!migration)
		return -ENOMEM;
	dev->migration = migration;
	migration->tenant = tenant;
	mutex_init(&migration->lock);
	migration->state = VFIO_DEVICE_STATE_RUNNING;
	lpns_changes_init(&migration->changes, &tenant->path);
	lpns_shed_init(dev);
	lpns_dirty_init(dev);
	dev->vdev.mig_ops = &migration_ops;
	dev->vdev.migration_flags = VFIO_MIGRATION_STOP_COPY | VFIO_MIGRATION_P2P |
				    VFIO_MIGRATION_PRE_COPY;
	return 0;
}

/* The device is not registered. This may also follow a creation that has failed. */
void lpns_migration_destroy(struct lpns_tenant *tenant)
{
	kfree(tenant->vfio->migration);
}

/*
 * These two go around VFIO_DEVICE_RESET, which also ends any transfer and leads to the state
 * RUNNING. A reset by the guest, through configuration space, is just another thing for a migration
 * to carry.
 */
void lpns_migration_begin_reset(struct lpns_vfio *dev)
{
	mutex_lock(&dev->migration->lock);
	end_session(dev);
}

void lpns_migration_end_reset(struct lpns_vfio *dev)
{
	if (!is_running(dev->migration->state))
		set_running(dev, true);
	dev->migration->state = VFIO_DEVICE_STATE_RUNNING;
	mutex_unlock(&dev->migration->lock);
}

/* The user has closed the device. Powering the controller off will thaw it. */
void lpns_migration_close(struct lpns_vfio *dev)
{
	mutex_lock(&dev->migration->lock);
	end_session(dev);
	dev->migration->state = VFIO_DEVICE_STATE_RUNNING;
	mutex_unlock(&dev->migration->lock);
	lpns_dirty_stop(&dev->vdev);
}
