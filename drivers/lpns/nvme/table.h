/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Lending tables to requests. A request has room for the pages of a common transfer. For a larger
 * or more scattered one, or for a discard's ranges, it borrows one of the controller's few tables,
 * so that parsing a command never allocates memory.
 */
#ifndef LPNS_NVME_TABLE_H
#define LPNS_NVME_TABLE_H

#include "state.h"

/* Returned in place of an NVMe status: parse the command again when a table has come back. */
#define LPNS_SC_NO_TABLE	0xfffe

/* Give @req a table, unless it has one already. Returns false if all are lent. */
static inline bool lpns_request_borrow_table(struct lpns_requests *reqs, struct lpns_request *req)
{
	if (!req->table && reqs->free_table) {
		req->table = reqs->free_table;
		reqs->free_table = req->table->next_free;
	}
	return req->table;
}

static inline void lpns_request_return_table(struct lpns_requests *reqs, struct lpns_request *req)
{
	if (!req->table)
		return;
	req->table->next_free = reqs->free_table;
	reqs->free_table = req->table;
	req->table = NULL;
}

#endif /* LPNS_NVME_TABLE_H */
