// SPDX-License-Identifier: GPL-2.0
/* Creating and deleting I/O queues. */
#include "harness.h"

#define CONTIGUOUS	1
#define INTERRUPTS	2

static __u16 create(struct fixture *f, __u8 opcode, __u16 id, __u32 entries, __u32 cdw11)
{
	return ADMIN(f, .opcode = opcode, .prp1 = f->data.iova, .cdw10 = (entries - 1) << 16 | id,
		     .cdw11 = cdw11);
}

static __u16 delete(struct fixture *f, __u8 opcode, __u16 id)
{
	return ADMIN(f, .opcode = opcode, .cdw10 = id);
}

/* Queue 1 exists. */
static void check_create_errors(struct fixture *f, __u8 opcode, __u32 cdw11)
{
	CHECK_EQ(create(f, opcode, 0, 16, cdw11), SPECIFIC(NVME_SC_QID_INVALID));
	CHECK_EQ(create(f, opcode, 1, 16, cdw11), SPECIFIC(NVME_SC_QID_INVALID));
	CHECK_EQ(create(f, opcode, IO_QUEUES + 1, 16, cdw11), SPECIFIC(NVME_SC_QID_INVALID));
	CHECK_EQ(create(f, opcode, 0xffff, 16, cdw11), SPECIFIC(NVME_SC_QID_INVALID));
	CHECK_EQ(create(f, opcode, 2, 1, cdw11), SPECIFIC(NVME_SC_QUEUE_SIZE));
	CHECK_EQ(create(f, opcode, 2, 1025, cdw11), SPECIFIC(NVME_SC_QUEUE_SIZE));
	CHECK_EQ(create(f, opcode, 2, 0x10000, cdw11), SPECIFIC(NVME_SC_QUEUE_SIZE));
	CHECK_EQ(create(f, opcode, 2, 16, cdw11 & ~CONTIGUOUS), NVME_SC_INVALID_FIELD);
	CHECK_EQ(ADMIN(f, .opcode = opcode, .prp1 = f->data.iova + 64, .cdw10 = 15 << 16 | 2,
		       .cdw11 = cdw11), NVME_SC_PRP_INVALID_OFFSET);
	CHECK_EQ(ADMIN(f, .opcode = opcode, .prp1 = 0x1000, .cdw10 = 15 << 16 | 2, .cdw11 = cdw11),
		 NVME_SC_INVALID_FIELD);
	CHECK_EQ(ADMIN(f, .opcode = opcode, .prp1 = -4096ULL, .cdw10 = 1023 << 16 | 2,
		       .cdw11 = cdw11), NVME_SC_INVALID_FIELD);
	CHECK_EQ(create(f, opcode, IO_QUEUES, 2, cdw11), NVME_SC_SUCCESS);
}

TEST(create_completion_queue_errors)
{
	start_io(f, NO_VECTOR);
	check_create_errors(f, nvme_admin_create_cq, CONTIGUOUS);
	CHECK_EQ(create(f, nvme_admin_create_cq, 2, 16,
			(IO_QUEUES + 1) << 16 | INTERRUPTS | CONTIGUOUS),
		 SPECIFIC(NVME_SC_INVALID_VECTOR));
}

TEST(create_submission_queue_errors)
{
	start_io(f, NO_VECTOR);
	check_create_errors(f, nvme_admin_create_sq, 1 << 16 | CONTIGUOUS);
	CHECK_EQ(create(f, nvme_admin_create_sq, 2, 16, 2 << 16 | CONTIGUOUS),
		 SPECIFIC(NVME_SC_CQ_INVALID));
	CHECK_EQ(create(f, nvme_admin_create_sq, 2, 16, CONTIGUOUS), SPECIFIC(NVME_SC_QID_INVALID));
	CHECK_EQ(create(f, nvme_admin_create_sq, 2, 16, 0xffffU << 16 | CONTIGUOUS),
		 SPECIFIC(NVME_SC_QID_INVALID));
}

TEST(delete_queue_errors)
{
	static const __u16 bad_ids[] = { 0, 2, 0xffff };

	start_io(f, NO_VECTOR);
	for (size_t i = 0; i < ARRAY_SIZE(bad_ids); i++) {
		CHECK_EQ(delete(f, nvme_admin_delete_sq, bad_ids[i]),
			 SPECIFIC(NVME_SC_QID_INVALID));
		CHECK_EQ(delete(f, nvme_admin_delete_cq, bad_ids[i]),
			 SPECIFIC(NVME_SC_QID_INVALID));
	}
	CHECK_EQ(delete(f, nvme_admin_delete_cq, 1), SPECIFIC(NVME_SC_INVALID_QUEUE));
	CHECK_EQ(delete(f, nvme_admin_delete_sq, 1), NVME_SC_SUCCESS);
	CHECK_EQ(delete(f, nvme_admin_delete_cq, 1), NVME_SC_SUCCESS);
	CHECK_EQ(delete(f, nvme_admin_delete_cq, 1), SPECIFIC(NVME_SC_QID_INVALID));
}

TEST(deleting_a_submission_queue_completes_its_commands_first)
{
	struct cqe cqe;

	start_io(f, NO_VECTOR);
	post(&f->sq, transfer(f, nvme_cmd_read, NS_SLOW, 0, 4096));
	CHECK(quiet(&f->cq));
	CHECK_EQ(delete(f, nvme_admin_delete_sq, 1), NVME_SC_SUCCESS);
	CHECK(cq_pop(&f->cq, &cqe));
	CHECK_EQ(cqe.sq_id, 1);
}

TEST(submission_queues_come_and_go_on_a_shared_completion_queue)
{
	struct sq other;

	ctrl_shadow_doorbells(&f->ctrl);
	ctrl_create_cq(&f->ctrl, &f->cq, 3, 8, NO_VECTOR);
	ctrl_create_sq(&f->ctrl, &f->sq, 1, 8, 3);
	for (int round = 0; round < 6; round++) {
		ctrl_create_sq(&f->ctrl, &other, 2, 4, 3);
		for (int i = 0; i <= round; i++) {
			post(&other, flush_command(NS_PLAIN));
			CHECK_EQ(take(&f->cq).sq_id, 2);
			CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
		}
		CHECK_EQ(delete(f, nvme_admin_delete_sq, 2), NVME_SC_SUCCESS);
	}
	CHECK(quiet(&f->cq));
}

/* More than the controller has requests or large tables for. */
TEST(a_full_submission_queue_is_served_once_over)
{
	static bool seen[1023];

	start_io(f, NO_VECTOR);
	for (size_t cid = 0; cid < ARRAY_SIZE(seen); cid++) {
		struct sqe read = transfer(f, nvme_cmd_read, NS_PLAIN, 0,
					   cid < 48 ? MAX_BYTES : 512);

		read.cid = cid;
		sq_push(&f->sq, &read);
	}
	sq_ring(&f->sq);
	for (size_t i = 0; i < ARRAY_SIZE(seen); i++) {
		struct cqe cqe = take(&f->cq);

		CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);
		CHECK(cqe.cid < ARRAY_SIZE(seen) && !seen[cqe.cid]);
		seen[cqe.cid] = true;
	}
	CHECK(quiet(&f->cq));
}

TEST(a_two_entry_admin_queue_works_with_event_requests_pending)
{
	ctrl_disable(&f->ctrl);
	ctrl_enable(&f->ctrl, 2);
	for (int i = 0; i < 3; i++) {
		request_event(f);
		CHECK(quiet(&f->ctrl.admin_cq));
		CHECK_EQ(ctrl_io_queues(&f->ctrl), IO_QUEUES);
	}
}
