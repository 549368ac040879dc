// SPDX-License-Identifier: GPL-2.0
/*
 * The source of a migration, which makes the stream one record at a time as the user reads it.
 *
 * While the guest runs, the search for unsent blocks goes round and round the namespaces. Once it
 * has been stopped, whatever is unsent follows, and then the controller's state. Nothing here
 * changes the controller or its disks, so a migration can be given up at any point.
 */
#include <linux/module.h>
#include <linux/uaccess.h>

#include "../lpns.h"
#include "../vfio/private.h"
#include "private.h"

#define BLOCK_BYTES	LPNS_STREAM_BLOCK_BYTES
#define DATA_BLOCKS	(LPNS_RECORD_DATA_BYTES / BLOCK_BYTES)

/* Each block that is read can turn out to need an extent of its own. This leaves room for that. */
#define MAX_COPIES	(LPNS_MAX_EXTENTS - DATA_BLOCKS)

/* The destination may have to write zeroes as data, so a record stands for no more than this. */
#define MAX_ZERO_BLOCKS	(LPNS_MAX_ZERO_BYTES / BLOCK_BYTES)

/*
 * QEMU sends the guest's memory and reads a record by turns, in one thread, and gives the memory
 * 50 ms. So records shrink if the throttle makes them take longer than that.
 */
#define RECORD_NS	(50 * NSEC_PER_MSEC)
#define READ_BLOCKS	8

static const struct lpns_preamble preamble = {
	.magic = LPNS_STREAM_MAGIC,
	.version = cpu_to_le32(LPNS_STREAM_VERSION),
};

static void sender_seal(struct lpns_session *session, enum lpns_record_type type, u32 table_bytes,
			u32 data_bytes)
{
	struct lpns_sender *sender = &session->sender;
	struct lpns_record *record = session->record;

	record->header.type = cpu_to_le32(type);
	record->header.table_bytes = cpu_to_le32(table_bytes);
	record->header.data_bytes = cpu_to_le32(data_bytes);
	sender->crc = lpns_record_crc(record, sender->crc);
	record->header.crc = cpu_to_le32(sender->crc);
	sender->parts[LPNS_PART_HEADER] = (struct kvec){ &record->header, sizeof(record->header) };
	sender->parts[LPNS_PART_TABLE] = (struct kvec){ &record->table, table_bytes };
	sender->parts[LPNS_PART_DATA] = (struct kvec){ record->data, data_bytes };
}

static int sender_sample(struct lpns_session *session, u32 slot, __le32 *crc)
{
	return lpns_session_sample(session, slot, lpns_ns_bytes(&session->disks[slot]), crc);
}

/* With the disks, a flush goes through the poller first, which then tracks every later write. */
static int make_layout(struct lpns_session *session)
{
	struct lpns_stream_layout *layout = &session->record->table.layout;
	struct lpns_sender *sender = &session->sender;
	u32 slot;

	if (sender->with_disks && lpns_session_flush(session))
		return session->error;
	layout->with_disks = cpu_to_le32(sender->with_disks);
	layout->io_queues = cpu_to_le32(session->dev->vectors - 1);
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		struct lpns_stream_disk *disk = &layout->disks[slot];

		disk->blocks = cpu_to_le64(session->disks[slot].blocks);
		disk->block_shift = session->disks[slot].block_shift;
		disk->read_only = session->disks[slot].read_only;
		layout->ids[slot].lasting = cpu_to_le64(session->disks[slot].ids.lasting);
		layout->ids[slot].local = cpu_to_le64(session->disks[slot].ids.local);
		if (disk->read_only && sender_sample(session, slot, &disk->sample))
			return session->error;
	}
	sender->parts[LPNS_PART_PREAMBLE] = (struct kvec){ (void *)&preamble, sizeof(preamble) };
	sender_seal(session, LPNS_RECORD_LAYOUT, sizeof(*layout), 0);
	sender->started = true;
	return 0;
}

/*
 * Take the next unsent blocks, and make @copy a read of them into @data, which has @room blocks. If
 * they are known to be zero, the read gets no data. Returns false at the end of a namespace.
 */
static bool take_next(struct lpns_session *session, struct lpns_copy *copy, u8 *data,
		      unsigned long room)
{
	struct lpns_sender *sender = &session->sender;
	struct lpns_vfio *dev = session->dev;
	u64 size = lpns_ns_bytes(&session->disks[sender->slot]);
	unsigned long taken, used;

	taken = lpns_changes_take(&dev->migration->changes, sender->slot, &sender->block,
				  MAX_ZERO_BLOCKS);
	if (!taken)
		return false;
	*copy = (struct lpns_copy){ sender->slot + 1, LPNS_IO_READ, sender->block * BLOCK_BYTES };
	copy->bytes = min_t(u64, taken * BLOCK_BYTES, size - copy->offset);
	used = lpns_known_zeroes(dev->migration->tenant, session->generation, copy) / BLOCK_BYTES;
	if (!used) {
		copy->data = data;
		used = min(taken, room);
	}
	copy->bytes = min_t(u64, copy->bytes, used * BLOCK_BYTES);
	sender->block += used;
	sender->first_pass_bytes -= min_t(u64, sender->first_pass_bytes, copy->bytes);
	lpns_changes_put_back(&dev->migration->changes, sender->slot, sender->block, taken - used);
	return true;
}

/*
 * Fill @session->copies for one record, and return how many there are. A record ends where the
 * search wraps round, so it never has a block twice.
 */
static unsigned int sender_plan(struct lpns_session *session)
{
	struct lpns_sender *sender = &session->sender;
	unsigned long room = min(sender->reads * READ_BLOCKS, DATA_BLOCKS);
	unsigned long data_blocks = 0, zero_blocks = 0;
	unsigned int nr = 0;

	while (nr < sender->reads && data_blocks < room && zero_blocks < MAX_ZERO_BLOCKS) {
		struct lpns_copy *copy = &session->copies[nr];

		if (!take_next(session, copy, session->record->data + data_blocks * BLOCK_BYTES,
			       room - data_blocks)) {
			sender->block = 0;
			sender->slot = (sender->slot + 1) % LPNS_MAX_NAMESPACES;
			sender->wrapped |= !sender->slot;
			if (!sender->slot && nr)
				break;
			continue;
		}
		nr++;
		if (copy->data)
			data_blocks += DIV_ROUND_UP(copy->bytes, BLOCK_BYTES);
		else
			zero_blocks += copy->bytes / BLOCK_BYTES;
	}
	return nr;
}

/* Append an extent to the @nr in @extents, or lengthen the last. Returns how many there are now. */
static unsigned int add_extent(struct lpns_stream_extent *extents, unsigned int nr, u32 nsid,
			       u64 offset, u32 bytes, bool zero)
{
	struct lpns_stream_extent *last = nr ? &extents[nr - 1] : NULL;

	if (last && last->nsid == nsid && last->zero == zero &&
	    le64_to_cpu(last->offset) + le32_to_cpu(last->bytes) == offset &&
	    le32_to_cpu(last->bytes) + bytes <= LPNS_MAX_ZERO_BYTES) {
		le32_add_cpu(&last->bytes, bytes);
		return nr;
	}
	extents[nr] = (struct lpns_stream_extent){
		.offset = cpu_to_le64(offset),
		.bytes = cpu_to_le32(bytes),
		.nsid = nsid,
		.zero = zero,
	};
	return nr + 1;
}

/* Turn the first @nr_copies into a record, leaving out the blocks that were read as zeroes. */
static void sender_pack(struct lpns_session *session, unsigned int nr_copies)
{
	struct lpns_stream_extent *extents = session->record->table.extents;
	u8 *end = session->record->data;
	const struct lpns_copy *copy;
	unsigned int nr = 0;
	u32 done;

	for (copy = session->copies; copy < session->copies + nr_copies; copy++) {
		if (!copy->data) {
			nr = add_extent(extents, nr, copy->nsid, copy->offset, copy->bytes, true);
			continue;
		}
		for (done = 0; done < copy->bytes; done += BLOCK_BYTES) {
			u32 bytes = min(copy->bytes - done, BLOCK_BYTES);
			bool zero = !memchr_inv(copy->data + done, 0, bytes);

			nr = add_extent(extents, nr, copy->nsid, copy->offset + done, bytes, zero);
			if (zero)
				continue;
			if (end != copy->data + done)
				memcpy(end, copy->data + done, bytes);
			memset(end + bytes, 0, BLOCK_BYTES - bytes);
			end += BLOCK_BYTES;
		}
	}
	sender_seal(session, LPNS_RECORD_EXTENTS, nr * sizeof(*extents),
		    end - session->record->data);
}

static int make_extents(struct lpns_session *session)
{
	struct lpns_sender *sender = &session->sender;
	unsigned int nr = sender_plan(session);
	u64 start_ns = ktime_get_ns();

	if (lpns_session_copy(session, nr))
		return session->error;
	if (!sender->stopped && ktime_get_ns() - start_ns > RECORD_NS)
		sender->reads = max(min(sender->reads, DATA_BLOCKS / READ_BLOCKS) / 2, 1U);
	else
		sender->reads = min(2 * sender->reads, MAX_COPIES);
	sender_pack(session, nr);
	return 0;
}

/* The destination may write to the same disks from now on, and no backup here would see that. */
static void hand_disks_over(struct lpns_session *session)
{
	struct lpns_migration *migration = session->dev->migration;
	struct lpns_tenant *tenant = migration->tenant;
	u32 slot;

	mutex_lock(&tenant->lock);
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		if (!tenant->namespaces[slot] || session->disks[slot].read_only)
			continue;
		migration->handovers[slot]++;
		lpns_deltas_forget(tenant->namespaces[slot]);
	}
	mutex_unlock(&tenant->lock);
}

/*
 * A destination that has the same disks may reach them through another cache, so they are flushed.
 */
static int make_state(struct lpns_session *session)
{
	struct lpns_stream_state *state = &session->record->table.state;
	bool with_disks = session->sender.with_disks;
	struct lpns_vfio *dev = session->dev;
	int err = with_disks ? 0 : lpns_session_flush(session);
	u32 slot, nr_aside;

	memset(state->samples, 0, sizeof(state->samples));
	for (slot = 0; slot < LPNS_MAX_NAMESPACES && !with_disks && !err; slot++)
		if (!session->disks[slot].read_only)
			err = sender_sample(session, slot, &state->samples[slot]);
	if (err)
		return err;
	mutex_lock(dev->lock);
	err = lpns_session_check_disks(session);
	memcpy(state->config, dev->config.bytes, sizeof(state->config));
	nr_aside = lpns_nvme_save(dev->ctrl, &state->snapshot, (void *)session->record->data);
	mutex_unlock(dev->lock);
	if (!err && !with_disks)
		hand_disks_over(session);
	if (!err)
		sender_seal(session, LPNS_RECORD_STATE,
			    lpns_stream_state_bytes(le32_to_cpu(state->snapshot.nr_commands)),
			    nr_aside * sizeof(struct lpns_saved_command));
	WRITE_ONCE(session->sender.finished, true);
	return err;
}

static u64 unread_bytes(const struct lpns_sender *sender)
{
	u64 bytes = 0;
	int part;

	for (part = 0; part < ARRAY_SIZE(sender->parts); part++)
		bytes += sender->parts[part].iov_len;
	return bytes;
}

/*
 * Make the next record, unless the stream has ended. Returns -ENOMSG if there is none for now.
 *
 * QEMU takes the bytes that it reads off its estimate of what is left, and asks again only when
 * that is small or after -ENOMSG. Zeroes take no bytes, so beside a guest that always has something
 * unsent, a sparse disk would keep the estimate large for good. So each pass ends with -ENOMSG.
 */
static int sender_refill(struct lpns_session *session)
{
	struct lpns_sender *sender = &session->sender;
	bool wrapped = sender->wrapped;

	if (!sender->started)
		return make_layout(session);
	sender->first_pass = sender->first_pass_bytes;
	sender->wrapped = false;
	if (sender->finished)
		return 0;
	if (lpns_changes_bytes(&session->dev->migration->changes) && (sender->stopped || !wrapped))
		return make_extents(session);
	return sender->stopped ? make_state(session) : -ENOMSG;
}

static ssize_t hand_out(struct lpns_session *session, char __user *buf, size_t count)
{
	struct lpns_migration *migration = session->dev->migration;
	struct lpns_sender *sender = &session->sender;
	struct kvec *part;
	size_t done = 0;

	for (part = sender->parts; part < sender->parts + ARRAY_SIZE(sender->parts); part++) {
		size_t bytes = min(part->iov_len, count - done);

		if (bytes && copy_to_user(buf + done, part->iov_base, bytes))
			return done ?: -EFAULT;
		part->iov_base += bytes;
		part->iov_len -= bytes;
		done += bytes;
		atomic64_add(bytes, &migration->bytes);
		if (sender->stopped)
			atomic64_add(bytes, &migration->stopped_bytes);
	}
	return done;
}

static ssize_t send_read(struct file *file, char __user *buf, size_t count, loff_t *pos)
{
	struct lpns_session *session = file->private_data;
	ssize_t ret = lpns_session_lock(session);

	if (ret)
		return ret;
	ret = (unread_bytes(&session->sender) ? 0 : sender_refill(session)) ?:
	      hand_out(session, buf, count);
	mutex_unlock(&session->lock);
	return ret;
}

static long send_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	struct lpns_session *session = file->private_data;
	struct lpns_sender *sender = &session->sender;
	struct vfio_precopy_info info;
	int err;

	if (cmd != VFIO_MIG_GET_PRECOPY_INFO)
		return -ENOTTY;
	err = lpns_vfio_copy_arg(&info, (void __user *)arg,
				 offsetofend(typeof(info), dirty_bytes)) ?:
	      lpns_session_lock(session);
	if (err)
		return err;
	err = sender->stopped ? -EINVAL : 0;
	info.flags = 0;
	info.initial_bytes = sender->first_pass_bytes;
	info.dirty_bytes = lpns_changes_bytes(&session->dev->migration->changes) -
			   info.initial_bytes;
	if (!sender->started)
		info.initial_bytes += sizeof(struct lpns_stream_layout);
	else if (sender->first_pass)
		info.initial_bytes += unread_bytes(sender);
	else
		info.dirty_bytes += unread_bytes(sender);
	mutex_unlock(&session->lock);
	if (!err && copy_to_user((void __user *)arg, &info, offsetofend(typeof(info), dirty_bytes)))
		return -EFAULT;
	return err;
}

static const struct file_operations send_fops = {
	.owner = THIS_MODULE,
	.read = send_read,
	.unlocked_ioctl = send_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.release = lpns_session_release,
};

static u64 carried_bytes(const struct lpns_ns_info *ns)
{
	return lpns_is_carried(ns, true) ? lpns_ns_bytes(ns) : 0;
}

static int track_changes(struct lpns_session *session)
{
	struct lpns_vfio *dev = session->dev;
	u32 slot;

	if (lpns_changes_start(&dev->migration->changes, session->disks))
		return lpns_session_fail(session, -ENOMEM,
					 "there is too little memory to track the guest's writes");
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		session->sender.first_pass_bytes += carried_bytes(&session->disks[slot]);
	return 0;
}

/* The destination of a failed migration must not pass its disks on as if they were whole. */
static int check_whole(struct lpns_session *session)
{
	struct lpns_vfio *dev = session->dev;
	bool half_copied;

	mutex_lock(dev->lock);
	half_copied = dev->ctrl->ns.withheld;
	mutex_unlock(dev->lock);
	return half_copied ? lpns_session_fail(session, -EIO, "the disks are only half copied") : 0;
}

/* Returns the file that gives the stream, or an ERR_PTR. */
struct file *lpns_send_open(struct lpns_vfio *dev)
{
	struct file *file = lpns_session_open(dev, &send_fops, O_RDONLY);
	struct lpns_session *session;
	int err;

	if (IS_ERR(file))
		return file;
	session = file->private_data;
	session->sender.with_disks =
		READ_ONCE(dev->migration->tenant->member.settings.migrate_disks);
	session->sender.first_pass = true;
	session->sender.reads = MAX_COPIES;
	err = check_whole(session) ?: session->sender.with_disks ? track_changes(session) : 0;
	if (!err)
		return file;
	lpns_session_end(file);
	return ERR_PTR(err);
}

/* The controller is frozen, and stays so until the stream has been read to its end. */
void lpns_send_finish(struct file *file)
{
	struct lpns_session *session = file->private_data;

	mutex_lock(&session->lock);
	session->sender.stopped = true;
	mutex_unlock(&session->lock);
}

bool lpns_send_is_finished(struct file *file)
{
	struct lpns_session *session = file->private_data;

	return READ_ONCE(session->sender.finished);
}

/* The session is about to be ended. Say so in the log if its stream has not been finished. */
void lpns_send_give_up(struct file *file)
{
	struct lpns_session *session = file->private_data;

	if (!lpns_send_is_finished(file))
		pr_info_ratelimited("%s: a migration from here has been given up, by a cancellation, a failure, a reboot of the guest, or its pausing and going on\n",
				    lpns_who(session->dev->vdev.dev));
}

/*
 * Returns about how much would have to be sent if the @running guest were stopped now. QEMU does
 * not read from a stopped device before it expects that to be quick, and would wait for ever for
 * the disks to shrink. A guest that is stopped already has no downtime to lose, so they are left
 * out. So they are after a reset, which makes the device run although QEMU's guest may be paused.
 */
u64 lpns_send_bytes_left(struct lpns_vfio *dev, bool running)
{
	u64 bytes = sizeof(struct lpns_stream_state);
	u32 nsid;

	if (!running)
		return bytes;
	if (dev->migration->file ||
	    !READ_ONCE(dev->migration->tenant->member.settings.migrate_disks))
		return bytes + lpns_changes_bytes(&dev->migration->changes);
	mutex_lock(dev->lock);
	for (nsid = 1; nsid <= LPNS_MAX_NAMESPACES && dev->ctrl->state != LPNS_DISABLED; nsid++)
		bytes += carried_bytes(lpns_nvme_ns(dev->ctrl, nsid));
	mutex_unlock(dev->lock);
	return bytes;
}
