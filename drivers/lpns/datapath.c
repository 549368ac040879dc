// SPDX-License-Identifier: GPL-2.0
/*
 * One turn of a tenant:
 *
 *	reap the SSD -> post completions, interrupt, fetch -> admit -> submit
 *
 * Only the second step needs the controller's lock, and it is skipped if the
 * lock is taken. A tenant that is busy pinning or resetting thus delays nobody
 * else, and still gives back its share of the window on time.
 */
#include "datapath.h"
#include "host/port.h"
#include "host/slow.h"

static void set_active(struct lpns_datapath *path, bool active)
{
	struct lpns_pool *pool = path->pool;

	if (!path->latency || path->active == active)
		return;
	path->active = active;
	spin_lock(&pool->qos_lock);
	lpns_pool_retune(pool, active ? 1 : -1);
	spin_unlock(&pool->qos_lock);
}

/* Slow I/Os run one at a time, and must not hold the window while they wait for that. */
static void next_slow(struct lpns_datapath *path)
{
	path->slow_busy = !list_empty(&path->slow_line);
	if (path->slow_busy)
		list_move_tail(path->slow_line.next, &path->held);
}

static bool reap(struct lpns_datapath *path, u64 now_ns)
{
	struct lpns_pool *pool = path->pool;
	struct lpns_io *io;
	LIST_HEAD(ios);
	u64 units = 0;

	lpns_port_reap(path->port, &ios, now_ns);
	if (list_empty(&ios))
		return false;

	list_for_each_entry(io, &ios, node) {
		io->reaped_ns = now_ns;
		units += io->units;
		if (unlikely(io->slow))
			next_slow(path);
	}
	list_splice_tail(&ios, &path->ended);
	if (!path->latency) {
		spin_lock(&pool->qos_lock);
		lpns_window_release(&pool->window, units);
		spin_unlock(&pool->qos_lock);
	}
	return true;
}

static void hold(struct lpns_datapath *path, struct list_head *ios, u64 now_ns)
{
	struct lpns_io *io, *next;

	set_active(path, true);
	list_for_each_entry_safe(io, next, ios, node) {
		path->outstanding++;
		lpns_meter_fetched(&path->meter, io, now_ns);
		io->units = lpns_units(io->bytes);
		io->slow = lpns_io_is_slow(io);
		if (unlikely(io->slow))
			list_move_tail(&io->node, &path->slow_line);
	}
	list_splice_tail(ios, &path->held);
	if (unlikely(!path->slow_busy && !list_empty(&path->slow_line)))
		next_slow(path);
}

static bool exchange(struct lpns_datapath *path, u64 now_ns)
{
	bool worked = false;
	struct lpns_io *io;
	LIST_HEAD(ios);

	if (!mutex_trylock(path->lock))
		return false;
	if (!list_empty(&path->ended)) {
		list_for_each_entry(io, &path->ended, node) {
			path->outstanding--;
			lpns_meter_completed(&path->meter, io, now_ns);
		}
		lpns_nvme_complete(path->ctrl, &path->ended);
		worked = true;
	}
	worked |= lpns_nvme_fetch(path->ctrl, &ios);
	lpns_nvme_signal(path->ctrl, now_ns);
	if (!list_empty(&ios))
		hold(path, &ios, now_ns);
	if (unlikely(now_ns >= path->meter.due_ns))
		lpns_meter_publish(&path->meter, path->ctrl, now_ns);
	mutex_unlock(path->lock);
	return worked;
}

static void drop_cancelled(struct lpns_datapath *path, struct lpns_io *io)
{
	io->error = -ECANCELED;
	list_move_tail(&io->node, &path->ended);
	if (io->slow)
		next_slow(path);
}

static void admit(struct lpns_datapath *path, struct list_head *ios)
{
	struct lpns_io *io = list_first_entry(&path->held, struct lpns_io, node);
	struct lpns_pool *pool = path->pool;

	if (path->latency) {
		list_splice_init(&path->held, ios);
		return;
	}
	if (lpns_ticket_waiting(&path->ticket) && !READ_ONCE(io->cancelled))
		return;

	spin_lock(&pool->qos_lock);
	while ((io = list_first_entry_or_null(&path->held, struct lpns_io, node))) {
		if (unlikely(READ_ONCE(io->cancelled))) {
			lpns_window_withdraw(&pool->window, &path->ticket);
			drop_cancelled(path, io);
		} else if (lpns_window_admit(&pool->window, &path->ticket, io->units)) {
			list_move_tail(&io->node, ios);
		} else {
			break;
		}
	}
	spin_unlock(&pool->qos_lock);
}

static bool run(struct lpns_client *client, u64 now_ns)
{
	struct lpns_datapath *path = container_of(client, struct lpns_datapath, client);
	bool worked = path->outstanding && reap(path, now_ns);
	struct lpns_io *io;
	LIST_HEAD(ios);

	worked |= exchange(path, now_ns);
	if (!list_empty(&path->held))
		admit(path, &ios);
	if (list_empty(&ios))
		return worked;
	list_for_each_entry(io, &ios, node)
		lpns_meter_route(&path->meter, io, now_ns);
	lpns_port_submit(path->port, &ios, now_ns);
	return true;
}

static bool doze(struct lpns_client *client)
{
	struct lpns_datapath *path = container_of(client, struct lpns_datapath, client);
	bool armed;

	if (path->outstanding || !mutex_trylock(path->lock))
		return false;
	armed = lpns_nvme_arm(path->ctrl);
	mutex_unlock(path->lock);
	if (armed)
		set_active(path, false);
	return armed;
}

static const struct lpns_client_ops client_ops = {
	.run = run,
	.doze = doze,
};

void lpns_datapath_init(struct lpns_datapath *path, struct lpns_pool *pool, struct lpns_nvme *ctrl,
			const guid_t *uuid, enum lpns_class class)
{
	path->pool = pool;
	path->ctrl = ctrl;
	path->lock = lpns_nvme_lock(ctrl);
	path->latency = class == LPNS_LATENCY;
	path->meter.sched = &pool->sched;
	path->meter.member.uuid = uuid;
	path->meter.member.claimant.latency = path->latency;
	lpns_client_init(&path->client, &client_ops, path->latency);
	INIT_LIST_HEAD(&path->held);
	INIT_LIST_HEAD(&path->slow_line);
	INIT_LIST_HEAD(&path->ended);
	lpns_ticket_init(&path->ticket);
}

int lpns_datapath_start(struct lpns_datapath *path)
{
	int err;

	path->port = lpns_port_create(&path->detours);
	if (!path->port)
		return -ENOMEM;
	err = lpns_crew_attach(&path->pool->crew, &path->client);
	if (err) {
		lpns_port_destroy(path->port);
		path->port = NULL;
	}
	return err;
}

/* The controller has all its I/Os back. */
void lpns_datapath_stop(struct lpns_datapath *path)
{
	lpns_crew_detach(&path->pool->crew, &path->client);
	lpns_meter_publish(&path->meter, NULL, ktime_get_ns());
	set_active(path, false);
	lpns_port_destroy(path->port);
	path->port = NULL;
}
