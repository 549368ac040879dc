/* SPDX-License-Identifier: GPL-2.0 */
/* A buffer that gives rows back in the order of time. Rows of the same time keep their order. */
#ifndef LIB_TRACE_ORDER_H
#define LIB_TRACE_ORDER_H

#include "trace_format.h"

/* This is some seconds of the busiest public traces, and takes 10 MiB. */
#define ORDER_MAX_ROWS	(1 << 18)

/**
 * struct order - the buffer; a zeroed one is empty
 * @heap: the rows, as a binary heap with the earliest first
 * @nr: the number of rows in @heap
 * @room: how many are allocated
 * @nr_added: how many rows were ever added
 */
struct order {
	struct numbered_row *heap;
	size_t nr;
	size_t room;
	__u64 nr_added;
};

void order_add(struct order *order, const struct row *row);
/* Removes the earliest row and returns it. The buffer must not be empty. */
struct row order_take(struct order *order);
void order_free(struct order *order);

#endif /* LIB_TRACE_ORDER_H */
