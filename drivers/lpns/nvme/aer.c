// SPDX-License-Identifier: GPL-2.0
/*
 * Asynchronous Event Requests, the admin commands that the guest leaves outstanding so that the
 * controller can report events. Reporting an event masks all events of its type until the guest
 * reads the matching log page.
 */
#include "private.h"

/* How each event is reported: the fields of the completion, and the log page that clears it. */
static const struct event {
	u8 type;
	u8 info;
	u8 log;
	u32 enable;	/* its bit in Asynchronous Event Configuration, if it has one */
} event_table[LPNS_NR_EVENTS] = {
	[LPNS_EVENT_BAD_DOORBELL]	= { NVME_AER_ERROR, 0, NVME_LOG_ERROR },
	[LPNS_EVENT_BAD_DOORBELL_VALUE]	= { NVME_AER_ERROR, 1, NVME_LOG_ERROR },
	[LPNS_EVENT_TEMPERATURE]	= { NVME_AER_SMART, 1, NVME_LOG_SMART,
					    NVME_SMART_CRIT_TEMPERATURE },
	[LPNS_EVENT_NS_CHANGED]		= { NVME_AER_NOTICE, NVME_AER_NOTICE_NS_CHANGED,
					    NVME_LOG_CHANGED_NS, NVME_AEN_CFG_NS_ATTR },
};

/* Handle an Asynchronous Event Request, which waits until there is an event to report. */
u16 lpns_event_request(struct lpns_nvme *ctrl)
{
	struct lpns_events *events = &ctrl->events;

	if (events->nr_requests == LPNS_MAX_EVENT_REQUESTS)
		return NVME_SC_ASYNC_LIMIT;
	events->requests[events->nr_requests++] = ctrl->admin.cmd.common.command_id;
	return LPNS_SC_DEFERRED;
}

/* Complete the @i-th waiting request. Returns false if the admin completion queue is full. */
static bool complete_request(struct lpns_nvme *ctrl, unsigned int i, u16 status, u32 result)
{
	struct lpns_events *events = &ctrl->events;
	struct lpns_sq *sq = &ctrl->queues.sqs[0];

	if (!lpns_cq_room(ctrl, sq->cq))
		return false;
	lpns_post(ctrl, sq, events->requests[i], status, result);
	events->requests[i] = events->requests[--events->nr_requests];
	return true;
}

/* Abort the waiting request that has @command_id. Returns whether one was aborted. */
bool lpns_event_abort(struct lpns_nvme *ctrl, u16 command_id)
{
	unsigned int i;

	for (i = 0; i < ctrl->events.nr_requests; i++)
		if (ctrl->events.requests[i] == command_id)
			return complete_request(ctrl, i, NVME_SC_ABORT_REQ, 0);
	return false;
}

/* Complete a waiting request for each pending event that is enabled and not masked. */
void lpns_events_post(struct lpns_nvme *ctrl)
{
	struct lpns_events *events = &ctrl->events;
	unsigned int i;

	for (i = 0; i < LPNS_NR_EVENTS && events->nr_requests; i++) {
		const struct event *event = &event_table[i];

		if (!test_bit(i, &events->pending) || test_bit(event->type, &events->masked) ||
		    event->enable & ~ctrl->features.events)
			continue;
		if (!complete_request(ctrl, 0, NVME_SC_SUCCESS,
				      event->type | event->info << 8 | event->log << 16))
			return;
		clear_bit(i, &events->pending);
		__set_bit(event->type, &events->masked);
	}
}

/*
 * The guest has read log page @log. Unmask the events that refer to that page, and drop those that
 * are pending, since the page has told the guest all that they would.
 */
void lpns_events_log_read(struct lpns_nvme *ctrl, u8 log)
{
	unsigned int i;

	for (i = 0; i < LPNS_NR_EVENTS; i++) {
		if (event_table[i].log != log)
			continue;
		clear_bit(i, &ctrl->events.pending);
		__clear_bit(event_table[i].type, &ctrl->events.masked);
	}
}
