// SPDX-License-Identifier: GPL-2.0
/*
 * lpns's own I/O counts against the window and the limits as a guest's commands do. It is
 * throughput work, whichever tenant it is done for, and that tenant's own rate limits do not apply.
 *
 * So each I/O is first admitted here, and then carried out in one of two ways. On a device that no
 * guest has, lpns_own_io_transfer() sends a plain bio. On a tenant's namespace, which may be a
 * volume, lpns_datapath_send() takes it the same way as the guest's own.
 *
 * A scout (sched/scout.c) is no such I/O. It measures what its tenant's reads would take, so it has
 * to be one of those reads.
 */
#include <linux/sched/signal.h>
#include <linux/vmalloc.h>

#include "../lpns.h"
#include "own_io.h"

/* Nothing wakes a worker when its tokens are due, or it has to stop, so it looks this often. */
#define MAX_SLEEP_NS	NSEC_PER_MSEC

static void lpns_own_io_wake(struct lpns_throttle_tenant *throttle_view)
{
	struct lpns_own_io *client = container_of(throttle_view, typeof(*client), throttle_view);

	queue_work(lpns_wq, &client->collect_grants);
}

/* Offers @fresh to the throttle, and marks every worker's transfers that have been admitted. */
static void lpns_own_io_offer(struct lpns_own_io *client, struct list_head *fresh)
{
	struct lpns_transfer *transfer;
	LIST_HEAD(admitted);

	lockdep_assert_held(&client->lock);

	lpns_throttle_admit(client->throttle, &client->throttle_view, fresh, &admitted,
			    ktime_get_ns());
	list_for_each_entry(transfer, &admitted, io.node) {
		WRITE_ONCE(transfer->admitted, true);
		if (transfer->work)
			mod_delayed_work(lpns_wq, transfer->work, 0);
	}
	if (!list_empty(&admitted))
		wake_up_all(&client->granted);
}

/* Queue @transfer, of @bytes. */
void lpns_own_io_ask(struct lpns_own_io *client, struct lpns_transfer *transfer,
		     enum lpns_job_kind kind, u32 bytes)
{
	LIST_HEAD(fresh);

	*transfer = (struct lpns_transfer){
		.io.job = {
			.bytes = kind == LPNS_JOB_DISCARD || transfer->offloaded ? 0 : bytes,
			.left_bytes = bytes,
			.kind = kind,
			.indivisible = !transfer->offloaded,
		},
		.work = transfer->work,
		.offloaded = transfer->offloaded,
		.asked = true,
	};
	list_add(&transfer->io.node, &fresh);
	spin_lock(&client->lock);
	client->nr_asked++;
	lpns_throttle_set_active(client->throttle, &client->throttle_view, true, ktime_get_ns());
	lpns_own_io_offer(client, &fresh);
	spin_unlock(&client->lock);
}

static void own_io_look(struct lpns_own_io *client)
{
	LIST_HEAD(fresh);

	spin_lock(&client->lock);
	lpns_own_io_offer(client, &fresh);
	spin_unlock(&client->lock);
}

static void collect_grants(struct work_struct *work)
{
	own_io_look(container_of(work, struct lpns_own_io, collect_grants));
}

/* Returns whether @transfer may go. */
bool lpns_own_io_poll(struct lpns_own_io *client, struct lpns_transfer *transfer)
{
	own_io_look(client);
	return READ_ONCE(transfer->admitted);
}

/* Does the same, but first sleeps for a moment if it may not. */
bool lpns_own_io_wait(struct lpns_own_io *client, struct lpns_transfer *transfer)
{
	ktime_t timeout = MAX_SLEEP_NS;
	DEFINE_WAIT(wait);

	/* wait_event_hrtimeout() has a data race of its own, which KCSAN would report as lpns's. */
	prepare_to_wait(&client->granted, &wait, TASK_UNINTERRUPTIBLE);
	if (!READ_ONCE(transfer->admitted))
		schedule_hrtimeout_range(&timeout, current->timer_slack_ns, HRTIMER_MODE_REL);
	finish_wait(&client->granted, &wait);
	return lpns_own_io_poll(client, transfer);
}

/* Takes @transfer out of the throttle's queue. Returns false if it has been admitted instead. */
static bool own_io_withdraw(struct lpns_own_io *client, struct lpns_transfer *transfer)
{
	LIST_HEAD(withdrawn);
	LIST_HEAD(fresh);

	if (transfer->admitted)
		return false;
	transfer->io.cancelled = true;
	lpns_throttle_cancel(client->throttle, &client->throttle_view, false, &withdrawn);
	transfer->io.cancelled = false;
	lpns_own_io_offer(client, &fresh);
	return !transfer->admitted;
}

/*
 * Free @transfer from the rate limits; it still needs room in the window. It is offered again, so
 * that it goes ahead of those that wait for tokens.
 */
void lpns_own_io_waive(struct lpns_own_io *client, struct lpns_transfer *transfer)
{
	LIST_HEAD(fresh);

	spin_lock(&client->lock);
	if (!transfer->io.job.waived && READ_ONCE(client->throttle_view.limited) &&
	    own_io_withdraw(client, transfer)) {
		transfer->io.job.waived = true;
		transfer->io.job.resumed = true;
		list_add(&transfer->io.node, &fresh);
		lpns_own_io_offer(client, &fresh);
	}
	spin_unlock(&client->lock);
}

/* Report that @transfer has ended, or withdraw it. Does nothing if it was not asked for. */
void lpns_own_io_end(struct lpns_own_io *client, struct lpns_transfer *transfer)
{
	LIST_HEAD(ios);

	if (!transfer->asked)
		return;
	spin_lock(&client->lock);
	if (!own_io_withdraw(client, transfer)) {
		list_add(&transfer->io.node, &ios);
		lpns_throttle_release(client->throttle, &client->throttle_view, &ios,
				      ktime_get_ns());
	}
	client->nr_asked--;
	spin_unlock(&client->lock);
	transfer->asked = false;
}

/* Report that the caller will have no transfer for a while. */
void lpns_own_io_rest(struct lpns_own_io *client)
{
	spin_lock(&client->lock);
	if (!client->nr_asked)
		lpns_throttle_set_active(client->throttle, &client->throttle_view, false,
					 ktime_get_ns());
	spin_unlock(&client->lock);
}

static void lpns_own_io_rest_work(struct work_struct *work)
{
	lpns_own_io_rest(container_of(work, struct lpns_own_io, rest.work));
}

/* Without a @qos_set, the caller must put @client->throttle_view into one before any I/O. */
void lpns_own_io_init(struct lpns_own_io *client, struct lpns_throttle *throttle,
		      struct lpns_arbiter_qos_set *qos_set)
{
	INIT_DELAYED_WORK(&client->rest, lpns_own_io_rest_work);
	client->throttle = throttle;
	client->throttle_view.wake = lpns_own_io_wake;
	lpns_governor_tenant_init(&client->throttle_view.governor_view, qos_set, false);
	init_waitqueue_head(&client->granted);
	spin_lock_init(&client->lock);
	INIT_WORK(&client->collect_grants, collect_grants);
}

/* No transfer may be left. */
void lpns_own_io_exit(struct lpns_own_io *client)
{
	cancel_delayed_work_sync(&client->rest);
	lpns_throttle_forget(client->throttle, &client->throttle_view);
	cancel_work_sync(&client->collect_grants);
}

/*
 * Sleep until an I/O of @bytes may go. Returns how many bytes, which can be fewer only if
 * @transfer->offloaded is set. Returns -EINTR if the caller is killed or *@stop is set first. From
 * @deadline_ns on, the I/O goes whole and without the throttle's leave.
 */
int lpns_own_io_admit(struct lpns_own_io *client, struct lpns_transfer *transfer,
		      enum lpns_job_kind kind, u32 bytes, u64 deadline_ns, const bool *stop)
{
	if (ktime_get_ns() >= deadline_ns)
		return bytes;
	lpns_own_io_ask(client, transfer, kind, bytes);
	while (!lpns_own_io_wait(client, transfer)) {
		bool stopped = fatal_signal_pending(current) || READ_ONCE(*stop);

		if (stopped || ktime_get_ns() >= deadline_ns) {
			lpns_own_io_release(client, transfer);
			return stopped ? -EINTR : bytes;
		}
	}
	return transfer->io.job.slice_bytes;
}

/* Call this when the I/O has ended. It does not sleep, and may be called again. */
void lpns_own_io_release(struct lpns_own_io *client, struct lpns_transfer *transfer)
{
	if (!transfer->asked)
		return;
	lpns_own_io_end(client, transfer);
	mod_delayed_work(lpns_wq, &client->rest, nsecs_to_jiffies(LPNS_ACTIVE_NS));
}

/*
 * Read or write the @bytes at @offset of @bdev, and wait for that. @data is whole pages from
 * vmalloc(), at most BIO_MAX_VECS of them. The bio uses the host's own hardware queues.
 */
int lpns_own_io_transfer(struct block_device *bdev, blk_opf_t opf, u64 offset, void *data,
			 u32 bytes)
{
	struct bio *bio = bio_alloc(bdev, bytes / PAGE_SIZE, opf | REQ_SYNC | REQ_IDLE, GFP_NOIO);
	u32 done;
	int err;

	/* Some devices complete a read without filling the buffer. */
	if (!op_is_write(opf))
		memset(data, 0, bytes);
	bio->bi_iter.bi_sector = offset >> SECTOR_SHIFT;
	for (done = 0; done < bytes; done += PAGE_SIZE)
		__bio_add_page(bio, vmalloc_to_page(data + done), PAGE_SIZE, 0);
	err = submit_bio_wait(bio);
	bio_put(bio);
	return err;
}
