/* SPDX-License-Identifier: GPL-2.0 */
/* I/O commands between fetch and completion. */
#ifndef LPNS_NVME_REQUEST_H
#define LPNS_NVME_REQUEST_H

#include "dptr.h"
#include "queue.h"

#define LPNS_MDTS		8
#define LPNS_MAX_XFER_BYTES	(LPNS_PAGE_BYTES << LPNS_MDTS)

/* A request's own table holds this much at any alignment. */
#define LPNS_INLINE_BYTES	(32 * LPNS_PAGE_BYTES)
#define LPNS_INLINE_VECS	(LPNS_INLINE_BYTES / LPNS_PAGE_BYTES + 1)

/* A borrowed table holds the largest transfer in 256 SGL blocks, each straddling two pages. */
#define LPNS_TABLE_VECS		(LPNS_MAX_XFER_BYTES / LPNS_PAGE_BYTES + 2 * 256)
#define LPNS_TABLES		32

/* Not an NVMe status: try the command again when a table has come back. */
#define LPNS_SC_NO_TABLE	0xfffe

union lpns_table {
	union lpns_table *next_free;
	struct bio_vec vecs[LPNS_TABLE_VECS];
	struct {
		struct bio_vec vecs[LPNS_MAX_SGL_DESCS / 2];
		struct nvme_dsm_range guest_ranges[NVME_DSM_MAX_RANGES];
		struct lpns_range ranges[NVME_DSM_MAX_RANGES];
	} dsm;
};

struct lpns_request {
	struct lpns_io io;
	struct nvme_command cmd;	/* our copy */
	struct lpns_sq *sq;		/* NULL for a flush of our own */
	struct lpns_buffer buf;
	union lpns_table *table;
	struct lpns_request *next_free;
	bool out;			/* its pages and backing are in use */
	bool again;			/* it was recalled, and starts over when it is back */
	struct bio_vec vecs[LPNS_INLINE_VECS];
};

/**
 * struct lpns_requests - a controller's requests, all allocated at power-on
 * @all: %LPNS_MAX_IOS of them
 * @tables: %LPNS_TABLES of them
 * @free_table: the first that is not lent
 * @free: the first that is not in use
 * @ready: validated, for the poller to take
 * @finished: waiting until the controller may write to the guest again
 * @stalled: fetched, but waiting for pages or a table, or recalled; nothing passes them
 * @wants_table: the first of those is waiting for a table
 * @cancelled: the poller has not yet been told of a cancellation
 * @busy: how many are not free
 * @next_sq: where round-robin arbitration resumes
 */
struct lpns_requests {
	struct lpns_request *all;
	union lpns_table *tables;
	union lpns_table *free_table;
	struct lpns_request *free;
	struct list_head ready;
	struct list_head finished;
	struct list_head stalled;
	bool wants_table;
	bool cancelled;
	unsigned int busy;
	unsigned int next_sq;
};

#define for_each_request(req, reqs) \
	for (req = (reqs)->all; req && req < (reqs)->all + LPNS_MAX_IOS; req++)

/* request.c */
int lpns_requests_alloc(struct lpns_requests *reqs);
void lpns_requests_free(struct lpns_requests *reqs);
bool lpns_request_borrow_table(struct lpns_requests *reqs, struct lpns_request *req);
void lpns_requests_cancel(struct lpns_nvme *ctrl, const struct lpns_sq *sq);
bool lpns_requests_recall_range(struct lpns_nvme *ctrl, u64 first, u64 last);
void lpns_request_recall(struct lpns_nvme *ctrl, struct lpns_request *req);
void lpns_requests_service(struct lpns_nvme *ctrl);
void lpns_requests_flush_all(struct lpns_nvme *ctrl);

/* io.c */
u16 lpns_io_parse(struct lpns_nvme *ctrl, struct lpns_request *req, unsigned int may_sleep);
u16 lpns_io_status(const struct lpns_io *io);
u32 lpns_io_effects(u8 opcode);

#endif /* LPNS_NVME_REQUEST_H */
