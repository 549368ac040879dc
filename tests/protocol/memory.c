// SPDX-License-Identifier: GPL-2.0
/* Guest memory that is pinned, unmapped, read-only or not there. */
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/sysinfo.h>

#include "harness.h"

TEST(buffers_are_pinned_once)
{
	__u64 calls;

	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, MAX_BYTES)), NVME_SC_SUCCESS);
	calls = sysfs_read(f, "stats/pin_calls");
	CHECK(calls && calls < MAX_BYTES / PAGE_BYTES / 4);
	for (int i = 0; i < 8; i++)
		CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, MAX_BYTES >> i)), 0);
	CHECK_EQ(sysfs_read(f, "stats/pin_calls"), calls);
}

TEST(unmap_waits_for_the_io_that_uses_the_memory)
{
	__u64 pinned;

	start_io(f, NO_VECTOR);
	memset(f->data.ptr, 0xa5, 4096);
	post(&f->sq, transfer(f, nvme_cmd_read, NS_SLOW, 1024, 4096));
	CHECK(quiet(&f->cq));
	pinned = sysfs_read(f, "stats/pinned_pages");

	dma_unmap(f->vdev, &f->data);
	CHECK(all_bytes(f->data.ptr, 4096, 0));
	CHECK(sysfs_read(f, "stats/pinned_pages") < pinned);
	CHECK_EQ(take(&f->cq).status >> 1, NVME_SC_SUCCESS);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_DATA_XFER_ERROR);
}

TEST(queues_survive_being_unmapped_and_mapped_again)
{
	const struct dma *rings[] = {
		&f->cq.ring.mem, &f->sq.ring.mem, &f->ctrl.admin_cq.ring.mem,
		&f->ctrl.doorbells.shadow, &f->ctrl.doorbells.event_idx,
	};

	ctrl_shadow_doorbells(&f->ctrl);
	start_io(f, NO_VECTOR);
	for (size_t i = 0; i < ARRAY_SIZE(rings); i++) {
		post(&f->sq, transfer(f, nvme_cmd_read, i ? NS_PLAIN : NS_SLOW, 0, 4096));
		dma_unmap(f->vdev, rings[i]);
		usleep(i ? 20000 : SLOW_MS * 1100);
		dma_map(f->vdev, rings[i], DMA_READ_WRITE);
		CHECK_EQ(take(&f->cq).status >> 1, NVME_SC_SUCCESS);
		CHECK_EQ(ctrl_io_queues(&f->ctrl), IO_QUEUES);
	}
}

TEST(a_queue_that_stays_unmapped_fails_the_controller_and_is_not_written)
{
	start_io(f, NO_VECTOR);
	post(&f->sq, transfer(f, nvme_cmd_read, NS_SLOW, 0, 4096));
	CHECK(quiet(&f->cq));
	dma_unmap(f->vdev, &f->cq.ring.mem);
	ctrl_wait_status(&f->ctrl, CSTS_FATAL, CSTS_FATAL);
	ctrl_disable(&f->ctrl);
	CHECK(all_bytes(f->cq.ring.mem.ptr, f->cq.ring.mem.bytes, 0));

	ctrl_enable(&f->ctrl, 32);
	start_io(f, NO_VECTOR);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
}

TEST(one_way_mappings_are_used_one_way)
{
	fill(f->data.ptr, 4096, 1);
	dma_unmap(f->vdev, &f->data);
	dma_map(f->vdev, &f->data, VFIO_DMA_MAP_FLAG_READ);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 8, 4096)), NVME_SC_DATA_XFER_ERROR);
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_identify, .prp1 = f->data.iova,
		       .cdw10 = NVME_IDENTIFY_CNS_CTRL), NVME_SC_DATA_XFER_ERROR);
	CHECK(holds(f->data.ptr, 4096, 1));

	dma_unmap(f->vdev, &f->data);
	dma_map(f->vdev, &f->data, VFIO_DMA_MAP_FLAG_WRITE);
	memset(f->data.ptr, 0, 4096);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
	CHECK(holds(f->data.ptr, 4096, 1));
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 4096)), NVME_SC_DATA_XFER_ERROR);
}

/* As behind a virtual IOMMU: one address, and another page behind it each time. */
TEST(short_lived_mappings_reach_the_page_of_the_moment)
{
	struct dma mapping = { .iova = 0x7000, .bytes = PAGE_BYTES };

	fill(f->data.ptr, 4096, 2);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
	for (int page = 1; page < 50; page++) {
		struct sqe read = transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096);

		mapping.ptr = f->data.ptr + page * PAGE_BYTES;
		read.prp1 = mapping.iova;
		dma_map(f->vdev, &mapping, DMA_READ_WRITE);
		CHECK_EQ(io(f, read), NVME_SC_SUCCESS);
		dma_unmap(f->vdev, &mapping);
		CHECK(holds(mapping.ptr, 4096, 2));
	}
}

#define CHUNK_BYTES	(256 << 10)
#define ALIASES_IOVA	(1ULL << 38)

static __u64 most_pinned_chunks(void)
{
	FILE *file = fopen("/sys/module/lpns/parameters/max_pinned_mib", "r");
	struct sysinfo host;
	__u64 mib;

	CHECK(file && fscanf(file, "%llu", &mib) == 1 && !fclose(file) && !sysinfo(&host));
	return (mib << 20 ?: host.totalram * host.mem_unit) / CHUNK_BYTES;
}

static struct dma alias(struct fixture *f, __u64 number)
{
	return (struct dma){ f->data.ptr, ALIASES_IOVA + number * CHUNK_BYTES, PAGE_BYTES };
}

static __u16 read_to(struct fixture *f, __u64 iova)
{
	struct sqe read = transfer(f, nvme_cmd_read, NS_PLAIN, 0, PAGE_BYTES);

	read.prp1 = iova;
	return io(f, read);
}

/* The halves are pinned together, as one chunk, and iommufd takes back only whole pins. */
TEST(unmapping_half_of_a_chunk_keeps_the_other_half_pinned)
{
	struct dma low = { f->data.ptr, ALIASES_IOVA, CHUNK_BYTES / 2 };
	struct dma high = { low.ptr + low.bytes, low.iova + low.bytes, low.bytes };
	__u64 pinned;

	CHECK_EQ(read_to(f, f->data.iova), NVME_SC_SUCCESS);
	pinned = sysfs_read(f, "stats/pinned_pages");
	dma_map(f->vdev, &low, DMA_READ_WRITE);
	dma_map(f->vdev, &high, DMA_READ_WRITE);
	CHECK_EQ(read_to(f, low.iova), NVME_SC_SUCCESS);
	CHECK_EQ(sysfs_read(f, "stats/pinned_pages") - pinned, CHUNK_BYTES / PAGE_BYTES);

	dma_unmap(f->vdev, &low);
	CHECK_EQ(sysfs_read(f, "stats/pinned_pages") - pinned, high.bytes / PAGE_BYTES);
	CHECK_EQ(read_to(f, low.iova), NVME_SC_DATA_XFER_ERROR);
	CHECK_EQ(read_to(f, high.iova), NVME_SC_SUCCESS);
	dma_unmap(f->vdev, &high);
	CHECK_EQ(sysfs_read(f, "stats/pinned_pages"), pinned);
}

/* No memlock limit holds this program, and each alias of its one page costs the host memory. */
TEST(pinning_stops_at_the_limit)
{
	__u64 most = most_pinned_chunks(), taken, calls;
	struct dma page;

	CHECK_EQ(read_to(f, f->data.iova), NVME_SC_SUCCESS);
	for (taken = 0; taken <= most; taken++) {
		page = alias(f, taken);
		dma_map(f->vdev, &page, DMA_READ_WRITE);
		if (read_to(f, page.iova))
			break;
	}
	/* The queues and the buffer have a few chunks. */
	CHECK(taken < most && taken + 8 > most);

	calls = sysfs_read(f, "stats/pin_calls");
	for (int i = 0; i < 50; i++)
		CHECK_EQ(read_to(f, page.iova), NVME_SC_DATA_XFER_ERROR);
	CHECK_EQ(sysfs_read(f, "stats/pin_calls"), calls);
	CHECK_EQ(read_to(f, alias(f, 0).iova), NVME_SC_SUCCESS);

	page = alias(f, 0);
	dma_unmap(f->vdev, &page);
	CHECK_EQ(read_to(f, alias(f, taken).iova), NVME_SC_SUCCESS);
}

/*
 * test_protocol.py has aimed failslab at VFIO's record of a pinned page. Other allocations of
 * that size can take a failure first, so this tries until the pinning has had one.
 */
static void check_pinning_waits(struct fixture *f, __u16 (*use)(struct fixture *f, __u64 iova))
{
	int times = open("/sys/kernel/debug/failslab/times", O_WRONLY);

	CHECK(times >= 0);
	for (int attempt = 0; attempt < 10; attempt++) {
		struct dma chunk = dma_alloc(f->vdev, CHUNK_BYTES);
		__u64 calls = sysfs_read(f, "stats/pin_calls");

		CHECK_EQ(write(times, "3", 1), 1);
		CHECK_EQ(use(f, chunk.iova), NVME_SC_SUCCESS);
		CHECK_EQ(write(times, "0", 1), 1);
		if (sysfs_read(f, "stats/pin_calls") > calls + 1)
			return;
	}
	CHECK(!"pinning ever failed");
}

static __u16 identify_to(struct fixture *f, __u64 iova)
{
	return ADMIN(f, .opcode = nvme_admin_identify, .prp1 = iova,
		     .cdw10 = NVME_IDENTIFY_CNS_CTRL);
}

static __u16 create_queue_at(struct fixture *f, __u64 iova)
{
	return ADMIN(f, .opcode = nvme_admin_create_cq, .prp1 = iova, .cdw10 = 15 << 16 | 2,
		     .cdw11 = 1) ?:
	       ADMIN(f, .opcode = nvme_admin_delete_cq, .cdw10 = 2);
}

static __u16 enable_at(struct fixture *f, __u64 iova)
{
	ctrl_disable(&f->ctrl);
	bar_write64(f->vdev, NVME_REG_ACQ, iova);
	bar_write(f->vdev, NVME_REG_CC, CC_ENABLE);
	ctrl_wait_status(&f->ctrl, CSTS_READY, CSTS_READY);
	return NVME_SC_SUCCESS;
}

TEST(a_shortage_of_memory_only_delays_pinning)
{
	start_io(f, NO_VECTOR);
	check_pinning_waits(f, read_to);
	check_pinning_waits(f, identify_to);
	check_pinning_waits(f, create_queue_at);
	check_pinning_waits(f, enable_at);
}

static bool remapping;

static void *remap_data(void *arg)
{
	struct fixture *f = arg;

	for (int i = 0; i < 100; i++) {
		dma_unmap(f->vdev, &f->data);
		dma_map(f->vdev, &f->data, DMA_READ_WRITE);
		usleep(5000);
	}
	__atomic_store_n(&remapping, false, __ATOMIC_RELEASE);
	return NULL;
}

/* VFIO hits a BUG_ON if a driver keeps pinning a range while it is being unmapped. */
TEST(unmapping_memory_that_the_guest_keeps_using_is_safe)
{
	struct sqe read = transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096);
	unsigned int succeeded = 0;
	pthread_t thread;

	start_io(f, NO_VECTOR);
	remapping = true;
	CHECK_EQ(pthread_create(&thread, NULL, remap_data, f), 0);
	for (int i = 0; i < 64; i++)
		post(&f->sq, read);
	while (__atomic_load_n(&remapping, __ATOMIC_ACQUIRE)) {
		struct cqe cqe = take(&f->cq);

		CHECK(!cqe_status(&cqe) || cqe_status(&cqe) == NVME_SC_DATA_XFER_ERROR);
		succeeded += !cqe_status(&cqe);
		post(&f->sq, read);
	}
	pthread_join(thread, NULL);
	CHECK(succeeded);
}
