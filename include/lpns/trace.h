/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Tracepoints along the way of a command. In each, @uuid names the controller and @queue is the
 * guest's submission queue. @io has the same value in all events of one command. @qid is the number
 * of a hardware queue as the SSD knows it, or 0 if none has been chosen.
 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM lpns

#if !defined(LPNS_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define LPNS_TRACE_H

#include <linux/tracepoint.h>
#include <linux/uuid.h>

DECLARE_EVENT_CLASS(lpns_io,
	TP_PROTO(const guid_t *uuid, const void *io, u16 queue, const char *op, u64 sector,
		 u32 bytes, unsigned int qid),
	TP_ARGS(uuid, io, queue, op, sector, bytes, qid),
	TP_STRUCT__entry(
		__array(u8, uuid, UUID_SIZE)
		__field(const void *, io)
		__field(u64, sector)
		__field(u32, bytes)
		__field(u16, queue)
		__field(u16, qid)
		__array(char, op, 8)
	),
	TP_fast_assign(
		export_guid(__entry->uuid, uuid);
		__entry->io = io;
		__entry->sector = sector;
		__entry->bytes = bytes;
		__entry->queue = queue;
		__entry->qid = qid;
		strscpy(__entry->op, op, sizeof(__entry->op));
	),
	TP_printk("%pUl queue=%u io=%p op=%s sector=%llu bytes=%u qid=%u", __entry->uuid,
		  __entry->queue, __entry->io, __entry->op, __entry->sector, __entry->bytes,
		  __entry->qid)
);

/* The poller has fetched a command from the guest's queue. */
DEFINE_EVENT(lpns_io, lpns_fetch,
	TP_PROTO(const guid_t *uuid, const void *io, u16 queue, const char *op, u64 sector,
		 u32 bytes, unsigned int qid),
	TP_ARGS(uuid, io, queue, op, sector, bytes, qid)
);

/* The throttle has admitted a command, which now goes to the SSD. */
DEFINE_EVENT(lpns_io, lpns_submit,
	TP_PROTO(const guid_t *uuid, const void *io, u16 queue, const char *op, u64 sector,
		 u32 bytes, unsigned int qid),
	TP_ARGS(uuid, io, queue, op, sector, bytes, qid)
);

/*
 * A command is being completed to the guest. @device_ns is the time from its submission until it
 * was reaped, and @held_ns is the rest of the time since it was fetched.
 */
TRACE_EVENT(lpns_complete,
	TP_PROTO(const guid_t *uuid, const void *io, u16 queue, int error, u64 held_ns,
		 u64 device_ns),
	TP_ARGS(uuid, io, queue, error, held_ns, device_ns),
	TP_STRUCT__entry(
		__array(u8, uuid, UUID_SIZE)
		__field(const void *, io)
		__field(u64, held_ns)
		__field(u64, device_ns)
		__field(int, error)
		__field(u16, queue)
	),
	TP_fast_assign(
		export_guid(__entry->uuid, uuid);
		__entry->io = io;
		__entry->held_ns = held_ns;
		__entry->device_ns = device_ns;
		__entry->error = error;
		__entry->queue = queue;
	),
	TP_printk("%pUl queue=%u io=%p error=%d held_ns=%llu device_ns=%llu", __entry->uuid,
		  __entry->queue, __entry->io, __entry->error, __entry->held_ns,
		  __entry->device_ns)
);

/* The scheduler has bound one of a guest's submission queues to a hardware queue. */
TRACE_EVENT(lpns_bind,
	TP_PROTO(const guid_t *uuid, u16 queue, unsigned int qid, const char *role, u32 weight),
	TP_ARGS(uuid, queue, qid, role, weight),
	TP_STRUCT__entry(
		__array(u8, uuid, UUID_SIZE)
		__field(u32, weight)
		__field(u16, queue)
		__field(u16, qid)
		__array(char, role, 12)
	),
	TP_fast_assign(
		export_guid(__entry->uuid, uuid);
		__entry->weight = weight;
		__entry->queue = queue;
		__entry->qid = qid;
		strscpy(__entry->role, role, sizeof(__entry->role));
	),
	TP_printk("%pUl queue=%u qid=%u role=%s weight=%u", __entry->uuid, __entry->queue,
		  __entry->qid, __entry->role, __entry->weight)
);

#endif /* LPNS_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH lpns
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
