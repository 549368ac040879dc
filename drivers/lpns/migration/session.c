// SPDX-License-Identifier: GPL-2.0
/*
 * What the two ends of a migration have in common: the file through which the stream goes, and I/O
 * on the namespaces. The user can keep the file for longer than the transfer, and than the device.
 */
#include <linux/anon_inodes.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "../lpns.h"
#include "private.h"

static void free_session(struct lpns_session *session)
{
	vfree(session->record);
	vfree(session->heads);
	mutex_destroy(&session->lock);
	kvfree(session);
}

/* Returns a new file whose private data is a session, or an ERR_PTR. */
struct file *lpns_session_open(struct lpns_vfio *dev, const struct file_operations *fops, int flags)
{
	struct lpns_session *session = kvzalloc(sizeof(*session), GFP_KERNEL_ACCOUNT);
	struct file *file = ERR_PTR(-ENOMEM);
	u32 slot;

	if (!session)
		return file;
	mutex_init(&session->lock);
	session->dev = dev;
	session->record = __vmalloc(sizeof(*session->record), GFP_KERNEL_ACCOUNT | __GFP_ZERO);
	if (session->record)
		file = anon_inode_getfile("[lpns-migration]", fops, session, flags);
	if (IS_ERR(file)) {
		free_session(session);
		return file;
	}
	stream_open(file_inode(file), file);

	mutex_lock(dev->lock);
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		session->disks[slot] = *lpns_nvme_ns(dev->ctrl, slot + 1);
	session->generation = lpns_nvme_ns_generation(dev->ctrl);
	mutex_unlock(dev->lock);
	atomic64_set(&dev->migration->bytes, 0);
	atomic64_set(&dev->migration->stopped_bytes, 0);
	return file;
}

/* Cut the file off from the device, and drop the device's reference to it. */
void lpns_session_end(struct file *file)
{
	struct lpns_session *session = file->private_data;

	WRITE_ONCE(session->ending, true);
	mutex_lock(&session->lock);
	lpns_changes_stop(&session->dev->migration->changes);
	session->dev = NULL;
	session->error = -ENODEV;
	vfree(session->record);
	session->record = NULL;
	mutex_unlock(&session->lock);
	fput(file);
}

int lpns_session_release(struct inode *inode, struct file *file)
{
	free_session(file->private_data);
	return 0;
}

/* Take the lock, unless the session has failed or ended, or the caller is killed. */
int lpns_session_lock(struct lpns_session *session)
{
	int err = mutex_lock_killable(&session->lock);

	if (err)
		return err;
	err = session->error;
	if (err)
		mutex_unlock(&session->lock);
	return err;
}

static int fail_for_change(struct lpns_session *session)
{
	return lpns_session_fail(session, -ESTALE,
				 "a namespace was added, removed or resized meanwhile; start it again");
}

/* The caller also holds the controller's lock. */
int lpns_session_check_disks(struct lpns_session *session)
{
	if (lpns_nvme_ns_generation(session->dev->ctrl) != session->generation)
		return fail_for_change(session);
	return 0;
}

/* Carry out the first @nr of @session->copies, all at once. */
int lpns_session_copy(struct lpns_session *session, unsigned int nr)
{
	struct lpns_vfio *dev = session->dev;
	int err = lpns_copy(dev->migration->tenant, session->generation, session->copies, nr,
			    &session->ending);

	if (err == -ESTALE)
		return fail_for_change(session);
	if (err == -EINTR)
		session->error = err;
	else if (err)
		lpns_session_fail(session, err, "a disk cannot be %s: %pe",
				  session->copies->op == LPNS_IO_READ ? "read" : "written",
				  ERR_PTR(err));
	return err;
}

/* Make all that has been written to the namespaces durable. */
int lpns_session_flush(struct lpns_session *session)
{
	unsigned int nr = 0;
	u32 slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		if (lpns_is_carried(&session->disks[slot], true))
			session->copies[nr++] = (struct lpns_copy){ slot + 1, LPNS_IO_FLUSH };
	return lpns_session_copy(session, nr);
}

/* Take the sample of the namespace in @slot, which has @size bytes at the source. */
int lpns_session_sample(struct lpns_session *session, u32 slot, u64 size, __le32 *sample)
{
	u32 bytes = min_t(u64, size, LPNS_SAMPLE_BYTES);
	u8 *data = session->record->sampled;

	session->copies[0] = (struct lpns_copy){ slot + 1, LPNS_IO_READ, 0, bytes, data };
	if (bytes && lpns_session_copy(session, 1))
		return session->error;
	*sample = cpu_to_le32(~crc32_le(~0U, data, bytes));
	return 0;
}
