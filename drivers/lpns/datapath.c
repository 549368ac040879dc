// SPDX-License-Identifier: GPL-2.0
/*
 * One turn of a tenant:
 *
 *	reap the SSD -> post completions, interrupt, fetch -> admit -> place, submit
 *
 * Only the second step needs the controller's lock, and it is skipped if the
 * lock is taken. A tenant that is busy pinning or resetting thus delays nobody
 * else, and still gives back its share of the window on time.
 */
#include <linux/sizes.h>

#include "datapath.h"
#include "host/backing.h"
#include "host/multistep.h"
#include "host/port.h"
#include "upi/mapper.h"

/* A sleep, and the trap that may end it, are not worth less than this. */
#define MIN_REST_NS	(200 * NSEC_PER_USEC)

static struct lpns_datapath *to_path(struct lpns_poller_tenant *poller_view)
{
	return container_of(poller_view, struct lpns_datapath, poller_view);
}

/* Slow I/Os run one at a time, and must not hold the window while they wait for that. */
static void next_multistep(struct lpns_datapath *path)
{
	path->multistep_busy = !list_empty(&path->multistep_queue);
	if (path->multistep_busy)
		list_move_tail(path->multistep_queue.next, &path->fresh);
}

static bool reap(struct lpns_datapath *path, u64 now_ns)
{
	struct lpns_io *io;
	LIST_HEAD(ios);

	lpns_port_reap(path->port, &ios, now_ns);
	if (path->in_mapper) {
		LIST_HEAD(extents);

		lpns_mapper_reap(path->mapper, &ios, &extents);
		if (!list_empty(&extents))
			lpns_port_submit(path->port, &extents, now_ns);
	}
	if (list_empty(&ios))
		return false;

	list_for_each_entry(io, &ios, node) {
		io->reaped_ns = now_ns;
		path->in_device--;
		path->in_mapper -= !!io->backing->volume;
		if (unlikely(io->multistep))
			next_multistep(path);
	}
	lpns_throttle_release(&path->pool->throttle, &path->throttle_view, &ios, now_ns);
	list_splice_tail(&ios, &path->ended);
	return true;
}

/* Zeroing that the SSD does by itself moves no data, like a discard, but does keep it busy. */
static void price(struct lpns_datapath *path, struct lpns_io *io)
{
	struct lpns_job *job = &io->job;

	job->write = io->op != LPNS_IO_READ && io->op != LPNS_IO_COMPARE;
	job->bytes = unlikely(io->op == LPNS_IO_ZERO) && lpns_io_is_offloaded(io) ? 0 : io->bytes;
	job->cost = lpns_throttle_cost(&path->pool->throttle, min_t(u32, io->bytes, SZ_1M), job->write);
}

static void take(struct lpns_datapath *path, struct list_head *ios, u64 now_ns)
{
	struct lpns_io *io, *next;

	lpns_throttle_set_active(&path->pool->throttle, &path->throttle_view, true, now_ns);
	lpns_accounting_fetched(&path->accounting, ios, now_ns);
	list_for_each_entry_safe(io, next, ios, node) {
		price(path, io);
		io->multistep = io->backing->volume ? lpns_mapper_is_multistep(io) : lpns_io_is_multistep(io);
		if (unlikely(io->cancelled)) {
			io->error = -ECANCELED;
			list_move_tail(&io->node, &path->ended);
		} else if (unlikely(io->multistep)) {
			list_move_tail(&io->node, &path->multistep_queue);
		}
	}
	list_splice_tail(ios, &path->fresh);
	if (unlikely(!path->multistep_busy && !list_empty(&path->multistep_queue)))
		next_multistep(path);
}

/* A reset or an unmap must not have to wait for a tenant's tokens. */
static void recall(struct lpns_datapath *path)
{
	bool multistep_recalled = false;
	struct lpns_io *io, *next;
	LIST_HEAD(ios);

	lpns_throttle_recall(&path->pool->throttle, &path->throttle_view, &ios);
	list_for_each_entry_safe(io, next, &path->fresh, node)
		if (io->cancelled)
			list_move_tail(&io->node, &ios);
	list_for_each_entry(io, &ios, node)
		multistep_recalled |= io->multistep;
	list_for_each_entry_safe(io, next, &path->multistep_queue, node)
		if (io->cancelled)
			list_move_tail(&io->node, &ios);
	if (multistep_recalled)
		next_multistep(path);

	list_for_each_entry(io, &ios, node)
		io->error = -ECANCELED;
	list_splice_tail(&ios, &path->ended);
}

static bool exchange(struct lpns_datapath *path, u64 now_ns)
{
	bool worked = false;
	LIST_HEAD(ios);

	if (!mutex_trylock(path->lock))
		return false;
	if (unlikely(lpns_nvme_has_cancelled(path->ctrl)))
		recall(path);
	if (!list_empty(&path->ended)) {
		lpns_accounting_completed(&path->accounting, &path->ended, now_ns);
		lpns_nvme_complete(path->ctrl, &path->ended);
		worked = true;
	}
	worked |= lpns_nvme_fetch(path->ctrl, &ios);
	lpns_nvme_signal(path->ctrl, now_ns);
	if (!list_empty(&ios))
		take(path, &ios, now_ns);
	if (unlikely(now_ns >= path->accounting.due_ns))
		lpns_accounting_publish(&path->accounting, path->ctrl, now_ns);
	mutex_unlock(path->lock);
	return worked;
}

static bool submit(struct lpns_datapath *path, u64 now_ns)
{
	struct lpns_io *io;
	LIST_HEAD(ios);

	lpns_throttle_admit(&path->pool->throttle, &path->throttle_view, &path->fresh, &ios, now_ns);
	if (list_empty(&ios))
		return false;
	list_for_each_entry(io, &ios, node) {
		path->in_device++;
		path->in_mapper += !!io->backing->volume;
	}
	lpns_accounting_route(&path->accounting, &ios, now_ns);
	if (path->in_mapper)
		lpns_mapper_submit(path->mapper, &ios);
	lpns_port_submit(path->port, &ios, now_ns);
	return true;
}

static bool run(struct lpns_poller_tenant *poller_view, u64 now_ns)
{
	struct lpns_datapath *path = to_path(poller_view);
	bool worked = path->in_device && reap(path, now_ns);

	worked |= exchange(path, now_ns);
	worked |= path->accounting.outstanding && submit(path, now_ns);
	return worked;
}

static bool is_drained(struct lpns_poller_tenant *poller_view)
{
	return !to_path(poller_view)->accounting.outstanding;
}

static bool waits_only_for_throttle(const struct lpns_datapath *path)
{
	return path->throttle_view.inside && !path->in_device && list_empty(&path->ended) &&
	       list_empty(&path->fresh);
}

static u64 rest_until(struct lpns_poller_tenant *poller_view, u64 now_ns)
{
	struct lpns_datapath *path = to_path(poller_view);
	u64 due_ns = waits_only_for_throttle(path) ? lpns_throttle_due_ns(&path->throttle_view) : 0;

	return due_ns != LPNS_NEVER && due_ns > now_ns + MIN_REST_NS ? due_ns : 0;
}

static bool prepare_to_sleep(struct lpns_poller_tenant *poller_view, u64 until_ns, u64 now_ns)
{
	struct lpns_datapath *path = to_path(poller_view);
	bool armed;

	if (path->accounting.outstanding && (!until_ns || rest_until(poller_view, now_ns) < until_ns))
		return false;
	if (!mutex_trylock(path->lock))
		return false;
	armed = lpns_nvme_arm(path->ctrl);
	if (armed)
		lpns_accounting_publish(&path->accounting, path->ctrl, now_ns);
	mutex_unlock(path->lock);
	if (armed && !path->accounting.outstanding)
		lpns_throttle_set_active(&path->pool->throttle, &path->throttle_view, false, now_ns);
	return armed;
}

static void wake(struct lpns_throttle_tenant *throttle_view)
{
	lpns_poller_wake(&container_of(throttle_view, struct lpns_datapath, throttle_view)->poller_view);
}

static const struct lpns_poller_ops poller_ops = {
	.run = run,
	.is_drained = is_drained,
	.rest_until = rest_until,
	.prepare_to_sleep = prepare_to_sleep,
};

/* The tenant must be given a QoS set before it starts. */
void lpns_datapath_init(struct lpns_datapath *path, struct lpns_pool *pool, struct lpns_nvme *ctrl,
			const guid_t *uuid, enum lpns_class class)
{
	bool latency = class == LPNS_LATENCY;

	path->pool = pool;
	path->ctrl = ctrl;
	path->lock = lpns_nvme_lock(ctrl);
	path->accounting.sched = &pool->sched;
	path->accounting.scheduler_view.uuid = uuid;
	path->accounting.scheduler_view.binding_view.latency = latency;
	path->throttle_view.scheduler_view = &path->accounting.scheduler_view;
	path->throttle_view.wake = wake;
	lpns_governor_tenant_init(&path->throttle_view.governor_view, NULL, latency);
	lpns_poller_tenant_init(&path->poller_view, &poller_ops, latency);
	INIT_LIST_HEAD(&path->fresh);
	INIT_LIST_HEAD(&path->multistep_queue);
	INIT_LIST_HEAD(&path->ended);
}

int lpns_datapath_start(struct lpns_datapath *path)
{
	int err;

	path->port = lpns_port_create(&path->detours);
	if (!path->port)
		return -ENOMEM;
	err = lpns_poller_group_attach(&path->pool->pollers, &path->poller_view);
	if (err) {
		lpns_port_destroy(path->port);
		path->port = NULL;
	}
	return err;
}

/* The controller has all its I/Os back. */
void lpns_datapath_stop(struct lpns_datapath *path)
{
	u64 now_ns;

	lpns_poller_group_detach(&path->pool->pollers, &path->poller_view);
	now_ns = ktime_get_ns();
	lpns_accounting_publish(&path->accounting, NULL, now_ns);
	lpns_throttle_set_active(&path->pool->throttle, &path->throttle_view, false, now_ns);
	lpns_port_destroy(path->port);
	path->port = NULL;
}
