// SPDX-License-Identifier: GPL-2.0
/*
 * Doorbell registers that are mapped. The tests whose names begin with "mapped" get a controller
 * that offers that. tests/system/test_protocol.py runs tests of the other files on one too.
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/pci_regs.h>
#include <linux/perf_event.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "harness.h"

#define SQ1_TAIL	2
#define CQ1_HEAD	3

/* The manual promises that the page stays mapped for this long. */
#define IDLE_MS		10

static void *map(struct fixture *f, __u64 offset, size_t bytes, int flags)
{
	return mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, f->vdev->fd, offset);
}

static bool is_refused(struct fixture *f, __u64 offset, size_t bytes, int flags)
{
	return map(f, offset, bytes, flags) == MAP_FAILED && errno == EINVAL;
}

static bool is_present(const void *page)
{
	int fd = open("/proc/self/pagemap", O_RDONLY);
	__u64 entry;

	CHECK_EQ(pread(fd, &entry, sizeof(entry), (size_t)page / PAGE_BYTES * sizeof(entry)),
		 sizeof(entry));
	close(fd);
	return entry >> 63;
}

static void wait_until_unmapped(struct fixture *f)
{
	for (int waited_ms = 0; is_present(f->vdev->doorbell_page); waited_ms += IDLE_MS) {
		CHECK(waited_ms < PATIENT_MS);
		usleep(IDLE_MS * 1000);
	}
}

static __u64 exits(struct fixture *f)
{
	return sysfs_read(f, "stats/trapped_accesses");
}

/* An invalid command does not make its tenant active, so no alarm would find a lost doorbell. */
static void io_without_an_alarm(struct fixture *f)
{
	CHECK_EQ(io(f, flush_command(NS_INVALID)), NVME_SC_INVALID_NS);
}

static void set_bus_master(struct fixture *f, bool enabled)
{
	config_write(f->vdev, PCI_COMMAND, 2,
		     PCI_COMMAND_MEMORY | (enabled ? PCI_COMMAND_MASTER : 0));
}

TEST(doorbells_cannot_be_mapped_by_default)
{
	CHECK(!f->vdev->doorbell_page);
	sysfs_write(f, "doorbells", "mapped");
	CHECK(is_refused(f, f->vdev->bar_offset + DOORBELLS, PAGE_BYTES, MAP_SHARED));
}

TEST(mapped_doorbells_are_all_that_can_be_mapped)
{
	struct vfio_region_info info = { .argsz = sizeof(info) };
	__u64 bar = f->vdev->bar_offset;

	CHECK_EQ(ioctl(f->vdev->fd, VFIO_DEVICE_GET_REGION_INFO, &info), 0);
	CHECK(info.flags & VFIO_REGION_INFO_FLAG_CAPS && info.argsz > sizeof(info));
	CHECK_EQ(info.cap_offset, 0);

	CHECK(f->vdev->doorbell_page);
	CHECK(is_refused(f, bar, PAGE_BYTES, MAP_SHARED));
	CHECK(is_refused(f, bar + DOORBELLS + PAGE_BYTES, PAGE_BYTES, MAP_SHARED));
	CHECK(is_refused(f, f->vdev->config_offset + DOORBELLS, PAGE_BYTES, MAP_SHARED));
	CHECK(is_refused(f, bar + DOORBELLS, 2 * PAGE_BYTES, MAP_SHARED));
	CHECK(is_refused(f, bar + DOORBELLS, PAGE_BYTES, MAP_PRIVATE));
	CHECK(mremap(f->vdev->doorbell_page, PAGE_BYTES, 2 * PAGE_BYTES, MREMAP_MAYMOVE) ==
	      MAP_FAILED);
}

TEST(mapped_doorbells_cost_no_exit_while_the_poller_is_awake)
{
	__u64 before;

	ctrl_create_cq(&f->ctrl, &f->cq, 1, 8, NO_VECTOR);
	ctrl_create_sq(&f->ctrl, &f->sq, 1, 8, 1);
	before = exits(f);
	for (int i = 0; i < 40; i++) {
		CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
		CHECK_EQ(ctrl_io_queues(&f->ctrl), IO_QUEUES);
	}
	CHECK_EQ(exits(f), before);
}

/*
 * The performance counter's buffer is in an anonymous file, at the offset of the doorbells. Newer
 * kernels map it in a way that pagemap does not show, and a read would then fail if it had gone.
 */
TEST(mapped_doorbells_go_when_idle_and_take_no_other_mapping_along)
{
	struct perf_event_attr attr = { .type = PERF_TYPE_SOFTWARE, .size = sizeof(attr) };
	int fd = syscall(SYS_perf_event_open, &attr, 0, -1, -1, 0);
	char *other = mmap(NULL, 2 * PAGE_BYTES, PROT_READ, MAP_SHARED, fd, 0);
	bool shown;

	CHECK(other != MAP_FAILED && !other[PAGE_BYTES]);
	shown = is_present(other + PAGE_BYTES);
	start_io(f, NO_VECTOR);
	for (int round = 0; round < 3; round++) {
		__u64 before;

		wait_until_unmapped(f);
		wait_until_asleep(f);
		before = exits(f);
		io_without_an_alarm(f);
		CHECK(exits(f) > before);
	}
	CHECK_EQ(is_present(other + PAGE_BYTES), shown);
	CHECK(!other[PAGE_BYTES]);
}

/* Admin commands are no work for the poller, so the page keeps going away under them. */
TEST(mapped_doorbells_lose_no_write_and_go_only_so_often)
{
	__u64 start_ns = now_ns(), before = exits(f), faults;

	while (exits(f) < before + 30) {
		CHECK(now_ns() - start_ns < 3 * PATIENT_MS * 1000000ULL);
		for (int i = 0; i < 10; i++)
			CHECK_EQ(ctrl_io_queues(&f->ctrl), IO_QUEUES);
	}
	faults = exits(f) - before;
	CHECK(faults <= (now_ns() - start_ns) / (IDLE_MS * 1000000) + 2);

	for (int pause_us = IDLE_MS * 900; pause_us < IDLE_MS * 1300; pause_us += 50) {
		io_without_an_alarm(f);
		usleep(pause_us);
	}
}

/* QEMU stops using its mapping for a while after an INTx interrupt. */
TEST(mapped_and_trapped_writes_may_alternate)
{
	__u32 *page = f->vdev->doorbell_page;

	ctrl_create_cq(&f->ctrl, &f->cq, 1, 2, NO_VECTOR);
	ctrl_create_sq(&f->ctrl, &f->sq, 1, 2, 1);
	for (int i = 0; i < 8; i++) {
		f->vdev->doorbell_page = i % 2 ? page : NULL;
		io_without_an_alarm(f);
	}
}

TEST(mapped_doorbells_follow_a_move_and_a_fork_and_keep_the_device_open)
{
	void *place = mmap(NULL, PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	__u32 *page;
	int status;

	io_without_an_alarm(f);
	page = mremap(f->vdev->doorbell_page, PAGE_BYTES, PAGE_BYTES, MREMAP_MAYMOVE | MREMAP_FIXED,
		      place);
	CHECK(page == place);
	f->vdev->doorbell_page = page;
	io_without_an_alarm(f);
	wait_until_unmapped(f);

	sq_push(&f->sq, &SQE(.opcode = nvme_cmd_flush, .nsid = NS_INVALID));
	if (!fork()) {
		sq_ring(&f->sq);
		wait_until_unmapped(f);
		_exit(0);
	}
	CHECK(wait(&status) > 0 && !status);
	CHECK_EQ(take(&f->cq).sq_head, f->sq.ring.index);

	close(f->vdev->fd);
	wait_until_unmapped(f);
	io_without_an_alarm(f);
	CHECK_EQ(sysfs_read(f, "user_pid"), getpid());
	vdev_unmap_doorbells(f->vdev);
	CHECK_EQ(sysfs_read(f, "user_pid"), 0);
}

/* QEMU maps a BAR for DMA as it does the guest's memory. No queue has the page's second half. */
TEST(mapped_doorbells_can_be_a_buffer_and_the_next_user_gets_none_of_it)
{
	struct dma dma = { f->vdev->doorbell_page, PAGE_BYTES, PAGE_BYTES };
	struct sqe read = io_command(nvme_cmd_read, NS_PLAIN, 0, 1);

	fill(f->data.ptr, 512, 33);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 512)), NVME_SC_SUCCESS);
	dma_map(f->vdev, &dma, DMA_READ_WRITE);
	/* The later commands wait for tokens, so the page is unmapped while it is pinned. */
	sysfs_write(f, "qos/iops_rate", "5");
	read.prp1 = dma.iova + PAGE_BYTES / 2;
	for (int i = 0; i < 4; i++)
		CHECK_EQ(io(f, read), NVME_SC_SUCCESS);
	CHECK(holds(dma.ptr + PAGE_BYTES / 2, 512, 33));

	vdev_close(f->vdev);
	vdev_open(f->vdev, f->uuid);
	CHECK(all_bytes(f->vdev->doorbell_page, PAGE_BYTES, 0));
}

TEST(mapped_doorbells_with_bad_values_raise_an_event_and_run_nothing)
{
	__u32 *page = f->vdev->doorbell_page;

	start_io(f, NO_VECTOR);
	request_event(f);
	memset(page + SQ1_TAIL, 0xff, PAGE_BYTES - SQ1_TAIL * sizeof(*page));
	CHECK_EQ(take_event(f) >> 8 & 0xff, NVME_AER_ERROR_INVALID_DB_VAL);
	wait_until_unmapped(f);
	CHECK(cq_is_empty(&f->cq));
	page[CQ1_HEAD] = 0;
	io_without_an_alarm(f);

	/* A new queue does not start with what its registers held. */
	ctrl_create_cq(&f->ctrl, &f->cq, 2, 8, NO_VECTOR);
	ctrl_create_sq(&f->ctrl, &f->sq, 2, 8, 2);
	CHECK_EQ(page[SQ1_TAIL + 2] | page[CQ1_HEAD + 2], 0);
	io_without_an_alarm(f);
}

/* Each write is followed at once by the change, so that the poller is unlikely to see it first. */
TEST(mapped_doorbells_of_a_driver_that_leaves_do_not_end_a_pause)
{
	struct cqe cqe;

	start_io(f, NO_VECTOR);
	sysfs_write(f, "qos/bps_rate", "1");
	post(&f->sq, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096));
	for (int waited_ms = 0; !cq_pop(&f->cq, &cqe); waited_ms++) {
		CHECK(waited_ms < PATIENT_MS);
		usleep(1000);
	}
	post(&f->sq, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096));
	set_bus_master(f, false);
	sysfs_write(f, "qos/bps_rate", "0");
	cq_ring(&f->cq);
	set_bus_master(f, true);
	CHECK(quiet(&f->cq));

	post(&f->sq, flush_command(NS_PLAIN));
	take(&f->cq);
	take(&f->cq);
}

/* With two entries, a driver with shadow doorbells soon writes what the register holds already. */
TEST(mapped_doorbells_end_a_pause_with_a_value_that_they_had_before)
{
	ctrl_shadow_doorbells(&f->ctrl);
	ctrl_create_cq(&f->ctrl, &f->cq, 1, 8, NO_VECTOR);
	ctrl_create_sq(&f->ctrl, &f->sq, 1, 2, 1);
	for (int i = 0; i < 2; i++) {
		f->vdev->doorbell_page[SQ1_TAIL] = !f->sq.ring.index;
		set_bus_master(f, false);
		set_bus_master(f, true);
		io_without_an_alarm(f);
	}
}
