// SPDX-License-Identifier: GPL-2.0
/*
 * The destination of a migration, which acts on each record as soon as the user has written it.
 *
 * QEMU leaves the state RESUMING only when it starts the guest, which is too late for the source to
 * take over again. So all that can fail, even the last flush, is done in write().
 *
 * A disk says by itself that it is half copied, so that this outlasts a crash of the host. Its
 * first block is overwritten with a mark before any other, and gets its data after all the others.
 */
#include <linux/module.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#include "../lpns.h"
#include "private.h"

/*
 * A half-copied disk may still hold what an earlier tenant left, so it takes no guest's I/O. That
 * outlasts the present guest. Needs the controller's lock.
 */
static void withhold_disks(struct lpns_session *session, bool half_copied)
{
	unsigned long slots = 0;
	u32 slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		slots |= (half_copied && lpns_is_carried(&session->disks[slot], true)) << slot;
	session->dev->ctrl->ns.withheld = slots;
}

/* Make @session->heads durable on the disks, but only after all that has been written so far. */
static int write_heads(struct lpns_session *session)
{
	int err = lpns_session_flush(session);
	unsigned int nr = 0;
	u32 slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		u32 bytes = min_t(u64, lpns_ns_bytes(&session->disks[slot]), LPNS_MARK_BYTES);
		u8 *data = memchr_inv(session->heads[slot], 0, bytes) ? session->heads[slot] : NULL;

		if (bytes && lpns_is_carried(&session->disks[slot], true))
			session->copies[nr++] = (struct lpns_copy){
				slot + 1, data ? LPNS_IO_WRITE : LPNS_IO_ZERO, 0, bytes, data
			};
	}
	return err ?: lpns_session_copy(session, nr) ?: lpns_session_flush(session);
}

/* This comes before each change to the disks, and uses @session->copies. */
static int mark_disks(struct lpns_session *session)
{
	struct lpns_vfio *dev = session->dev;
	u32 slot;
	int err;

	if (session->heads)
		return 0;
	session->heads = __vmalloc(LPNS_MAX_NAMESPACES * LPNS_MARK_BYTES,
				   GFP_KERNEL_ACCOUNT | __GFP_ZERO);
	if (!session->heads)
		return lpns_session_fail(session, -ENOMEM, "the host is short of memory");
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		lpns_mark_format(dev->migration->tenant, session->heads[slot]);

	mutex_lock(dev->lock);
	err = lpns_session_check_disks(session);
	if (!err)
		withhold_disks(session, true);
	mutex_unlock(dev->lock);
	return err ?: write_heads(session);
}

/* Carry out the first @nr of @session->copies, but keep what is for a first block in memory. */
static int receiver_overwrite(struct lpns_session *session, unsigned int nr)
{
	unsigned int left = 0, i;

	for (i = 0; i < nr; i++) {
		struct lpns_copy copy = session->copies[i];

		if (!copy.offset) {
			copy.offset = min_t(u32, copy.bytes, LPNS_MARK_BYTES);
			copy.bytes -= copy.offset;
			memset(session->heads[copy.nsid - 1], 0, LPNS_MARK_BYTES);
			if (copy.data) {
				memcpy(session->heads[copy.nsid - 1], copy.data, copy.offset);
				copy.data += copy.offset;
			}
		}
		if (copy.bytes)
			session->copies[left++] = copy;
	}
	return lpns_session_copy(session, left);
}

static int take_extents(struct lpns_session *session)
{
	struct lpns_record *record = session->record;
	u32 nr = le32_to_cpu(record->header.table_bytes) / sizeof(struct lpns_stream_extent), i;
	u8 *data = record->data;

	if (mark_disks(session))
		return session->error;
	for (i = 0; i < nr; i++) {
		const struct lpns_stream_extent *extent = &record->table.extents[i];

		session->copies[i] = (struct lpns_copy){
			.nsid = extent->nsid,
			.op = extent->zero ? LPNS_IO_ZERO : LPNS_IO_WRITE,
			.offset = le64_to_cpu(extent->offset),
			.bytes = le32_to_cpu(extent->bytes),
			.data = extent->zero ? NULL : data,
		};
		if (!extent->zero)
			data += round_up(session->copies[i].bytes, LPNS_STREAM_BLOCK_BYTES);
	}
	return receiver_overwrite(session, nr);
}

static int compare_sample(struct lpns_session *session, u32 slot, __le32 theirs)
{
	__le32 ours;

	if (lpns_session_sample(session, slot, session->parser.bytes[slot], &ours) ||
	    ours == theirs)
		return session->error;
	return lpns_session_fail(session, -EINVAL,
				 "namespace %u holds other data than the source's; give both the same disk, or if it is writable, set migrate_disks at both ends",
				 slot + 1);
}

/* A disk that the stream does not carry must be the very one that the guest had. */
static int check_same_disk(struct lpns_session *session, u32 slot,
			   const struct lpns_stream_ids *theirs)
{
	const struct lpns_disk_ids *ours = &session->disks[slot].ids;

	if ((ours->lasting && ours->lasting == le64_to_cpu(theirs->lasting)) ||
	    (ours->local && ours->local == le64_to_cpu(theirs->local)) ||
	    READ_ONCE(session->dev->migration->tenant->member.settings.same_disks))
		return 0;
	return lpns_session_fail(session, -EINVAL,
				 "nothing shows that namespace %u is the disk that the source had; if it is, or is an exact copy, set same_disks here%s",
				 slot + 1, session->disks[slot].read_only ? "" :
				 ", and otherwise set migrate_disks at both ends");
}

/* A controller that has not asked for disks takes them only if that destroys nothing. */
static int check_empty(struct lpns_session *session, u32 slot)
{
	u64 size = lpns_ns_bytes(&session->disks[slot]), offset;
	struct lpns_copy *copy = session->copies;
	struct lpns_vfio *dev = session->dev;

	for (offset = 0; offset < size; offset += copy->bytes) {
		*copy = (struct lpns_copy){ slot + 1, LPNS_IO_READ, offset,
					    min_t(u64, size - offset, LPNS_RECORD_DATA_BYTES),
					    session->record->data };
		if (lpns_known_zeroes(dev->migration->tenant, session->generation, copy) ==
		    copy->bytes)
			continue;
		if (lpns_session_copy(session, 1))
			return session->error;
		if (!offset && lpns_is_mark(dev->migration->tenant, copy->data))
			return 0;
		if (memchr_inv(copy->data, 0, copy->bytes))
			return lpns_session_fail(session, -EEXIST,
						 "the stream would overwrite namespace %u, which holds data; to allow that, set migrate_disks here",
						 slot + 1);
	}
	return 0;
}

/* The guest is told of the rest of a disk that is larger here, and must find nothing on it. */
static int zero_rest(struct lpns_session *session, u32 slot, u64 size)
{
	u64 offset = round_down(session->parser.bytes[slot], LPNS_STREAM_BLOCK_BYTES);
	u32 bytes;

	for (; session->parser.bytes[slot] < size && offset < size; offset += bytes) {
		bytes = min_t(u64, size - offset, LPNS_MAX_ZERO_BYTES);
		if (mark_disks(session))
			return session->error;
		session->copies[0] = (struct lpns_copy){ slot + 1, LPNS_IO_ZERO, offset, bytes };
		if (receiver_overwrite(session, 1))
			return session->error;
	}
	return 0;
}

/* An operator who has set migrate_disks here expects the disks, and has forgotten the source. */
static int take_layout(struct lpns_session *session)
{
	const struct lpns_stream_layout *layout = &session->record->table.layout;
	bool asked = READ_ONCE(session->dev->migration->tenant->member.settings.migrate_disks);
	bool with_disks = session->parser.with_disks;
	int err = 0;
	u32 slot;

	if (asked && !with_disks)
		return lpns_session_fail(session, -EINVAL,
					 "migrate_disks is set here, but the stream has no disks; set it at the source, or clear it here");
	for (slot = 0; slot < LPNS_MAX_NAMESPACES && !err; slot++) {
		const struct lpns_ns_info *ns = &session->disks[slot];

		if (lpns_is_carried(ns, with_disks))
			err = asked ? 0 : check_empty(session, slot);
		else if (ns->backing)
			err = check_same_disk(session, slot, &layout->ids[slot]);
		if (!err && ns->read_only)
			err = compare_sample(session, slot, layout->disks[slot].sample);
	}
	for (slot = 0; slot < LPNS_MAX_NAMESPACES && !err; slot++)
		if (lpns_is_carried(&session->disks[slot], with_disks))
			err = zero_rest(session, slot, lpns_ns_bytes(&session->disks[slot]));
	return err;
}

static int receiver_load(struct lpns_session *session, const struct lpns_stream_state *state)
{
	u32 nr_aside = le32_to_cpu(session->record->header.data_bytes) /
		       sizeof(struct lpns_saved_command), slot;
	struct lpns_vfio *dev = session->dev;
	struct lpns_config config = dev->config;
	const char *part = "registers";
	int err = -EINVAL;
	u32 offset;

	/* This takes only the bits that a guest could have written. */
	for (offset = 0; offset < sizeof(state->config); offset++)
		lpns_config_write(&config, offset, state->config[offset]);
	if (lpns_config_bus_master(&config) == !!state->snapshot.regs.bus_master)
		err = lpns_nvme_load(dev->ctrl, &state->snapshot, (void *)session->record->data,
				     nr_aside, &part);
	if (err == -ENOMEM)
		return lpns_session_fail(session, err, "the host is short of memory");
	if (err)
		return lpns_session_fail(session, err,
					 "the stream is damaged: no controller can have its %s",
					 part);
	dev->config = config;
	if (session->parser.with_disks)
		withhold_disks(session, false);
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		if (session->parser.bytes[slot] != lpns_ns_bytes(&session->disks[slot]))
			lpns_nvme_resize_ns(dev->ctrl, slot + 1, session->disks[slot].blocks);
	return 0;
}

/* The guest may have flushed any of what has been copied, so it must be durable here too. */
static int take_state(struct lpns_session *session)
{
	const struct lpns_saved_regs *regs = &session->record->table.state.snapshot.regs;
	struct lpns_vfio *dev = session->dev;
	struct lpns_tenant *tenant = dev->migration->tenant;
	bool with_disks = session->parser.with_disks;
	int err = session->heads ? write_heads(session) : 0;
	u32 slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES && !with_disks && !err; slot++)
		if (!session->disks[slot].read_only)
			err = compare_sample(session, slot,
					     session->record->table.state.samples[slot]);
	if (err)
		return err;
	mutex_lock(dev->lock);
	err = lpns_session_check_disks(session) ?:
	      receiver_load(session, &session->record->table.state);
	mutex_unlock(dev->lock);
	if (err)
		return err;
	/* The operator has vouched for the disks as they were for this stream. */
	WRITE_ONCE(tenant->member.settings.same_disks, 0);
	lpns_qos_set_adopt_sizes(&tenant->pool->qos_sets, &tenant->member.qos,
				 le32_to_cpu(regs->io_entries), le32_to_cpu(regs->xfer_bytes));
	return 0;
}

/* Take some of the @count bytes at @buf. Returns how many, or an errno. */
static ssize_t receiver_take(struct lpns_session *session, const char __user *buf, size_t count)
{
	struct lpns_parser *parser = &session->parser;
	void *to;
	u32 bytes = min_t(size_t, lpns_parser_room(parser, &to), count);
	int ret;

	if (!bytes)
		return lpns_session_fail(session, -EINVAL,
					 "the stream is damaged: it goes on after its end");
	if (copy_from_user(to, buf, bytes))
		return -EFAULT;
	atomic64_add(bytes, &session->dev->migration->bytes);
	ret = lpns_parser_took(parser, bytes);
	if (ret < 0)
		return lpns_session_fail(session, ret, "%s", parser->why);
	if (ret == LPNS_RECORD_LAYOUT)
		return take_layout(session) ?: (ssize_t)bytes;
	if (ret == LPNS_RECORD_EXTENTS)
		return take_extents(session) ?: (ssize_t)bytes;
	if (ret == LPNS_RECORD_STATE)
		return take_state(session) ?: (ssize_t)bytes;
	return bytes;
}

static ssize_t receive_write(struct file *file, const char __user *buf, size_t count, loff_t *pos)
{
	struct lpns_session *session = file->private_data;
	ssize_t ret = lpns_session_lock(session);
	size_t done;

	if (ret)
		return ret;
	for (done = 0; done < count; done += ret) {
		ret = receiver_take(session, buf + done, count - done);
		if (ret < 0)
			break;
	}
	mutex_unlock(&session->lock);
	return ret < 0 && (ret != -EFAULT || !done) ? ret : done;
}

static const struct file_operations receive_fops = {
	.owner = THIS_MODULE,
	.write = receive_write,
	.release = lpns_session_release,
};

/* Returns the file that takes the stream, or an ERR_PTR. */
struct file *lpns_receive_open(struct lpns_vfio *dev)
{
	struct file *file = lpns_session_open(dev, &receive_fops, O_WRONLY);
	struct lpns_session *session;

	if (IS_ERR(file))
		return file;
	session = file->private_data;
	session->parser.disks = session->disks;
	session->parser.io_queues = dev->vectors - 1;
	session->parser.record = session->record;
	return file;
}

/*
 * Returns 0 if a whole stream has been taken, and otherwise an errno whose cause has been logged.
 */
int lpns_receive_result(struct file *file)
{
	struct lpns_session *session = file->private_data;
	int err;

	mutex_lock(&session->lock);
	if (!session->error && session->parser.part != LPNS_PART_NONE)
		lpns_session_fail(session, -EINVAL, "the stream ends early, in record %llu",
				  session->parser.records + 1);
	err = session->error;
	mutex_unlock(&session->lock);
	return err;
}
