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
#include "host/port.h"
#include "host/slow.h"
#include "upi/mapper.h"

/* A sleep, and the trap that may end it, are not worth less than this. */
#define MIN_REST_NS	(200 * NSEC_PER_USEC)

static struct lpns_datapath *to_path(struct lpns_client *client)
{
	return container_of(client, struct lpns_datapath, client);
}

/* Slow I/Os run one at a time, and must not hold the window while they wait for that. */
static void next_slow(struct lpns_datapath *path)
{
	path->slow_busy = !list_empty(&path->slow_line);
	if (path->slow_busy)
		list_move_tail(path->slow_line.next, &path->fresh);
}

static bool reap(struct lpns_datapath *path, u64 now_ns)
{
	struct lpns_io *io;
	LIST_HEAD(ios);

	lpns_port_reap(path->port, &ios, now_ns);
	if (path->in_mapper) {
		LIST_HEAD(parts);

		lpns_mapper_reap(path->mapper, &ios, &parts);
		if (!list_empty(&parts))
			lpns_port_submit(path->port, &parts, now_ns);
	}
	if (list_empty(&ios))
		return false;

	list_for_each_entry(io, &ios, node) {
		io->reaped_ns = now_ns;
		path->in_device--;
		path->in_mapper -= !!io->backing->volume;
		if (unlikely(io->slow))
			next_slow(path);
	}
	lpns_gate_release(&path->pool->gate, &path->pass, &ios, now_ns);
	list_splice_tail(&ios, &path->ended);
	return true;
}

/* Zeroing that the SSD does by itself moves no data, like a discard, but does keep it busy. */
static void price(struct lpns_datapath *path, struct lpns_io *io)
{
	struct lpns_job *job = &io->job;

	job->write = io->op != LPNS_IO_READ && io->op != LPNS_IO_COMPARE;
	job->bytes = unlikely(io->op == LPNS_IO_ZERO) && lpns_io_is_offloaded(io) ? 0 : io->bytes;
	job->work = lpns_gate_work(&path->pool->gate, min_t(u32, io->bytes, SZ_1M), job->write);
}

static void take(struct lpns_datapath *path, struct list_head *ios, u64 now_ns)
{
	struct lpns_io *io, *next;

	lpns_gate_set_active(&path->pool->gate, &path->pass, true, now_ns);
	lpns_meter_fetched(&path->meter, ios, now_ns);
	list_for_each_entry_safe(io, next, ios, node) {
		price(path, io);
		io->slow = io->backing->volume ? lpns_mapper_is_slow(io) : lpns_io_is_slow(io);
		if (unlikely(io->cancelled)) {
			io->error = -ECANCELED;
			list_move_tail(&io->node, &path->ended);
		} else if (unlikely(io->slow)) {
			list_move_tail(&io->node, &path->slow_line);
		}
	}
	list_splice_tail(ios, &path->fresh);
	if (unlikely(!path->slow_busy && !list_empty(&path->slow_line)))
		next_slow(path);
}

/* A reset or an unmap must not have to wait for a tenant's tokens. */
static void recall(struct lpns_datapath *path)
{
	bool slow_recalled = false;
	struct lpns_io *io, *next;
	LIST_HEAD(ios);

	lpns_gate_recall(&path->pool->gate, &path->pass, &ios);
	list_for_each_entry_safe(io, next, &path->fresh, node)
		if (io->cancelled)
			list_move_tail(&io->node, &ios);
	list_for_each_entry(io, &ios, node)
		slow_recalled |= io->slow;
	list_for_each_entry_safe(io, next, &path->slow_line, node)
		if (io->cancelled)
			list_move_tail(&io->node, &ios);
	if (slow_recalled)
		next_slow(path);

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
		lpns_meter_completed(&path->meter, &path->ended, now_ns);
		lpns_nvme_complete(path->ctrl, &path->ended);
		worked = true;
	}
	worked |= lpns_nvme_fetch(path->ctrl, &ios);
	lpns_nvme_signal(path->ctrl, now_ns);
	if (!list_empty(&ios))
		take(path, &ios, now_ns);
	if (unlikely(now_ns >= path->meter.due_ns))
		lpns_meter_publish(&path->meter, path->ctrl, now_ns);
	mutex_unlock(path->lock);
	return worked;
}

static bool submit(struct lpns_datapath *path, u64 now_ns)
{
	struct lpns_io *io;
	LIST_HEAD(ios);

	lpns_gate_admit(&path->pool->gate, &path->pass, &path->fresh, &ios, now_ns);
	if (list_empty(&ios))
		return false;
	list_for_each_entry(io, &ios, node) {
		path->in_device++;
		path->in_mapper += !!io->backing->volume;
	}
	lpns_meter_route(&path->meter, &ios, now_ns);
	if (path->in_mapper)
		lpns_mapper_submit(path->mapper, &ios);
	lpns_port_submit(path->port, &ios, now_ns);
	return true;
}

static bool run(struct lpns_client *client, u64 now_ns)
{
	struct lpns_datapath *path = to_path(client);
	bool worked = path->in_device && reap(path, now_ns);

	worked |= exchange(path, now_ns);
	worked |= path->meter.outstanding && submit(path, now_ns);
	return worked;
}

static bool is_drained(struct lpns_client *client)
{
	return !to_path(client)->meter.outstanding;
}

static bool waits_only_for_gate(const struct lpns_datapath *path)
{
	return path->pass.inside && !path->in_device && list_empty(&path->ended) &&
	       list_empty(&path->fresh);
}

static u64 rest_until(struct lpns_client *client, u64 now_ns)
{
	struct lpns_datapath *path = to_path(client);
	u64 due_ns = waits_only_for_gate(path) ? lpns_pass_due_ns(&path->pass) : 0;

	return due_ns != LPNS_NEVER && due_ns > now_ns + MIN_REST_NS ? due_ns : 0;
}

static bool doze(struct lpns_client *client, u64 until_ns, u64 now_ns)
{
	struct lpns_datapath *path = to_path(client);
	bool armed;

	if (path->meter.outstanding && (!until_ns || rest_until(client, now_ns) < until_ns))
		return false;
	if (!mutex_trylock(path->lock))
		return false;
	armed = lpns_nvme_arm(path->ctrl);
	if (armed)
		lpns_meter_publish(&path->meter, path->ctrl, now_ns);
	mutex_unlock(path->lock);
	if (armed && !path->meter.outstanding)
		lpns_gate_set_active(&path->pool->gate, &path->pass, false, now_ns);
	return armed;
}

static void wake(struct lpns_pass *pass)
{
	lpns_client_wake(&container_of(pass, struct lpns_datapath, pass)->client);
}

static const struct lpns_client_ops client_ops = {
	.run = run,
	.is_drained = is_drained,
	.rest_until = rest_until,
	.doze = doze,
};

/* The tenant must be given a QoS set before it starts. */
void lpns_datapath_init(struct lpns_datapath *path, struct lpns_pool *pool, struct lpns_nvme *ctrl,
			const guid_t *uuid, enum lpns_class class)
{
	bool latency = class == LPNS_LATENCY;

	path->pool = pool;
	path->ctrl = ctrl;
	path->lock = lpns_nvme_lock(ctrl);
	path->meter.sched = &pool->sched;
	path->meter.member.uuid = uuid;
	path->meter.member.claimant.latency = latency;
	path->pass.member = &path->meter.member;
	path->pass.wake = wake;
	lpns_party_init(&path->pass.party, NULL, latency);
	lpns_client_init(&path->client, &client_ops, latency);
	INIT_LIST_HEAD(&path->fresh);
	INIT_LIST_HEAD(&path->slow_line);
	INIT_LIST_HEAD(&path->ended);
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
	u64 now_ns;

	lpns_crew_detach(&path->pool->crew, &path->client);
	now_ns = ktime_get_ns();
	lpns_meter_publish(&path->meter, NULL, now_ns);
	lpns_gate_set_active(&path->pool->gate, &path->pass, false, now_ns);
	lpns_port_destroy(path->port);
	path->port = NULL;
}
