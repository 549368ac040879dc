// SPDX-License-Identifier: GPL-2.0
/* The simulator's queue of events, kept as a binary min-heap that grows as needed. */
#include <err.h>
#include <stdlib.h>

#include "events.h"

static bool before(const struct event *a, const struct event *b)
{
	return a->at_ns != b->at_ns ? a->at_ns < b->at_ns : a->order < b->order;
}

void events_add(struct events *events, u64 at_ns, int kind, void *subject)
{
	struct event event = { at_ns, events->added++, kind, subject };
	size_t at = events->nr++;

	if (at == events->room) {
		events->room = 2 * events->room + 64;
		events->heap = reallocarray(events->heap, events->room, sizeof(event));
		if (!events->heap)
			err(EXIT_FAILURE, "cannot grow the queue of events");
	}
	for (; at && before(&event, &events->heap[(at - 1) / 2]); at = (at - 1) / 2)
		events->heap[at] = events->heap[(at - 1) / 2];
	events->heap[at] = event;
}

struct event events_take(struct events *events)
{
	struct event *heap = events->heap, first = heap[0], last = heap[--events->nr];
	size_t at = 0;

	for (size_t child = 1; child < events->nr; at = child, child = 2 * child + 1) {
		child += child + 1 < events->nr && before(&heap[child + 1], &heap[child]);
		if (!before(&heap[child], &last))
			break;
		heap[at] = heap[child];
	}
	heap[at] = last;
	return first;
}
