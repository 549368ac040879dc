/* SPDX-License-Identifier: GPL-2.0 */
/* Things that will happen, earliest first; of two at one time, the one added first. */
#ifndef SIM_EVENTS_H
#define SIM_EVENTS_H

#include "../shim/kernel.h"

struct event {
	u64 at_ns;
	u64 order;
	int kind;
	void *subject;
};

struct events {
	struct event *heap;
	size_t nr;
	size_t room;
	u64 added;
};

void events_add(struct events *events, u64 at_ns, int kind, void *subject);
/* There must be one. */
struct event events_take(struct events *events);

#endif /* SIM_EVENTS_H */
