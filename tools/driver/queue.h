/* SPDX-License-Identifier: GPL-2.0 */
/* NVMe queues, from the driver's side. For little-endian machines. */
#ifndef DRIVER_QUEUE_H
#define DRIVER_QUEUE_H

#include <time.h>

#include "vfio.h"

struct sqe {
	__u8 opcode;
	__u8 flags;
	__u16 cid;
	__u32 nsid;
	__u64 reserved;
	__u64 metadata;
	__u64 prp1;
	__u64 prp2;
	__u32 cdw10, cdw11, cdw12, cdw13, cdw14, cdw15;
};

struct cqe {
	__u32 result;
	__u32 reserved;
	__u16 sq_head;
	__u16 sq_id;
	__u16 cid;
	__u16 status;
};

/* Where a controller's doorbells are. @shadow.ptr is NULL while they all trap. */
struct doorbells {
	struct vdev *vdev;
	struct dma shadow;
	struct dma event_idx;
};

struct ring {
	struct doorbells *doorbells;
	struct dma mem;
	__u16 id;
	__u16 entries;
	__u16 index;	/* a submission queue's tail, or a completion queue's head */
	bool phase;
	bool trapped;	/* do not use its shadow doorbell */
};

struct sq {
	struct ring ring;
};

struct cq {
	struct ring ring;
};

void sq_init(struct sq *sq, struct doorbells *doorbells, __u16 id, __u16 entries);
void sq_push(struct sq *sq, const struct sqe *sqe);
void sq_ring(struct sq *sq);

void cq_init(struct cq *cq, struct doorbells *doorbells, __u16 id, __u16 entries);
bool cq_pop(struct cq *cq, struct cqe *cqe);
void cq_ring(struct cq *cq);
/* Poll for a completion and acknowledge it. */
bool cq_wait(struct cq *cq, struct cqe *cqe, int timeout_ms);

/* Point @sqe at @bytes from @iova. A PRP list, if needed, goes in @list, which is one page. */
void sqe_set_prps(struct sqe *sqe, __u64 iova, size_t bytes, const struct dma *list);

/* The status code and its type. */
static inline __u16 cqe_status(const struct cqe *cqe)
{
	return cqe->status >> 1 & 0x7ff;
}

static inline __u64 now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec;
}

#endif /* DRIVER_QUEUE_H */
