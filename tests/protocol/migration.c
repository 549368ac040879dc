// SPDX-License-Identifier: GPL-2.0
/*
 * A controller that is stopped, saved and loaded again. Those tests whose names begin with
 * "migration" have one small namespace. tests/system/test_migration.py moves it to another.
 */
#include <errno.h>
#include <linux/pci_regs.h>
#include <stdlib.h>

#include "../../tools/driver/migration.h"
#include "harness.h"

#define STREAM_BYTES	(8 << 20)
#define WRITES		8

static char stream[STREAM_BYTES];
static size_t stream_bytes;

static void drain(int fd)
{
	ssize_t got;

	while ((got = read(fd, stream + stream_bytes, STREAM_BYTES - stream_bytes)) > 0)
		stream_bytes += got;
	CHECK(!got || errno == ENOMSG);
}

static void save(struct fixture *f)
{
	stream_bytes = 0;
	drain(set_state(f->vdev, VFIO_DEVICE_STATE_STOP_COPY));
}

/* The reset leaves nothing of the controller. The pieces fit no part of the stream. */
static void load(struct fixture *f)
{
	int fd;

	vdev_reset(f->vdev);
	fd = set_state(f->vdev, VFIO_DEVICE_STATE_RESUMING);
	for (size_t done = 0, piece; done < stream_bytes; done += piece) {
		piece = stream_bytes - done < 1001 ? stream_bytes - done : 1001;
		CHECK_EQ(write(fd, stream + done, piece), piece);
	}
	set_state(f->vdev, VFIO_DEVICE_STATE_RUNNING);
}

static struct sqe page_command(struct fixture *f, __u8 opcode, unsigned int page)
{
	struct sqe sqe = io_command(opcode, NS_PLAIN, 8 * page, 8);

	sqe.cid = page;
	sqe.prp1 = f->data.iova + page * PAGE_BYTES;
	return sqe;
}

/* Leave most of %WRITES commands waiting for tokens. Returns a bit for each that has ended. */
static unsigned int stop_with_waiting_writes(struct fixture *f)
{
	unsigned int ended;
	struct cqe cqe;

	sysfs_write(f, "qos/write_iops_rate", "1");
	fill(f->data.ptr, WRITES * PAGE_BYTES, 21);
	for (int i = 0; i < WRITES; i++)
		post(&f->sq, page_command(f, nvme_cmd_write, i));
	ended = 1 << take(&f->cq).cid;
	set_state(f->vdev, VFIO_DEVICE_STATE_RUNNING_P2P);
	while (cq_pop(&f->cq, &cqe))
		ended |= 1 << cqe.cid;
	CHECK(ended != (1 << WRITES) - 1);
	sysfs_write(f, "qos/write_iops_rate", "0");
	CHECK(quiet(&f->cq));
	return ended;
}

static void expect_the_rest(struct fixture *f, unsigned int ended)
{
	while (ended != (1 << WRITES) - 1) {
		struct cqe cqe = take(&f->cq);

		CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);
		CHECK(!(ended & 1 << cqe.cid));
		ended |= 1 << cqe.cid;
	}
	CHECK(quiet(&f->cq));
	memset(f->data.ptr, 0, WRITES * PAGE_BYTES);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, WRITES * PAGE_BYTES)), 0);
	CHECK(holds(f->data.ptr, WRITES * PAGE_BYTES, 21));
}

TEST(migration_stops_without_waiting_for_tokens_and_goes_on)
{
	unsigned int ended;

	start_io(f, NO_VECTOR);
	ended = stop_with_waiting_writes(f);
	set_state(f->vdev, VFIO_DEVICE_STATE_RUNNING);
	expect_the_rest(f, ended);
}

/* Far more writes wait than the controller has requests or tables for. */
static void pass_waiting_writes(struct fixture *f, int nr)
{
	struct sqe read = transfer(f, nvme_cmd_read, NS_PLAIN, 0, 256 << 10);

	/* The first write leaves hours of debt. */
	sysfs_write(f, "qos/write_bps_rate", "1");
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 64 << 10)), NVME_SC_SUCCESS);
	for (int i = 0; i < nr; i++)
		post(&f->sq, transfer(f, nvme_cmd_write, NS_PLAIN, 0, i % 16 ? 512 : 256 << 10));
	CHECK_EQ(io(f, read), NVME_SC_SUCCESS);
	CHECK(quiet(&f->cq));
}

static void expect_completions(struct fixture *f, int nr, __u16 status)
{
	while (nr--) {
		struct cqe cqe = take(&f->cq);

		CHECK_EQ(cqe_status(&cqe), status);
	}
	CHECK(quiet(&f->cq));
}

TEST(migration_carries_the_writes_that_a_read_has_passed)
{
	enum { WAITING = 700 };

	start_io(f, NO_VECTOR);
	pass_waiting_writes(f, WAITING);
	save(f);
	load(f);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
	sysfs_write(f, "qos/write_bps_rate", "0");
	expect_completions(f, WAITING, NVME_SC_SUCCESS);

	pass_waiting_writes(f, WAITING);
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_delete_sq, .cdw10 = 1), NVME_SC_SUCCESS);
	expect_completions(f, WAITING, NVME_SC_ABORT_QUEUE);
}

/* The spare device is larger than the one that the guest had. */
TEST(migration_to_a_larger_disk_tells_the_guest_of_its_size)
{
	__u64 blocks = ctrl_namespace(&f->ctrl, NS_PLAIN).blocks;

	sysfs_write(f, "migrate_disks", "1");
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_ASYNC_EVENT, NVME_CTRL_OAES_NA), 0);
	request_event(f);
	get_feature(f, NVME_FEAT_FID_IRQ_COALESCE, 0);
	save(f);
	sysfs_write(f, "remove_namespace", "1");
	sysfs_write(f, "add_namespace", f->spare_device);
	load(f);
	CHECK_EQ(take_event(f) >> 16, NVME_LOG_LID_CHANGED_NS);
	CHECK(ctrl_namespace(&f->ctrl, NS_PLAIN).blocks > blocks);
}

TEST(migration_carries_queues_commands_features_and_events)
{
	int irq = irq_eventfd();
	unsigned int ended;

	irq_set(f->vdev, VFIO_PCI_MSIX_IRQ_INDEX, VFIO_IRQ_SET_ACTION_TRIGGER, 1, 1, &irq);
	ctrl_shadow_doorbells(&f->ctrl);
	start_io(f, 1);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_ASYNC_EVENT, NVME_SMART_CRIT_TEMPERATURE), 0);
	request_event(f);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_ARBITRATION, 3), 0);
	config_write(f->vdev, PCI_CACHE_LINE_SIZE, 1, 16);
	ended = stop_with_waiting_writes(f);
	save(f);
	config_write(f->vdev, PCI_CACHE_LINE_SIZE, 1, 0);
	irq_wait(irq, 0);
	load(f);

	CHECK(irq_wait(irq, PATIENT_MS));
	expect_the_rest(f, ended);
	CHECK_EQ(config_read(f->vdev, PCI_CACHE_LINE_SIZE, 1), 16);
	CHECK_EQ(get_feature(f, NVME_FEAT_FID_ARBITRATION, 0), 3);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_TEMP_THRESH, 1), 0);
	CHECK_EQ(take_event(f) & 7, NVME_AER_SMART);
}

TEST(migration_repeats_the_interrupt_of_an_unread_completion)
{
	int irq = irq_eventfd();

	irq_set(f->vdev, VFIO_PCI_MSIX_IRQ_INDEX, VFIO_IRQ_SET_ACTION_TRIGGER, 1, 1, &irq);
	start_io(f, 1);
	post(&f->sq, flush_command(NS_PLAIN));
	CHECK(irq_wait(irq, PATIENT_MS));
	save(f);
	CHECK(!irq_wait(irq, QUIET_MS));
	load(f);
	CHECK(irq_wait(irq, PATIENT_MS));
}

TEST(migration_lets_a_format_go_on)
{
	struct cqe cqe;

	fill(f->data.ptr, MAX_BYTES, 5);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, MAX_BYTES)), 0);
	sysfs_write(f, "qos/write_iops_rate", "1");
	CHECK_EQ(io(f, page_command(f, nvme_cmd_write, 0)), 0);
	post(&f->ctrl.admin_sq, SQE(.opcode = nvme_admin_format_nvm, .nsid = NS_PLAIN));
	usleep(100000);
	save(f);
	sysfs_write(f, "qos/write_iops_rate", "0");
	load(f);
	cqe = take(&f->ctrl.admin_cq);
	CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, MAX_BYTES)), 0);
	CHECK(all_bytes(f->data.ptr, MAX_BYTES, 0));
}

TEST(migration_in_pre_copy_sends_again_just_what_has_changed)
{
	struct nvme_dsm_range *range = f->list.ptr;
	struct precopy_info info;
	int fd;

	sysfs_write(f, "migrate_disks", "1");
	fd = set_state(f->vdev, STATE_PRE_COPY);
	CHECK(precopy_info(fd).initial_bytes >= sysfs_read(f, "namespaces/1/size_bytes"));
	drain(fd);
	info = precopy_info(fd);
	CHECK_EQ(info.initial_bytes + info.dirty_bytes, 0);

	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, MAX_BYTES)), 0);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 7, 1024)), 0);
	CHECK_EQ(io(f, io_command(nvme_cmd_write_zeroes, NS_PLAIN, 64, 8)), 0);
	range[0] = (struct nvme_dsm_range){ .slba = 128, .nlb = 16 };
	range[1] = (struct nvme_dsm_range){ .slba = 256, .nlb = 24 };
	CHECK_EQ(io(f, SQE(.opcode = nvme_cmd_dsm, .nsid = NS_PLAIN, .prp1 = f->list.iova,
			   .cdw10 = 1, .cdw11 = NVME_DSMGMT_AD)), 0);
	CHECK_EQ(precopy_info(fd).dirty_bytes, (2 + 1 + 2 + 3) * PAGE_BYTES);

	set_state(f->vdev, VFIO_DEVICE_STATE_RUNNING);
	CHECK(read(fd, stream, 1) < 0 && errno == ENODEV);
}

TEST(migration_in_pre_copy_keeps_only_used_pages_pinned)
{
	fill(f->data.ptr, MAX_BYTES, 6);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, MAX_BYTES)), 0);
	CHECK(sysfs_read(f, "stats/pinned_pages") > MAX_BYTES / PAGE_BYTES);
	set_state(f->vdev, STATE_PRE_COPY);
	/* The rings take 22 pages. */
	for (int i = 0; sysfs_read(f, "stats/pinned_pages") > 23; i++) {
		CHECK(i < 2000);
		CHECK_EQ(io(f, page_command(f, nvme_cmd_read, 3)), 0);
	}
	memset(f->data.ptr, 0, MAX_BYTES);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, MAX_BYTES)), 0);
	CHECK(holds(f->data.ptr, MAX_BYTES, 6));
}

/* Returns how many pages of @dma are in @bitmap. */
static unsigned int dirty_pages(const __u64 *bitmap, const struct dma *dma)
{
	unsigned int nr = 0;

	for (__u64 page = dma->iova / PAGE_BYTES; page * PAGE_BYTES < dma->iova + dma->bytes;
	     page++)
		nr += bitmap[page / 64] >> page % 64 & 1;
	return nr;
}

static __u64 *report(struct fixture *f)
{
	__u64 *bitmap = calloc(f->vdev->next_iova / PAGE_BYTES / 64 + 1, sizeof(*bitmap));

	log_report(f->vdev, f->vdev->next_iova, bitmap);
	return bitmap;
}

TEST(migration_with_logging_reports_just_the_pages_that_were_written)
{
	__u64 *bitmap;

	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, MAX_BYTES)), 0);
	CHECK_EQ(log_start(f->vdev, f->vdev->next_iova), 0);
	CHECK_EQ(log_start(f->vdev, f->vdev->next_iova), EBUSY);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, MAX_BYTES)), 0);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 5 * PAGE_BYTES)), 0);
	ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_CTRL, 0);
	bitmap = report(f);
	CHECK_EQ(dirty_pages(bitmap, &f->data), 5);
	CHECK_EQ(dirty_pages(bitmap, &f->ctrl.page), 1);
	CHECK(dirty_pages(bitmap, &f->cq.ring.mem));
	CHECK_EQ(dirty_pages(bitmap, &f->list) + dirty_pages(bitmap, &f->sq.ring.mem), 0);
	CHECK_EQ(dirty_pages(report(f), &(struct dma){ .bytes = f->vdev->next_iova }), 0);

	/* A reset forgets the queues, but not that they were written. */
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), 0);
	ctrl_disable(&f->ctrl);
	CHECK(dirty_pages(report(f), &f->cq.ring.mem));
}

/* QEMU asks anew how much is left only after a read has found nothing. */
TEST(migration_in_pre_copy_pauses_after_each_pass_under_steady_writes)
{
	int fd, reads = 0;

	sysfs_write(f, "migrate_disks", "1");
	fd = set_state(f->vdev, STATE_PRE_COPY);
	do {
		CHECK(reads++ < 200);
		CHECK_EQ(io(f, page_command(f, nvme_cmd_write, 0)), 0);
	} while (read(fd, stream, STREAM_BYTES) > 0);
	CHECK_EQ(errno, ENOMSG);
	CHECK_EQ(precopy_info(fd).initial_bytes, 0);
}

TEST(migration_carries_a_doorbell_that_ends_a_pause)
{
	start_io(f, NO_VECTOR);
	config_write(f->vdev, PCI_COMMAND, 2, PCI_COMMAND_MEMORY);
	config_write(f->vdev, PCI_COMMAND, 2, PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER);
	set_state(f->vdev, VFIO_DEVICE_STATE_RUNNING_P2P);
	post(&f->sq, flush_command(NS_PLAIN));
	save(f);
	if (f->vdev->doorbell_page)
		memset(f->vdev->doorbell_page, 0, PAGE_BYTES);
	load(f);
	CHECK_EQ(take(&f->cq).status >> 1, NVME_SC_SUCCESS);
}
