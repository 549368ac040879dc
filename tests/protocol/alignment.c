// SPDX-License-Identifier: GPL-2.0
/*
 * Buffers that NVMe allows and block devices may not. These need only a first namespace of
 * 1 MiB, so test_backing.py runs them on every kind of device.
 */
#include <pthread.h>

#include "harness.h"

#define CANARY		0xa5
#define MOST_BYTES	(72 << 10)

static __u32 block_bytes;

static struct sqe command(__u8 opcode, size_t bytes)
{
	/* Not at the start, so that some commands cross the device's chunks. */
	return io_command(opcode, NS_PLAIN, 3, bytes / block_bytes);
}

static __u16 run_prps(struct fixture *f, __u8 opcode, size_t offset, size_t bytes)
{
	struct sqe sqe = command(opcode, bytes);

	sqe_set_prps(&sqe, f->data.iova + offset, bytes, &f->list);
	return io(f, sqe);
}

static void check_prps(struct fixture *f, size_t offset, size_t bytes)
{
	size_t room = MOST_BYTES + 2 * PAGE_BYTES;
	__u64 seed = offset << 32 | bytes;

	fill(f->data.ptr + offset, bytes, seed);
	CHECK_EQ(run_prps(f, nvme_cmd_write, offset, bytes), NVME_SC_SUCCESS);
	CHECK_EQ(run_prps(f, nvme_cmd_read, 0, bytes), NVME_SC_SUCCESS);
	CHECK(holds(f->data.ptr, bytes, seed));

	memset(f->data.ptr, CANARY, room);
	CHECK_EQ(run_prps(f, nvme_cmd_read, offset, bytes), NVME_SC_SUCCESS);
	CHECK(all_bytes(f->data.ptr, offset, CANARY));
	CHECK(holds(f->data.ptr + offset, bytes, seed));
	CHECK(all_bytes(f->data.ptr + offset + bytes, room - offset - bytes, CANARY));
}

/* The SGL's blocks have @chunk bytes each, start at @offset, and are @gap bytes apart. */
struct scatter {
	size_t offset;
	size_t chunk;
	size_t gap;
	size_t bytes;
};

static size_t place_of(const struct scatter *scatter, size_t byte)
{
	return scatter->offset + byte + byte / scatter->chunk * scatter->gap;
}

static __u16 run_scattered(struct fixture *f, __u8 opcode, const struct scatter *scatter)
{
	struct sqe sqe = command(opcode, scatter->bytes);
	struct descriptor *next = f->list.ptr;

	for (size_t byte = 0; byte < scatter->bytes; byte += scatter->chunk)
		*next++ = (struct descriptor){
			.addr = f->data.iova + place_of(scatter, byte),
			.bytes = scatter->chunk,
		};
	set_sgl(&sqe, (struct descriptor){
		.addr = f->list.iova,
		.bytes = (void *)next - f->list.ptr,
		.type = LAST_SEGMENT,
	});
	return io(f, sqe);
}

static void check_scattered(struct fixture *f, const struct scatter *scatter)
{
	static __u8 data[MOST_BYTES], image[4 * MOST_BYTES];
	size_t room = place_of(scatter, scatter->bytes) + PAGE_BYTES;
	__u64 seed = scatter->offset << 32 | scatter->chunk;

	CHECK(room <= sizeof(image));
	fill(data, scatter->bytes, seed);
	memset(image, CANARY, room);
	for (size_t byte = 0; byte < scatter->bytes; byte++)
		image[place_of(scatter, byte)] = data[byte];

	memcpy(f->data.ptr, image, room);
	CHECK_EQ(run_scattered(f, nvme_cmd_write, scatter), NVME_SC_SUCCESS);
	CHECK_EQ(run_scattered(f, nvme_cmd_compare, scatter), NVME_SC_SUCCESS);
	CHECK_EQ(run_prps(f, nvme_cmd_read, 0, scatter->bytes), NVME_SC_SUCCESS);
	CHECK(holds(f->data.ptr, scatter->bytes, seed));

	memset(f->data.ptr, CANARY, room);
	CHECK_EQ(run_scattered(f, nvme_cmd_read, scatter), NVME_SC_SUCCESS);
	CHECK(!memcmp(f->data.ptr, image, room));
}

TEST(buffers_of_every_alignment_hold_their_data)
{
	static const size_t offsets[] = {
		0, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 3584, 4092
	};
	static const struct scatter scatters[] = {
		{ 1, 8192, 0, 8192 },		/* at any byte */
		{ 2, 100, 3, 8192 },
		{ 4, 512, 512, 8192 },		/* whole sectors, each at a dword */
		{ 0, 512, 3584, 8192 },		/* one sector on each page */
		{ 512, 1536, 512, 24576 },
		{ 2048, 4096, 4096, 65536 },	/* whole blocks, each across two pages */
		{ 0, 4096, 4096, 65536 },
	};

	block_bytes = ctrl_namespace(&f->ctrl, NS_PLAIN).block_bytes;
	for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
		check_prps(f, offsets[i], block_bytes);
		check_prps(f, offsets[i], i % 2 ? 8192 + block_bytes : MOST_BYTES);
	}
	for (size_t i = 0; i < ARRAY_SIZE(scatters); i++)
		check_scattered(f, &scatters[i]);
}

#define BATCH		24

/* Every third buffer is at an odd dword, and the others are whole pages. */
static size_t batch_offset(unsigned int i)
{
	return 2 * i * PAGE_BYTES + (i % 3 == 2 ? 4 : 0);
}

static bool is_invalid_in_batch(unsigned int i)
{
	return i % 7 == 4;
}

/* Sends a command of 4 KiB for each buffer, all with one doorbell. */
static void run_batch(struct fixture *f, __u8 opcode)
{
	__u32 blocks = PAGE_BYTES / block_bytes, answered = 0;

	for (unsigned int i = 0; i < BATCH; i++) {
		/* Some end one block past a multiple of 32 KiB, and so cross a device's chunks. */
		__u64 slba = (8 * i + 7) * blocks + (i % 4 == 3);
		struct sqe sqe = io_command(opcode, is_invalid_in_batch(i) ? NS_INVALID : NS_PLAIN,
					    slba, blocks);

		sqe.cid = i;
		sqe_set_prps(&sqe, f->data.iova + batch_offset(i), PAGE_BYTES, &f->list);
		sq_push(&f->sq, &sqe);
	}
	sq_ring(&f->sq);
	for (unsigned int i = 0; i < BATCH; i++) {
		struct cqe cqe = take(&f->cq);

		CHECK(cqe.cid < BATCH);
		CHECK_EQ(cqe_status(&cqe),
			 is_invalid_in_batch(cqe.cid) ? NVME_SC_INVALID_NS : NVME_SC_SUCCESS);
		answered |= 1U << cqe.cid;
	}
	CHECK_EQ(answered, (1U << BATCH) - 1);
}

TEST(one_batch_may_mix_pages_odd_buffers_and_invalid_commands)
{
	block_bytes = ctrl_namespace(&f->ctrl, NS_PLAIN).block_bytes;
	start_io(f, NO_VECTOR);
	/* The first time, the batch is held up for its pages to be pinned. */
	run_batch(f, nvme_cmd_read);

	for (unsigned int i = 0; i < BATCH; i++)
		fill(f->data.ptr + batch_offset(i), PAGE_BYTES, i);
	run_batch(f, nvme_cmd_write);
	memset(f->data.ptr, CANARY, batch_offset(BATCH));
	run_batch(f, nvme_cmd_read);
	for (unsigned int i = 0; i < BATCH; i++) {
		const void *data = f->data.ptr + batch_offset(i);

		CHECK(is_invalid_in_batch(i) ? all_bytes(data, PAGE_BYTES, CANARY) :
					       holds(data, PAGE_BYTES, i));
	}
}

/* Windows does this where it already has some pages of a range in its cache. */
TEST(a_read_may_name_one_page_many_times)
{
	const size_t pages = 8, bytes = pages * PAGE_BYTES;
	static __u8 data[MOST_BYTES];
	__u64 *entries = f->list.ptr;
	struct sqe read;

	block_bytes = ctrl_namespace(&f->ctrl, NS_PLAIN).block_bytes;
	fill(f->data.ptr, bytes, 1);
	memcpy(data, f->data.ptr, bytes);
	CHECK_EQ(run_prps(f, nvme_cmd_write, 0, bytes), NVME_SC_SUCCESS);

	memset(f->data.ptr, CANARY, bytes);
	read = command(nvme_cmd_read, bytes);
	sqe_set_prps(&read, f->data.iova, bytes, &f->list);
	for (size_t page = 1; page < pages - 1; page++)
		entries[page - 1] = f->data.iova + PAGE_BYTES;
	CHECK_EQ(io(f, read), NVME_SC_SUCCESS);
	CHECK(!memcmp(f->data.ptr, data, PAGE_BYTES));
	CHECK(!memcmp(f->data.ptr + bytes - PAGE_BYTES, data + bytes - PAGE_BYTES, PAGE_BYTES));
}

static bool scribbling;

static void *scribble(void *data)
{
	for (__u64 round = 0; __atomic_load_n(&scribbling, __ATOMIC_RELAXED); round++) {
		for (size_t byte = 0; byte < MOST_BYTES; byte += 512)
			__atomic_store_n((__u64 *)(data + byte), round, __ATOMIC_RELAXED);
		usleep(20);
	}
	return NULL;
}

/* What is then stored is the guest's own affair, but it must be stored soundly. */
TEST(buffers_may_change_under_io)
{
	pthread_t thread;

	block_bytes = ctrl_namespace(&f->ctrl, NS_PLAIN).block_bytes;
	scribbling = true;
	CHECK_EQ(pthread_create(&thread, NULL, scribble, f->data.ptr), 0);
	for (int round = 0; round < 10; round++) {
		CHECK_EQ(run_prps(f, nvme_cmd_write, 0, MOST_BYTES), NVME_SC_SUCCESS);
		CHECK_EQ(run_prps(f, nvme_cmd_read, 0, MOST_BYTES), NVME_SC_SUCCESS);
	}
	__atomic_store_n(&scribbling, false, __ATOMIC_RELAXED);
	pthread_join(thread, NULL);
}
