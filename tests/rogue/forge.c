// SPDX-License-Identifier: GPL-2.0
/* Commands that are nearly right, so that they get past the first checks. */
#include "rogue.h"

#define SGL		0x40
#define PICK(rogue, ...) \
	({ const __u64 all[] = { __VA_ARGS__ }; all[below(rogue, sizeof(all) / sizeof(*all))]; })

/* Near a power of two, or near the end of a namespace of whole MiB. */
__u64 forge_number(struct rogue *rogue)
{
	if (!below(rogue, 8))
		return random_next(&rogue->random);
	return (below(rogue, 4) ? 1ULL << below(rogue, below(rogue, 2) ? 14 : 64) : 0) -
	       below(rogue, 3);
}

static __u64 page_in(struct rogue *rogue, const struct dma *dma)
{
	return dma->iova + below(rogue, dma->bytes / PAGE_BYTES) * PAGE_BYTES;
}

static __u64 forge_address(struct rogue *rogue)
{
	__u64 offset = below(rogue, 4) ? 0 : PICK(rogue, 1, 4, 8, 512, 4080, 4088, 4092);

	switch (below(rogue, 24)) {
	case 0:
		return forge_number(rogue);
	case 1:
		return rogue->scratch.iova + rogue->scratch.bytes - PAGE_BYTES + offset;
	case 2 ... 3:
		return page_in(rogue, &rogue->read_only) + offset;
	case 4:
		return page_in(rogue, &rogue->vanishing) + offset;
	default:
		return page_in(rogue, &rogue->scratch) + offset;
	}
}

static __u64 forge_descriptor(struct rogue *rogue)
{
	return PICK(rogue, 0x00, 0x00, 0x00, 0x20, 0x20, 0x30, 0x10, 0x01, 0xff) << 56 |
	       (__u32)PICK(rogue, 0, 1, 16, 32, 512, 4096, 8192, forge_number(rogue));
}

/* One page of PRPs, of descriptors, or of a segment that names itself. */
void forge_lists(struct rogue *rogue)
{
	__u64 page = below(rogue, rogue->scratch.bytes / PAGE_BYTES / 2), kind = below(rogue, 3);
	__u64 *word = rogue->scratch.ptr + page * PAGE_BYTES;

	for (size_t i = 0; i < PAGE_BYTES / sizeof(*word); i += 2) {
		word[i] = kind == 2 ? rogue->scratch.iova + page * PAGE_BYTES :
				      forge_address(rogue);
		word[i + 1] = kind == 2 ? 0x20ULL << 56 | 16 :
			      kind ? forge_descriptor(rogue) : forge_address(rogue);
	}
}

static struct sqe forge_any(struct rogue *rogue, __u8 opcode)
{
	struct sqe sqe = {
		.opcode = below(rogue, 16) ? opcode : below(rogue, 256),
		.flags = below(rogue, 16) ? 0 : below(rogue, 256),
		.cid = below(rogue, 4),
		.nsid = below(rogue, 8) ? 1 + below(rogue, 3) : forge_number(rogue),
		.metadata = forge_number(rogue),
		.prp1 = forge_address(rogue),
		.prp2 = forge_address(rogue),
	};

	for (__u32 *dword = &sqe.cdw10; dword <= &sqe.cdw15; dword++)
		*dword = below(rogue, 2) ? 0 : forge_number(rogue);
	return sqe;
}

struct sqe forge_io(struct rogue *rogue)
{
	struct sqe sqe = forge_any(rogue, PICK(rogue, nvme_cmd_read, nvme_cmd_read, nvme_cmd_write,
					       nvme_cmd_write, nvme_cmd_compare, nvme_cmd_dsm,
					       nvme_cmd_write_zeroes));

	if (!below(rogue, 3)) {
		sqe.flags |= SGL;
		sqe.prp2 = forge_descriptor(rogue);
	}
	return sqe;
}

struct sqe forge_admin(struct rogue *rogue)
{
	struct sqe sqe = forge_any(rogue, PICK(rogue, nvme_admin_delete_sq, nvme_admin_create_sq,
					       nvme_admin_get_log_page, nvme_admin_delete_cq,
					       nvme_admin_create_cq, nvme_admin_identify,
					       nvme_admin_abort_cmd, nvme_admin_set_features,
					       nvme_admin_get_features, nvme_admin_async_event));

	if (below(rogue, 2))
		sqe.cdw10 = below(rogue, 14) | forge_number(rogue) << 16;
	if (!below(rogue, 200))
		sqe.opcode = nvme_admin_dbbuf;
	return sqe;
}
