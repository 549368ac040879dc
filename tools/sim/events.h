/* SPDX-License-Identifier: GPL-2.0 */
/* A queue of future events, earliest first. Events at the same time come in the order added. */
#ifndef SIM_EVENTS_H
#define SIM_EVENTS_H

#include "../shim/kernel.h"

struct event {
	u64 at_ns;
	u64 order;	/* the number of events added before this one; breaks ties */
	int kind;	/* the caller defines the kinds, and what subject points to */
	void *subject;
};

/* All zeroes is an empty queue. heap[0] is the earliest event, and the caller frees the heap. */
struct events {
	struct event *heap;
	size_t nr;
	size_t room;
	u64 added;
};

void events_add(struct events *events, u64 at_ns, int kind, void *subject);
/* Removes and returns the earliest event. The queue must not be empty. */
struct event events_take(struct events *events);

#endif /* SIM_EVENTS_H */
