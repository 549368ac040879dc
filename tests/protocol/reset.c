// SPDX-License-Identifier: GPL-2.0
/* Shutdown and Abort, with I/O on a slow device so that it is surely in flight. */
#include "harness.h"

TEST(shutdown_waits_for_commands_in_flight)
{
	struct cqe cqe;

	start_io(f, NO_VECTOR);
	post(&f->sq, transfer(f, nvme_cmd_write, NS_SLOW, 0, 4096));
	CHECK(quiet(&f->cq));
	ctrl_shut_down(&f->ctrl);
	CHECK(cq_pop(&f->cq, &cqe));
	CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);

	post(&f->sq, flush_command(NS_PLAIN));
	CHECK(quiet(&f->cq));
	ctrl_disable(&f->ctrl);
	ctrl_enable(&f->ctrl, 32);
	CHECK_EQ(bar_read(f->vdev, NVME_REG_CSTS), CSTS_READY);
}

TEST(abort_of_a_stalled_command_returns_and_the_command_completes_once)
{
	struct sqe read = transfer(f, nvme_cmd_read, NS_SLOW, 0, 4096);
	__u32 result;

	start_io(f, NO_VECTOR);
	read.cid = 77;
	post(&f->sq, read);
	CHECK(quiet(&f->cq));
	CHECK_EQ(ctrl_admin(&f->ctrl, SQE(.opcode = nvme_admin_abort_cmd, .cdw10 = 77 << 16 | 1),
			    &result), NVME_SC_SUCCESS);
	CHECK_EQ(result & 1, 1);	/* not aborted */
	CHECK_EQ(take(&f->cq).cid, 77);
	CHECK(quiet(&f->cq));
}
