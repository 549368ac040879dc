// SPDX-License-Identifier: GPL-2.0
/* Commands that are waiting for tokens when something is taken away. */
#include <linux/pci_regs.h>
#include <time.h>

#include "harness.h"

/* The first read leaves more than an hour's debt, so the next @nr commands wait. */
static void stall(struct fixture *f, int nr)
{
	sysfs_write(f, "qos/bps_rate", "1");
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
	for (int i = 0; i < nr; i++)
		post(&f->sq, transfer(f, i % 2 ? nvme_cmd_compare : nvme_cmd_read, NS_PLAIN, 0,
				      i % 3 ? 4096 : 256 << 10));
	CHECK(quiet(&f->cq));
	wait_until_asleep(f);
}

static void check_statuses(struct fixture *f, int nr, __u16 status)
{
	for (int i = 0; i < nr; i++) {
		struct cqe cqe = take(&f->cq);

		CHECK_EQ(cqe_status(&cqe), status);
	}
	CHECK(quiet(&f->cq));
}

TEST(a_reset_does_not_wait_for_tokens)
{
	stall(f, 6);
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_delete_sq, .cdw10 = 1), NVME_SC_SUCCESS);
	check_statuses(f, 6, NVME_SC_ABORT_QUEUE);

	ctrl_create_sq(&f->ctrl, &f->sq, 1, 1024, 1);
	for (int i = 0; i < 300; i++)
		post(&f->sq, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 256 << 10));
	wait_until_asleep(f);
	ctrl_disable(&f->ctrl);
}

TEST(an_unmap_neither_waits_for_tokens_nor_loses_the_command)
{
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, MAX_BYTES)), NVME_SC_SUCCESS);
	stall(f, 6);
	/* Without bus mastering nothing starts over while the memory is away. */
	config_write(f->vdev, PCI_COMMAND, 2, PCI_COMMAND_MEMORY);
	dma_unmap(f->vdev, &f->data);
	dma_map(f->vdev, &f->data, DMA_READ_WRITE);
	config_write(f->vdev, PCI_COMMAND, 2, PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER);
	get_feature(f, NVME_FEAT_FID_IRQ_COALESCE, 0);
	CHECK(quiet(&f->cq));
	sysfs_write(f, "qos/bps_rate", "0");
	check_statuses(f, 6, NVME_SC_SUCCESS);
}

TEST(removing_a_namespace_does_not_wait_for_tokens)
{
	stall(f, 6);
	sysfs_write(f, "remove_namespace", "1");
	check_statuses(f, 6, NVME_SC_INVALID_FIELD);
}

/* The limit is 2,000 a second, after the first 512. */
TEST(invalid_commands_are_limited_and_all_answered)
{
	enum { BATCH = 512, BATCHES = 9 };
	struct timespec start, end;

	start_io(f, NO_VECTOR);
	clock_gettime(CLOCK_MONOTONIC, &start);
	for (int batch = 0; batch < BATCHES; batch++) {
		for (int i = 0; i < BATCH; i++)
			post(&f->sq, SQE(.opcode = 0xfe, .nsid = NS_PLAIN));
		for (int i = 0; i < BATCH; i++) {
			struct cqe cqe = take(&f->cq);

			CHECK_EQ(cqe_status(&cqe), NVME_SC_INVALID_OPCODE);
		}
	}
	clock_gettime(CLOCK_MONOTONIC, &end);
	CHECK(end.tv_sec - start.tv_sec + (end.tv_nsec - start.tv_nsec) / 1e9 > 2);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
}

/* test_qos.py runs this under a tiny byte rate. */
TEST(clearing_a_whole_namespace)
{
	struct nvme_dsm_range *range = f->list.ptr;

	range->nlb = ctrl_namespace(&f->ctrl, NS_PLAIN).blocks;
	for (int i = 0; i < 2; i++) {
		CHECK_EQ(io(f, SQE(.opcode = nvme_cmd_dsm, .nsid = NS_PLAIN, .prp1 = f->list.iova,
				   .cdw11 = NVME_DSMGMT_AD)), NVME_SC_SUCCESS);
		CHECK_EQ(io(f, io_command(nvme_cmd_write_zeroes, NS_PLAIN, 0, 65536)), 0);
	}
}
