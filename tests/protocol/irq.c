// SPDX-License-Identifier: GPL-2.0
/* MSI-X, MSI and INTx; masking and coalescing. */
#include <linux/pci_regs.h>
#include <sys/eventfd.h>

#include "harness.h"

#define MSIX	VFIO_PCI_MSIX_IRQ_INDEX
#define MSI	VFIO_PCI_MSI_IRQ_INDEX
#define INTX	VFIO_PCI_INTX_IRQ_INDEX

static int connect_vector(struct fixture *f, __u32 index, __u32 vector)
{
	int fd = irq_eventfd();

	irq_set(f->vdev, index, VFIO_IRQ_SET_ACTION_TRIGGER, vector, 1, &fd);
	return fd;
}

static void post_flush(struct fixture *f)
{
	post(&f->sq, flush_command(NS_PLAIN));
}

static void check_vectors(struct fixture *f, __u32 index)
{
	int admin = connect_vector(f, index, 0), last = connect_vector(f, index, IO_QUEUES);

	start_io(f, IO_QUEUES);
	CHECK(irq_wait(admin, PATIENT_MS));
	CHECK(!irq_wait(last, QUIET_MS));
	irq_wait(admin, 0);
	post_flush(f);
	CHECK_EQ(irq_wait(last, PATIENT_MS), 1);
	CHECK(!irq_wait(admin, QUIET_MS));
}

TEST(each_queue_raises_its_own_msix_vector)
{
	check_vectors(f, MSIX);
}

TEST(each_queue_raises_its_own_msi_vector)
{
	check_vectors(f, MSI);
}

TEST(a_queue_without_interrupts_raises_none)
{
	int fd = connect_vector(f, MSIX, 0);

	start_io(f, NO_VECTOR);
	usleep(QUIET_MS * 1000);
	irq_wait(fd, 0);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	CHECK(!irq_wait(fd, QUIET_MS));
}

/* The next command goes in before the last completion is acknowledged, as in a handler. */
TEST(no_interrupt_is_lost_at_depth_one)
{
	struct sqe read = transfer(f, nvme_cmd_read, NS_PLAIN, 0, 512);
	int fd = connect_vector(f, MSIX, 1);
	struct cqe cqe;

	ctrl_shadow_doorbells(&f->ctrl);
	start_io(f, 1);
	for (int i = 0; i < 2000; i++) {
		/* A bad command completes within the fetch, the tightest race there is. */
		post(&f->sq, i % 8 ? flush_command(NS_INVALID) : read);
		cq_ring(&f->cq);
		CHECK(irq_wait(fd, PATIENT_MS));
		CHECK(cq_pop(&f->cq, &cqe));
	}
}

TEST(an_interrupt_raised_while_vectors_are_rearranged_is_kept)
{
	connect_vector(f, MSIX, 1);
	start_io(f, 1);
	irq_set(f->vdev, MSIX, VFIO_IRQ_SET_ACTION_TRIGGER, 0, 0, NULL);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	CHECK(irq_wait(connect_vector(f, MSIX, 1), PATIENT_MS));
}

static void check_mask_register(struct fixture *f, __u32 index, __u32 vector)
{
	int fd;

	start_io(f, vector);
	fd = connect_vector(f, index, vector);
	bar_write(f->vdev, NVME_REG_INTMS, 1 << vector);
	CHECK_EQ(bar_read(f->vdev, NVME_REG_INTMC), 1 << vector);
	irq_wait(fd, 0);
	post_flush(f);
	CHECK(!irq_wait(fd, QUIET_MS));
	bar_write(f->vdev, NVME_REG_INTMC, 1 << vector);
	CHECK(irq_wait(fd, PATIENT_MS));
	CHECK_EQ(bar_read(f->vdev, NVME_REG_INTMS), 0);
}

TEST(intms_holds_an_msi_until_intmc)
{
	check_mask_register(f, MSI, 2);
}

TEST(intms_holds_intx_until_intmc)
{
	check_mask_register(f, INTX, 0);
}

static bool intx_status(struct fixture *f)
{
	return config_read(f->vdev, PCI_STATUS, 2) & PCI_STATUS_INTERRUPT;
}

TEST(intx_is_a_level_that_stays_up_until_the_head_moves)
{
	int fd, unmask = irq_eventfd();

	ctrl_shadow_doorbells(&f->ctrl);
	start_io(f, 0);
	fd = connect_vector(f, INTX, 0);
	irq_set(f->vdev, INTX, VFIO_IRQ_SET_ACTION_UNMASK, 0, 1, &unmask);
	CHECK(!intx_status(f));

	post_flush(f);
	CHECK_EQ(irq_wait(fd, PATIENT_MS), 1);
	post_flush(f);
	CHECK(!irq_wait(fd, QUIET_MS));		/* it masked itself */
	take(&f->cq);
	eventfd_write(unmask, 1);
	CHECK_EQ(irq_wait(fd, PATIENT_MS), 1);
	CHECK(intx_status(f));

	take(&f->cq);
	irq_set(f->vdev, INTX, VFIO_IRQ_SET_ACTION_UNMASK, 0, 1, NULL);
	CHECK(!irq_wait(fd, QUIET_MS));
	CHECK(!intx_status(f));
}

TEST(the_command_register_can_disable_intx)
{
	__u16 command = config_read(f->vdev, PCI_COMMAND, 2);
	int fd;

	start_io(f, 0);
	fd = connect_vector(f, INTX, 0);
	config_write(f->vdev, PCI_COMMAND, 2, command | PCI_COMMAND_INTX_DISABLE);
	post_flush(f);
	CHECK(!irq_wait(fd, QUIET_MS));
	config_write(f->vdev, PCI_COMMAND, 2, command);
	CHECK(irq_wait(fd, PATIENT_MS));
}

TEST(intx_comes_up_again_after_a_pause_of_bus_mastering)
{
	__u16 command = config_read(f->vdev, PCI_COMMAND, 2);
	int fd;

	start_io(f, 0);
	fd = connect_vector(f, INTX, 0);
	post_flush(f);
	CHECK(irq_wait(fd, PATIENT_MS));
	config_write(f->vdev, PCI_COMMAND, 2, command & ~PCI_COMMAND_MASTER);
	irq_set(f->vdev, INTX, VFIO_IRQ_SET_ACTION_UNMASK, 0, 1, NULL);
	config_write(f->vdev, PCI_COMMAND, 2, command);
	/* This doorbell announces nothing new, so only the old completion can raise the line. */
	sq_ring(&f->ctrl.admin_sq);
	CHECK(irq_wait(fd, PATIENT_MS));
}

/* Interrupts for @nr commands that complete one after the other. */
static __u64 count_interrupts(struct fixture *f, int fd, int nr)
{
	for (int i = 0; i < nr; i++)
		CHECK_EQ(io(f, flush_command(NS_INVALID)), NVME_SC_INVALID_NS);
	usleep(QUIET_MS * 1000);
	return irq_wait(fd, PATIENT_MS);
}

TEST(coalescing_joins_interrupts_and_delivers_the_last_by_its_timer)
{
	int fd = connect_vector(f, MSIX, 1);
	__u64 joined, start_ns;

	start_io(f, 1);
	/* One completion, or 100 us. */
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_IRQ_COALESCE, 1 << 8), NVME_SC_SUCCESS);
	CHECK_EQ(count_interrupts(f, fd, 200), 200);
	/* Ten completions, or 25.5 ms. */
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_IRQ_COALESCE, 255 << 8 | 9), NVME_SC_SUCCESS);
	joined = count_interrupts(f, fd, 200);
	CHECK(joined >= 20 && joined < 200);

	start_ns = now_ns();
	post_flush(f);
	CHECK_EQ(irq_wait(fd, PATIENT_MS), 1);
	CHECK(now_ns() - start_ns >= 25000000);
	take(&f->cq);

	CHECK_EQ(set_feature(f, NVME_FEAT_FID_IRQ_CONFIG, 1 << 16 | 1), NVME_SC_SUCCESS);
	CHECK_EQ(count_interrupts(f, fd, 200), 200);
}

TEST(a_latency_tenant_gets_an_interrupt_for_every_completion)
{
	int fd = connect_vector(f, MSIX, 1);

	ctrl_shadow_doorbells(&f->ctrl);
	start_io(f, 1);
	CHECK_EQ(count_interrupts(f, fd, 500), 500);
}
