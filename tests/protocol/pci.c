// SPDX-License-Identifier: GPL-2.0
/* Configuration space and the registers of BAR0. */
#include <linux/pci_regs.h>
#include <sys/wait.h>

#include "harness.h"

TEST(config_space_is_that_of_an_nvme_endpoint)
{
	__u32 msix = find_capability(f, PCI_CAP_ID_MSIX);
	__u32 ids = config_read(f->vdev, PCI_VENDOR_ID, 4);

	CHECK_EQ(config_read(f->vdev, PCI_CLASS_REVISION, 4) >> 8, 0x010802);
	CHECK(ids != 0x00101b36);	/* Linux ignores the namespace IDs of QEMU's controller */
	config_write(f->vdev, PCI_VENDOR_ID, 4, ~ids);
	CHECK_EQ(config_read(f->vdev, PCI_VENDOR_ID, 4), ids);

	config_write(f->vdev, PCI_BASE_ADDRESS_0, 4, ~0U);
	CHECK_EQ(config_read(f->vdev, PCI_BASE_ADDRESS_0, 4),
		 0xffffc000 | PCI_BASE_ADDRESS_MEM_TYPE_64);
	config_write(f->vdev, PCI_BASE_ADDRESS_2, 4, ~0U);
	CHECK_EQ(config_read(f->vdev, PCI_BASE_ADDRESS_2, 4), 0);

	CHECK_EQ(config_read(f->vdev, msix + PCI_MSIX_FLAGS, 2) & PCI_MSIX_FLAGS_QSIZE, IO_QUEUES);
	CHECK_EQ(irq_count(f->vdev, VFIO_PCI_MSIX_IRQ_INDEX), IO_QUEUES + 1);
	CHECK(config_read(f->vdev, find_capability(f, PCI_CAP_ID_EXP) + PCI_EXP_DEVCAP, 4) &
	      PCI_EXP_DEVCAP_FLR);
	find_capability(f, PCI_CAP_ID_PM);
	find_capability(f, PCI_CAP_ID_MSI);
	CHECK_EQ(config_read(f->vdev, PCI_CFG_SPACE_SIZE, 4), 0);
}

TEST(access_outside_a_region_is_refused)
{
	__u32 value = 0;

	CHECK_EQ(pread(f->vdev->fd, &value, 4, f->vdev->bar_offset + 0x4000), -1);
	CHECK_EQ(pwrite(f->vdev->fd, &value, 4, f->vdev->bar_offset + 0x3ffe), -1);
	CHECK_EQ(pread(f->vdev->fd, &value, 4, f->vdev->config_offset + 4094), -1);
}

TEST(capabilities_claim_nvme_1_4_and_the_nvm_set_only)
{
	__u64 cap = bar_read64(f->vdev, NVME_REG_CAP);

	CHECK_EQ(NVME_CAP_CSS(cap), NVME_CAP_CSS_NVM);
	CHECK_EQ(NVME_CAP_MQES(cap), 1023);
	CHECK_EQ(NVME_CAP_MPSMAX(cap), 0);
	CHECK_EQ(NVME_CAP_DSTRD(cap), 0);
	CHECK_EQ(bar_read(f->vdev, NVME_REG_VS), 0x10400);
	bar_write64(f->vdev, NVME_REG_CAP, ~cap);
	CHECK_EQ(bar_read64(f->vdev, NVME_REG_CAP), cap);
}

TEST(admin_queue_registers_read_back_and_survive_a_controller_reset)
{
	for (int round = 0; round < 2; round++) {
		CHECK_EQ(bar_read(f->vdev, NVME_REG_AQA), 31 << 16 | 31);
		CHECK_EQ(bar_read64(f->vdev, NVME_REG_ASQ), f->ctrl.admin_sq.ring.mem.iova);
		CHECK_EQ(bar_read64(f->vdev, NVME_REG_ACQ), f->ctrl.admin_cq.ring.mem.iova);
		ctrl_disable(&f->ctrl);
	}
}

static void check_enable_fails(struct fixture *f, __u32 cc)
{
	bar_write(f->vdev, NVME_REG_CC, cc);
	ctrl_wait_status(&f->ctrl, CSTS_FATAL | CSTS_READY, CSTS_FATAL);
	ctrl_disable(&f->ctrl);
}

TEST(enabling_with_bad_settings_fails_until_reset)
{
	ctrl_disable(&f->ctrl);
	check_enable_fails(f, CC_ENABLE | 1 << NVME_CC_MPS_SHIFT);
	check_enable_fails(f, CC_ENABLE | 6 << NVME_CC_CSS_SHIFT);
	check_enable_fails(f, CC_ENABLE | 1 << NVME_CC_AMS_SHIFT);
	bar_write(f->vdev, NVME_REG_AQA, 0);
	check_enable_fails(f, CC_ENABLE);
	bar_write(f->vdev, NVME_REG_AQA, 31 << 16 | 31);
	bar_write64(f->vdev, NVME_REG_ASQ, 0x1000);
	check_enable_fails(f, CC_ENABLE);

	ctrl_enable(&f->ctrl, 4096);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
}

TEST(nothing_moves_without_bus_mastering)
{
	start_io(f, NO_VECTOR);
	config_write(f->vdev, PCI_COMMAND, 2, PCI_COMMAND_MEMORY);
	post(&f->sq, flush_command(NS_PLAIN));
	CHECK(quiet(&f->cq));
	wait_until_asleep(f);
	config_write(f->vdev, PCI_COMMAND, 2, PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER);
	CHECK_EQ(take(&f->cq).status >> 1, NVME_SC_SUCCESS);
}

TEST(removal_raises_the_request_interrupt_and_waits)
{
	int request = irq_eventfd(), status;
	pid_t remover;

	irq_set(f->vdev, VFIO_PCI_REQ_IRQ_INDEX, VFIO_IRQ_SET_ACTION_TRIGGER, 0, 1, &request);
	remover = fork();
	if (!remover) {
		closefrom(STDERR_FILENO + 1);
		vdev_unmap_doorbells(f->vdev);
		sysfs_write(f, "remove", "1");
		_exit(0);
	}
	CHECK(irq_wait(request, PATIENT_MS));
	CHECK_EQ(waitpid(remover, &status, WNOHANG), 0);
	vdev_close(f->vdev);
	CHECK_EQ(waitpid(remover, &status, 0), remover);
	CHECK_EQ(status, 0);
}
