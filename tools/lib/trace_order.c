// SPDX-License-Identifier: GPL-2.0
/* Keeps the rows that were read ahead in a binary heap. */
#include <err.h>
#include <stdlib.h>

#include "trace_order.h"

struct numbered_row {
	struct row row;
	__u64 number;
};

static bool precedes(const struct numbered_row *a, const struct numbered_row *b)
{
	return a->row.at_ns != b->row.at_ns ? a->row.at_ns < b->row.at_ns : a->number < b->number;
}

/* Puts @item into the free place @hole, or into that of the first ancestor which it precedes. */
static void settle(struct order *order, size_t hole, struct numbered_row item)
{
	for (; hole && precedes(&item, &order->heap[(hole - 1) / 2]); hole = (hole - 1) / 2)
		order->heap[hole] = order->heap[(hole - 1) / 2];
	order->heap[hole] = item;
}

void order_add(struct order *order, const struct row *row)
{
	if (order->nr == order->room) {
		order->room = 2 * order->room ?: 64;
		order->heap = reallocarray(order->heap, order->room, sizeof(*order->heap));
		if (!order->heap)
			err(EXIT_FAILURE, "cannot allocate the rows of a trace");
	}
	settle(order, order->nr++, (struct numbered_row){ *row, order->nr_added++ });
}

/* The last row is nearly always the latest, so the hole goes to the bottom before it is filled. */
struct row order_take(struct order *order)
{
	struct numbered_row *heap = order->heap;
	struct row earliest = heap->row;
	size_t hole = 0;

	order->nr--;
	for (size_t child = 1; child < order->nr; hole = child, child = 2 * child + 1) {
		child += child + 1 < order->nr && precedes(&heap[child + 1], &heap[child]);
		heap[hole] = heap[child];
	}
	settle(order, hole, heap[order->nr]);
	return earliest;
}

void order_free(struct order *order)
{
	free(order->heap);
}
