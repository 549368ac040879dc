// SPDX-License-Identifier: GPL-2.0
/* Format NVM, and namespaces whose blocks are smaller than their device's. */
#include "harness.h"

#define SES(value)	((value) << 9)
#define PROBE_BYTES	4096

static __u16 format(struct fixture *f, __u32 nsid, __u32 cdw10)
{
	return ADMIN(f, .opcode = nvme_admin_format_nvm, .nsid = nsid, .cdw10 = cdw10);
}

/* Write or read a few blocks at the start, or at the very end, of a namespace. */
static void probe(struct fixture *f, __u8 opcode, __u32 nsid, bool at_end)
{
	struct ns ns = ctrl_namespace(&f->ctrl, nsid);
	__u64 slba = at_end ? ns.blocks - PROBE_BYTES / ns.block_bytes : 0;

	fill(f->data.ptr, PROBE_BYTES, opcode == nvme_cmd_write ? nsid : NS_INVALID);
	CHECK_EQ(io(f, transfer(f, opcode, nsid, slba, PROBE_BYTES)), NVME_SC_SUCCESS);
}

static bool is_erased(struct fixture *f, __u32 nsid, bool at_end)
{
	probe(f, nvme_cmd_read, nsid, at_end);
	CHECK(all_bytes(f->data.ptr, PROBE_BYTES, 0) || holds(f->data.ptr, PROBE_BYTES, nsid));
	return all_bytes(f->data.ptr, PROBE_BYTES, 0);
}

TEST(a_format_erases_its_namespace_and_no_other)
{
	for (int erase = 0; erase <= 1; erase++) {
		for (int at_end = 0; at_end <= 1; at_end++) {
			probe(f, nvme_cmd_write, NS_PLAIN, at_end);
			probe(f, nvme_cmd_write, NS_4K, at_end);
		}
		CHECK_EQ(format(f, NS_PLAIN, SES(erase)), NVME_SC_SUCCESS);
		CHECK(is_erased(f, NS_PLAIN, false) && is_erased(f, NS_PLAIN, true));
		CHECK(!is_erased(f, NS_4K, false) && !is_erased(f, NS_4K, true));
	}
}

TEST(a_refused_format_erases_nothing)
{
	probe(f, nvme_cmd_write, NS_PLAIN, false);
	CHECK_EQ(format(f, NS_PLAIN, 1), SPECIFIC(NVME_SC_INVALID_FORMAT));
	CHECK_EQ(format(f, NS_PLAIN, 1 << 5), SPECIFIC(NVME_SC_INVALID_FORMAT));
	CHECK_EQ(format(f, NS_PLAIN, SES(2)), NVME_SC_INVALID_FIELD);
	CHECK_EQ(format(f, NS_INVALID, 0), NVME_SC_INVALID_NS);
	CHECK_EQ(format(f, NS_INACTIVE, 0), NVME_SC_INVALID_FIELD);
	CHECK_EQ(format(f, NS_READ_ONLY, 0), NVME_SC_NS_WRITE_PROTECTED);
	CHECK_EQ(format(f, NVME_NSID_ALL, 0), NVME_SC_NS_WRITE_PROTECTED);
	CHECK(!is_erased(f, NS_PLAIN, false));

	for (__u32 nsid = NS_READ_ONLY; nsid <= NS_FAULTY; nsid++)
		sysfs_write(f, "remove_namespace", (char[]){ '0' + nsid, 0 });
	probe(f, nvme_cmd_write, NS_4K, true);
	CHECK_EQ(format(f, NVME_NSID_ALL, 0), NVME_SC_SUCCESS);
	CHECK(is_erased(f, NS_PLAIN, false) && is_erased(f, NS_4K, true));
}

/* Start a format whose first I/O waits for tokens that are more than an hour away. */
static void start_stalled_format(struct fixture *f)
{
	probe(f, nvme_cmd_write, NS_PLAIN, false);
	sysfs_write(f, "qos/bps_rate", "1");
	probe(f, nvme_cmd_read, NS_PLAIN, false);
	post(&f->sq, transfer(f, nvme_cmd_read, NS_4K, 0, PROBE_BYTES));
	CHECK(quiet(&f->cq));
	post(&f->ctrl.admin_sq, SQE(.opcode = nvme_admin_format_nvm, .nsid = NS_PLAIN, .cid = 999));
	CHECK(quiet(&f->ctrl.admin_cq));
}

TEST(a_format_holds_up_no_admin_command_and_no_removal)
{
	struct cqe cqe;

	start_stalled_format(f);
	CHECK(ctrl_namespace(&f->ctrl, NS_4K).blocks);
	CHECK_EQ(format(f, NS_4K, 0), NVME_SC_FORMAT_IN_PROGRESS);
	sysfs_write(f, "remove_namespace", "1");
	cqe = take(&f->ctrl.admin_cq);
	CHECK_EQ(cqe.cid, 999);
	CHECK_EQ(cqe_status(&cqe), NVME_SC_INVALID_NS);
}

TEST(a_reset_ends_a_format)
{
	start_stalled_format(f);
	ctrl_disable(&f->ctrl);
	sysfs_write(f, "qos/bps_rate", "0");
	ctrl_enable(&f->ctrl, 32);
	start_io(f, NO_VECTOR);
	CHECK(quiet(&f->ctrl.admin_cq) && !is_erased(f, NS_PLAIN, false));
	CHECK_EQ(format(f, NS_PLAIN, 0), NVME_SC_SUCCESS);
}

TEST(identify_gives_the_capacity)
{
	const struct nvme_id_ctrl *id;
	__u64 bytes = 0, given[2];

	for (__u32 nsid = NS_PLAIN; nsid < NS_INACTIVE; nsid++) {
		struct ns ns = ctrl_namespace(&f->ctrl, nsid);

		bytes += ns.blocks * ns.block_bytes;
	}
	id = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_CTRL, 0);
	memcpy(given, id->tnvmcap, sizeof(given));
	CHECK_EQ(given[0], bytes);
	CHECK_EQ(given[1], 0);
}

/*
 * On a device of larger blocks, the short write is a read-modify-write. Whichever of the two writes
 * comes first, the sectors that only the long one covers must hold its data.
 */
TEST(a_write_of_one_sector_does_not_undo_a_write_of_its_neighbours)
{
	for (int round = 1; round <= 100; round++) {
		struct sqe both[] = {
			transfer(f, nvme_cmd_write, NS_PLAIN, 7, 512),
			transfer(f, nvme_cmd_write, NS_PLAIN, 0, 4096),
		};

		if (!f->sq.ring.entries)
			start_io(f, NO_VECTOR);
		memset(f->data.ptr, round, 4096);
		sq_push(&f->sq, &both[round % 2]);
		post(&f->sq, both[!(round % 2)]);
		for (size_t i = 0; i < ARRAY_SIZE(both); i++) {
			struct cqe cqe = take(&f->cq);

			CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);
		}
		memset(f->data.ptr, 0, 4096);
		CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
		CHECK(all_bytes(f->data.ptr, 4096, round));
	}
}
