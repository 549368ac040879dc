/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Tracepoints along the way of a command, and of the feedback. In each, @tenant is the UUID of a
 * controller or the name of a block device. @queue is the guest's submission queue, and 1 for a
 * block device. @io has the same value in all events of one command.
 * @qid is the number of a hardware queue as the SSD knows it, or 0 if none has been chosen.
 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM lpns

#if !defined(LPNS_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define LPNS_TRACE_H

#include <linux/tracepoint.h>
#include <linux/uuid.h>
#include <lpns/name.h>

DECLARE_EVENT_CLASS(lpns_io,
	TP_PROTO(const char *tenant, const void *io, u16 queue, const char *op, u64 sector,
		 u32 bytes, unsigned int qid),
	TP_ARGS(tenant, io, queue, op, sector, bytes, qid),
	TP_STRUCT__entry(
		__array(char, tenant, UUID_STRING_LEN + 1)
		__field(const void *, io)
		__field(u64, sector)
		__field(u32, bytes)
		__field(u16, queue)
		__field(u16, qid)
		__array(char, op, 8)
	),
	TP_fast_assign(
		strscpy(__entry->tenant, tenant, sizeof(__entry->tenant));
		__entry->io = io;
		__entry->sector = sector;
		__entry->bytes = bytes;
		__entry->queue = queue;
		__entry->qid = qid;
		strscpy(__entry->op, op, sizeof(__entry->op));
	),
	TP_printk("%s queue=%u io=%p op=%s sector=%llu bytes=%u qid=%u", __entry->tenant,
		  __entry->queue, __entry->io, __entry->op, __entry->sector, __entry->bytes,
		  __entry->qid)
);

/* The poller has fetched a command from the guest's queue. */
DEFINE_EVENT(lpns_io, lpns_fetch,
	TP_PROTO(const char *tenant, const void *io, u16 queue, const char *op, u64 sector,
		 u32 bytes, unsigned int qid),
	TP_ARGS(tenant, io, queue, op, sector, bytes, qid)
);

/* The throttle has admitted a command, which now goes to the SSD. */
DEFINE_EVENT(lpns_io, lpns_submit,
	TP_PROTO(const char *tenant, const void *io, u16 queue, const char *op, u64 sector,
		 u32 bytes, unsigned int qid),
	TP_ARGS(tenant, io, queue, op, sector, bytes, qid)
);

/*
 * A command is being completed to the guest. @device_ns is the time from its submission until it
 * was reaped, and @held_ns is the rest of the time since it was fetched.
 */
TRACE_EVENT(lpns_complete,
	TP_PROTO(const char *tenant, const void *io, u16 queue, int error, u64 held_ns,
		 u64 device_ns),
	TP_ARGS(tenant, io, queue, error, held_ns, device_ns),
	TP_STRUCT__entry(
		__array(char, tenant, UUID_STRING_LEN + 1)
		__field(const void *, io)
		__field(u64, held_ns)
		__field(u64, device_ns)
		__field(int, error)
		__field(u16, queue)
	),
	TP_fast_assign(
		strscpy(__entry->tenant, tenant, sizeof(__entry->tenant));
		__entry->io = io;
		__entry->held_ns = held_ns;
		__entry->device_ns = device_ns;
		__entry->error = error;
		__entry->queue = queue;
	),
	TP_printk("%s queue=%u io=%p error=%d held_ns=%llu device_ns=%llu", __entry->tenant,
		  __entry->queue, __entry->io, __entry->error, __entry->held_ns,
		  __entry->device_ns)
);

/* The scheduler has bound one of a guest's submission queues to a hardware queue. */
TRACE_EVENT(lpns_bind,
	TP_PROTO(const char *tenant, u16 queue, unsigned int qid, const char *role, u32 weight),
	TP_ARGS(tenant, queue, qid, role, weight),
	TP_STRUCT__entry(
		__array(char, tenant, UUID_STRING_LEN + 1)
		__field(u32, weight)
		__field(u16, queue)
		__field(u16, qid)
		__array(char, role, 12)
	),
	TP_fast_assign(
		strscpy(__entry->tenant, tenant, sizeof(__entry->tenant));
		__entry->weight = weight;
		__entry->queue = queue;
		__entry->qid = qid;
		strscpy(__entry->role, role, sizeof(__entry->role));
	),
	TP_printk("%s queue=%u qid=%u role=%s weight=%u", __entry->tenant, __entry->queue,
		  __entry->qid, __entry->role, __entry->weight)
);

#ifndef LPNS_TRACED_STEP
#define LPNS_TRACED_STEP
/**
 * struct lpns_traced_step - the inputs and the decision of a step. Rates are in 4 KiB reads a
 *	second, or -1 for no limit.
 * @aim_ns: the latency that the goal aims at
 * @commands: the commands that the step rests on
 * @error_percent: how far those were above the aim, or how many more were late than it allows
 * @queue_iops: the rate that the fair queue had
 * @old_iops: the goal's rate before the step
 * @new_iops: the goal's rate after it
 * @held: the fair queue has just made a command wait
 * @unmeetable: the goal has found that it cannot meet its aim
 */
struct lpns_traced_step {
	u64 aim_ns;
	u64 commands;
	s64 error_percent;
	s64 queue_iops;
	s64 old_iops;
	s64 new_iops;
	bool held;
	bool unmeetable;
};
#endif

/* The "mean" or "tail" @goal for one @kind of a tenant's commands has stepped, or the "knee". */
TRACE_EVENT(lpns_step,
	TP_PROTO(const char *pool, const char *tenant, const char *kind, const char *goal,
		 const struct lpns_traced_step *step),
	TP_ARGS(pool, tenant, kind, goal, step),
	TP_STRUCT__entry(
		__array(char, tenant, UUID_STRING_LEN + 1)
		__field(u64, aim_ns)
		__field(u64, commands)
		__field(s64, error_percent)
		__field(s64, queue_iops)
		__field(s64, old_iops)
		__field(s64, new_iops)
		__field(bool, held)
		__field(bool, unmeetable)
		__array(char, kind, 8)
		__array(char, goal, 5)
		__array(char, pool, LPNS_NAME_MAX + 1)
	),
	TP_fast_assign(
		strscpy(__entry->tenant, tenant, sizeof(__entry->tenant));
		__entry->aim_ns = step->aim_ns;
		__entry->commands = step->commands;
		__entry->error_percent = step->error_percent;
		__entry->queue_iops = step->queue_iops;
		__entry->old_iops = step->old_iops;
		__entry->new_iops = step->new_iops;
		__entry->held = step->held;
		__entry->unmeetable = step->unmeetable;
		strscpy(__entry->kind, kind, sizeof(__entry->kind));
		strscpy(__entry->goal, goal, sizeof(__entry->goal));
		strscpy(__entry->pool, pool, sizeof(__entry->pool));
	),
	TP_printk("%s pool=%s kind=%s goal=%s aim_ns=%llu commands=%llu error_percent=%lld queue_iops=%lld held=%d old_iops=%lld new_iops=%lld unmeetable=%d",
		  __entry->tenant, __entry->pool, __entry->kind, __entry->goal, __entry->aim_ns,
		  __entry->commands, __entry->error_percent, __entry->queue_iops, __entry->held,
		  __entry->old_iops, __entry->new_iops, __entry->unmeetable)
);

#endif /* LPNS_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH lpns
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
