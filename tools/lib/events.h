/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A queue that gives events back in the order of time, and those of the same time in the order in
 * which they were added. It runs the simulations, and sorts the rows of a trace.
 */
#ifndef LIB_EVENTS_H
#define LIB_EVENTS_H

#include <linux/types.h>
#include <stddef.h>

struct event {
	__u64 at_ns;
	__u64 order;	/* the number of events added before this one; breaks ties */
	int kind;	/* the caller defines the kinds, and what the union holds for each */
	union {
		void *subject;
		__u64 values[2];
	};
};

/* All zeroes is an empty queue. heap[0] is the earliest event, and the caller frees the heap. */
struct events {
	struct event *heap;
	size_t nr;
	size_t room;
	__u64 added;
};

void events_put(struct events *events, struct event event);
/* Removes and returns the earliest event. The queue must not be empty. */
struct event events_take(struct events *events);

static inline void events_add(struct events *events, __u64 at_ns, int kind, void *subject)
{
	events_put(events, (struct event){ .at_ns = at_ns, .kind = kind, .subject = subject });
}

#endif /* LIB_EVENTS_H */
