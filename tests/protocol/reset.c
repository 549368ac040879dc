// SPDX-License-Identifier: GPL-2.0
/* Resets and shutdown, with I/O on a slow device so that it is surely in flight. */
#include <linux/pci_regs.h>

#include "harness.h"

static void disable(struct fixture *f)
{
	ctrl_disable(&f->ctrl);
}

static void function_level_reset(struct fixture *f)
{
	config_write(f->vdev, find_capability(f, PCI_CAP_ID_EXP) + PCI_EXP_DEVCTL, 2,
		     PCI_EXP_DEVCTL_BCR_FLR);
	CHECK_EQ(config_read(f->vdev, PCI_COMMAND, 2), 0);
	CHECK_EQ(bar_read64(f->vdev, NVME_REG_ASQ), 0);
}

static void vfio_reset(struct fixture *f)
{
	vdev_reset(f->vdev);
	CHECK_EQ(bar_read(f->vdev, NVME_REG_AQA), 0);
	CHECK_EQ(sysfs_read(f, "stats/pinned_pages"), 0);
}

/* Once the reset is over the old boot's memory is reused, and must stay as it is. */
static void check_reset(struct fixture *f, void (*reset)(struct fixture *f))
{
	struct dma old[6];

	ctrl_shadow_doorbells(&f->ctrl);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_IRQ_COALESCE, 0x0101), NVME_SC_SUCCESS);
	start_io(f, NO_VECTOR);
	request_event(f);
	for (int i = 0; i < 4; i++)
		post(&f->sq, transfer(f, nvme_cmd_read, NS_SLOW, 0, 4096));
	CHECK(quiet(&f->cq));
	old[0] = f->data;
	old[1] = f->cq.ring.mem;
	old[2] = f->sq.ring.mem;
	old[3] = f->ctrl.admin_cq.ring.mem;
	old[4] = f->ctrl.doorbells.shadow;
	old[5] = f->ctrl.doorbells.event_idx;

	reset(f);
	CHECK_EQ(bar_read(f->vdev, NVME_REG_CSTS), 0);
	CHECK_EQ(bar_read(f->vdev, NVME_REG_CC), 0);
	for (size_t i = 0; i < ARRAY_SIZE(old); i++)
		memset(old[i].ptr, 0xa5, old[i].bytes);

	ctrl_enable(&f->ctrl, 32);
	CHECK_EQ(get_feature(f, NVME_FEAT_FID_IRQ_COALESCE, 0), 0);
	start_io(f, NO_VECTOR);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	usleep(SLOW_MS * 1000);
	wait_until_asleep(f);
	CHECK(quiet(&f->cq));
	for (size_t i = 0; i < ARRAY_SIZE(old); i++)
		CHECK(all_bytes(old[i].ptr, old[i].bytes, 0xa5));
}

TEST(controller_reset_under_load_leaves_the_old_memory_alone)
{
	check_reset(f, disable);
}

TEST(function_level_reset_under_load_leaves_the_old_memory_alone)
{
	check_reset(f, function_level_reset);
}

TEST(vfio_reset_under_load_leaves_the_old_memory_alone)
{
	check_reset(f, vfio_reset);
}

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
