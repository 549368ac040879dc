// SPDX-License-Identifier: GPL-2.0
/*
 * Carries out the I/O of a migration, a backup or a restore on a tenant's namespaces, in the thread
 * that asks for it. Each I/O is admitted by core/own_io.c, and is then handed to the tenant's
 * poller, so it takes the same way to a device or a volume as the guest's own.
 *
 * The tenant's lock is held meanwhile, which keeps the namespaces and the data path in place.
 */
#include <linux/sched/signal.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "../core/namespace.h"
#include "../core/tenant.h"
#include "../host/multistep.h"
#include "private.h"

/* The throttle admits a transfer whole, so it must be small enough for a narrow window. */
#define TRANSFER_BYTES	SZ_32K
#define ZERO_BYTES	SZ_8M
#define DEPTH		16
#define SCRATCH_BYTES	(DEPTH * TRANSFER_BYTES)

/* A copy that has fallen behind its least rate makes up for no more than this. */
#define CATCH_UP_NS	(100 * NSEC_PER_MSEC)

/**
 * struct copy_io - one I/O in flight
 * @background_io: the I/O as the poller takes it
 * @vecs: the pages of its data
 * @busy: it has been sent, and has not been waited for
 */
struct copy_io {
	struct lpns_background_io background_io;
	struct bio_vec vecs[TRANSFER_BYTES / PAGE_SIZE];
	bool busy;
};

/**
 * struct copier - one call of lpns_copy()
 * @tenant: the tenant whose namespaces it is on
 * @stop: set if it is to be given up
 * @scratch: %SCRATCH_BYTES from vmalloc(), or NULL until they are needed
 * @sent: counts the I/Os so far, which take turns among @ios
 * @ios: those I/Os
 */
struct copier {
	struct lpns_tenant *tenant;
	const bool *stop;
	u8 *scratch;
	unsigned int sent;
	struct copy_io ios[DEPTH];
};

static bool copy_is_current(struct lpns_tenant *tenant, u64 generation)
{
	bool same;

	lockdep_assert_held(&tenant->lock);

	mutex_lock(tenant->path.lock);
	same = lpns_nvme_ns_generation(tenant->path.ctrl) == generation;
	mutex_unlock(tenant->path.lock);
	return same;
}

static struct lpns_backing *copy_backing(struct lpns_tenant *tenant, const struct lpns_copy *copy)
{
	return &tenant->namespaces[copy->nsid - 1]->backing;
}

/* Returns how many of the @bytes from @offset on are zero for sure, in whole pages. */
u32 lpns_unmapped_bytes(const struct lpns_backing *backing, u64 offset, u32 bytes)
{
	return lpns_is_volume(backing) ? lpns_volume_unmapped_bytes(backing, offset, bytes) : 0;
}

/* The same for the range of @copy. Returns 0 if the namespaces have changed since @generation. */
u32 lpns_known_zeroes(struct lpns_tenant *tenant, u64 generation, const struct lpns_copy *copy)
{
	u32 bytes = 0;

	mutex_lock(&tenant->lock);
	if (copy_is_current(tenant, generation))
		bytes = lpns_unmapped_bytes(copy_backing(tenant, copy), copy->offset, copy->bytes);
	mutex_unlock(&tenant->lock);
	return bytes;
}

static int copier_finish(struct copy_io *copy_io)
{
	if (!copy_io->busy)
		return 0;
	copy_io->busy = false;
	/* The wait is an idle one, so that a stalled SSD is not reported as a hung task. */
	wait_for_completion_state(&copy_io->background_io.ended, TASK_IDLE);
	return copy_io->background_io.io.error;
}

static int finish_all(struct copier *copier)
{
	int err = 0, i;

	for (i = 0; i < DEPTH; i++)
		err = copier_finish(&copier->ios[i]) ?: err;
	return err;
}

/* Wait until the throttle admits an I/O, or until waiting would break the tenant's least rate. */
static int copier_admit(struct copier *copier, struct lpns_transfer *transfer, enum lpns_io_op op,
			int bytes)
{
	struct lpns_tenant *tenant = copier->tenant;
	u32 rate = READ_ONCE(tenant->member.settings.migrate_min_bps);
	u64 *due_ns = &tenant->vfio->migration->copy_due_ns;
	u64 now_ns, worth_ns;

	bytes = lpns_own_io_admit(&tenant->pool->own_io, transfer,
				  op == LPNS_IO_READ ? LPNS_JOB_READ :
				  op == LPNS_IO_FLUSH ? LPNS_JOB_FLUSH : LPNS_JOB_WRITE, bytes,
				  rate ? *due_ns : U64_MAX, copier->stop);
	if (rate && bytes > 0) {
		now_ns = ktime_get_ns();
		worth_ns = div_u64((u64)bytes * NSEC_PER_SEC, rate);
		*due_ns = clamp(*due_ns, now_ns - CATCH_UP_NS, now_ns) + worth_ns;
	}
	return bytes;
}

static void attach_data(struct copy_io *copy_io, u8 *data)
{
	struct lpns_io *io = &copy_io->background_io.io;
	u32 done;

	/* Some devices complete a read without filling the buffer. */
	if (io->op == LPNS_IO_READ)
		memset(data, 0, io->bytes);
	io->vecs = copy_io->vecs;
	for (done = 0; done < io->bytes; done += PAGE_SIZE)
		io->vecs[io->nr++] = (struct bio_vec){
			.bv_page = vmalloc_to_page(data + done),
			.bv_len = min_t(u32, io->bytes - done, PAGE_SIZE),
		};
}

/* Send the part of @copy that begins @done bytes into it. Returns its length, or an errno. */
static int copier_send(struct copier *copier, struct copy_io *copy_io, struct lpns_backing *backing,
		       const struct lpns_copy *copy, u32 done)
{
	struct lpns_transfer *transfer = &copy_io->background_io.transfer;
	struct lpns_io *io = &copy_io->background_io.io;
	int bytes;

	*io = (struct lpns_io){
		.backing = backing,
		.op = copy->op,
		.sector = (copy->offset + done) >> LPNS_SECTOR_SHIFT,
		.may_unmap = true,
	};
	transfer->offloaded = io->op == LPNS_IO_ZERO && lpns_io_is_offloaded(io);
	bytes = min_t(u32, copy->bytes - done, transfer->offloaded ? ZERO_BYTES : TRANSFER_BYTES);
	/* Zeroing a volume only changes its map. */
	if (io->op != LPNS_IO_ZERO || !backing->volume)
		bytes = copier_admit(copier, transfer, io->op, bytes);
	if (bytes < 0)
		return bytes;
	io->bytes = bytes;
	if (copy->data)
		attach_data(copy_io, copy->data + done);
	copy_io->busy = true;
	lpns_datapath_send(&copier->tenant->path, &copy_io->background_io);
	return bytes;
}

static int send_all(struct copier *copier, struct lpns_backing *backing,
		    const struct lpns_copy *copy)
{
	u32 done = 0;

	do {
		struct copy_io *copy_io = &copier->ios[copier->sent++ % DEPTH];
		int ret = copier_finish(copy_io);

		if (!ret && (fatal_signal_pending(current) || READ_ONCE(*copier->stop)))
			ret = -EINTR;
		ret = ret ?: copier_send(copier, copy_io, backing, copy, done);
		if (ret < 0)
			return ret;
		done += ret;
	} while (done < copy->bytes);
	return 0;
}

/* Zero the parts of @read's range in which it finds data. What cannot be read is zeroed too. */
static int zero_where_data_is(struct copier *copier, struct lpns_backing *backing,
			      const struct lpns_copy *read)
{
	struct lpns_copy zero = { .nsid = read->nsid, .op = LPNS_IO_ZERO };
	int err = finish_all(copier), unread;
	u32 done;

	if (err)
		return err;
	unread = send_all(copier, backing, read);
	unread = finish_all(copier) ?: unread;
	for (done = 0; done < read->bytes && !err; done += zero.bytes) {
		zero.offset = read->offset + done;
		zero.bytes = min_t(u32, read->bytes - done, TRANSFER_BYTES);
		if (unread || memchr_inv(read->data + done, 0, zero.bytes))
			err = send_all(copier, backing, &zero);
	}
	return err;
}

/* Writing zeroes as data would make a thin volume allocate them, so what is zero is left alone. */
static int zero_sparingly(struct copier *copier, struct lpns_backing *backing,
			  const struct lpns_copy *copy)
{
	struct lpns_copy read = { .nsid = copy->nsid, .op = LPNS_IO_READ };
	int err = 0;
	u32 done;

	copier->scratch = copier->scratch ?: __vmalloc(SCRATCH_BYTES, GFP_KERNEL_ACCOUNT);
	if (!copier->scratch)
		return -ENOMEM;
	read.data = copier->scratch;
	for (done = 0; done < copy->bytes && !err; done += read.bytes) {
		read.offset = copy->offset + done;
		read.bytes = min_t(u32, copy->bytes - done, SCRATCH_BYTES);
		err = zero_where_data_is(copier, backing, &read);
	}
	return err;
}

static bool needs_io(const struct lpns_backing *backing, const struct lpns_copy *copy)
{
	if (copy->op == LPNS_IO_ZERO)
		return lpns_unmapped_bytes(backing, copy->offset, copy->bytes) < copy->bytes;
	return copy->op != LPNS_IO_READ || copy->data;
}

/*
 * Carry out @nr @copies in any order, and sleep until all have ended. Returns 0, the errno of a
 * failed one, or -EINTR if the caller is killed or *@stop is set.
 */
int lpns_copy_locked(struct lpns_tenant *tenant, const struct lpns_copy *copies, unsigned int nr,
		     const bool *stop)
{
	struct copier *copier = kvzalloc(sizeof(*copier), GFP_KERNEL_ACCOUNT);
	const struct lpns_copy *copy;
	int err = 0;

	lockdep_assert_held(&tenant->lock);

	if (!copier)
		return -ENOMEM;
	copier->tenant = tenant;
	copier->stop = stop;
	for (copy = copies; copy < copies + nr && !err; copy++) {
		struct lpns_backing *backing = copy_backing(tenant, copy);

		if (copy->op == LPNS_IO_ZERO && !lpns_backing_can_zero(backing))
			err = zero_sparingly(copier, backing, copy);
		else if (needs_io(backing, copy))
			err = send_all(copier, backing, copy);
	}
	err = finish_all(copier) ?: err;
	vfree(copier->scratch);
	kvfree(copier);
	return err;
}

/* The same, but returns -ESTALE if the namespaces have changed since @generation. */
int lpns_copy(struct lpns_tenant *tenant, u64 generation, const struct lpns_copy *copies,
	      unsigned int nr, const bool *stop)
{
	int err = -ESTALE;

	mutex_lock(&tenant->lock);
	if (!nr || copy_is_current(tenant, generation))
		err = lpns_copy_locked(tenant, copies, nr, stop);
	mutex_unlock(&tenant->lock);
	return err;
}

/*
 * Read the first block of @backing into @data, which is a page from vmalloc(). A guest's start
 * waits for this, so no throttle holds it.
 */
int lpns_read_head(struct lpns_tenant *tenant, struct lpns_backing *backing, u8 *data)
{
	struct copy_io *copy_io;
	int err;

	lockdep_assert_held(&tenant->lock);

	if (!lpns_is_volume(backing))
		return lpns_own_io_transfer(backing->handle.bdev, REQ_OP_READ, 0, data, PAGE_SIZE);
	memset(data, 0, PAGE_SIZE);
	if (lpns_unmapped_bytes(backing, 0, PAGE_SIZE))
		return 0;
	copy_io = kzalloc(sizeof(*copy_io), GFP_KERNEL);
	if (!copy_io)
		return -ENOMEM;
	copy_io->background_io.io = (struct lpns_io){
		.backing = backing, .op = LPNS_IO_READ, .bytes = PAGE_SIZE
	};
	attach_data(copy_io, data);
	copy_io->busy = true;
	lpns_datapath_send(&tenant->path, &copy_io->background_io);
	err = copier_finish(copy_io);
	kfree(copy_io);
	return err;
}
