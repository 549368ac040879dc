// SPDX-License-Identifier: GPL-2.0
/* Keeps the events in a binary min-heap that grows as needed. */
#include <err.h>
#include <stdbool.h>
#include <stdlib.h>

#include "events.h"

static bool precedes(const struct event *a, const struct event *b)
{
	return a->at_ns != b->at_ns ? a->at_ns < b->at_ns : a->order < b->order;
}

/* Puts @event into the free place @hole, or into that of the first ancestor which it precedes. */
static void sift_up(struct event *heap, size_t hole, struct event event)
{
	for (; hole && precedes(&event, &heap[(hole - 1) / 2]); hole = (hole - 1) / 2)
		heap[hole] = heap[(hole - 1) / 2];
	heap[hole] = event;
}

void events_put(struct events *events, struct event event)
{
	if (events->nr == events->room) {
		events->room = 2 * events->room ?: 64;
		events->heap = reallocarray(events->heap, events->room, sizeof(event));
		if (!events->heap)
			err(EXIT_FAILURE, "cannot grow the queue of events");
	}
	event.order = events->added++;
	sift_up(events->heap, events->nr++, event);
}

/* The last event is mostly among the latest, so the hole goes to the bottom before it is filled. */
struct event events_take(struct events *events)
{
	struct event *heap = events->heap, earliest = heap[0];
	size_t hole = 0;

	events->nr--;
	for (size_t child = 1; child < events->nr; hole = child, child = 2 * child + 1) {
		child += child + 1 < events->nr && precedes(&heap[child + 1], &heap[child]);
		heap[hole] = heap[child];
	}
	sift_up(heap, hole, heap[events->nr]);
	return earliest;
}
