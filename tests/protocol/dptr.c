// SPDX-License-Identifier: GPL-2.0
/* PRPs and SGLs, all the way to the SSD. */
#include "harness.h"

/* Put a known pattern at the start of @nsid, and a canary all over the buffer. */
static void prepare(struct fixture *f, __u32 nsid, size_t bytes)
{
	fill(f->data.ptr, bytes, bytes);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, nsid, 0, bytes)), NVME_SC_SUCCESS);
	memset(f->data.ptr, 0xa5, f->data.bytes);
}

static void check_only(struct fixture *f, size_t offset, size_t bytes)
{
	CHECK(all_bytes(f->data.ptr, offset, 0xa5));
	CHECK(holds(f->data.ptr + offset, bytes, bytes));
	CHECK(all_bytes(f->data.ptr + offset + bytes, f->data.bytes - offset - bytes, 0xa5));
}

TEST(prp_buffers_may_start_at_any_dword)
{
	static const size_t offsets[] = { 4, 512, 4092 }, sizes[] = { 4096, 8192, MAX_BYTES };

	for (__u32 nsid = NS_PLAIN; nsid <= NS_4K; nsid++) {
		for (size_t i = 0; i < ARRAY_SIZE(offsets) * ARRAY_SIZE(sizes); i++) {
			size_t offset = offsets[i % ARRAY_SIZE(offsets)];
			size_t bytes = sizes[i / ARRAY_SIZE(offsets)];
			struct sqe read = transfer(f, nvme_cmd_read, nsid, 0, bytes);

			prepare(f, nsid, bytes);
			sqe_set_prps(&read, f->data.iova + offset, bytes, &f->list);
			CHECK_EQ(io(f, read), NVME_SC_SUCCESS);
			check_only(f, offset, bytes);
		}
	}
}

/* The list starts @room entries before the end of its page, and chains only if it must. */
static void check_list(struct fixture *f, size_t pages, size_t room)
{
	struct sqe read = transfer(f, nvme_cmd_read, NS_PLAIN, 0, pages * PAGE_BYTES);
	__u64 *end = f->list.ptr + PAGE_BYTES, *entry = end - room;

	prepare(f, NS_PLAIN, pages * PAGE_BYTES);
	memset(f->list.ptr, 0xff, f->list.bytes);
	read.prp2 = f->list.iova + PAGE_BYTES - room * sizeof(*entry);
	for (size_t page = 1; page < pages; page++) {
		if (entry == end - 1 && page < pages - 1) {
			*entry = f->list.iova + 2 * PAGE_BYTES;
			entry = f->list.ptr + 2 * PAGE_BYTES;
		}
		*entry++ = f->data.iova + page * PAGE_BYTES;
	}
	CHECK_EQ(io(f, read), NVME_SC_SUCCESS);
	check_only(f, 0, pages * PAGE_BYTES);
}

TEST(the_last_entry_of_a_prp_list_chains_only_if_more_than_a_page_remains)
{
	check_list(f, 9, 9);
	check_list(f, 9, 8);
	check_list(f, 9, 7);
	check_list(f, 3, 1);
	check_list(f, 256, 255);
	check_list(f, 256, 254);
}

static __u16 read_prps(struct fixture *f, size_t bytes, __u64 prp1, __u64 prp2)
{
	struct sqe read = io_command(nvme_cmd_read, NS_PLAIN, 0, bytes / 512);

	read.prp1 = prp1;
	read.prp2 = prp2;
	return io(f, read);
}

TEST(prp_errors)
{
	__u64 data = f->data.iova, list = f->list.iova, *entries = f->list.ptr;

	CHECK_EQ(read_prps(f, 512, data + 2, 0), NVME_SC_PRP_INVALID_OFFSET);
	CHECK_EQ(read_prps(f, 8192, data, data + 4100), NVME_SC_PRP_INVALID_OFFSET);
	CHECK_EQ(read_prps(f, 12288, data, list + 4), NVME_SC_PRP_INVALID_OFFSET);
	CHECK_EQ(read_prps(f, 512, 0, 0), NVME_SC_DATA_XFER_ERROR);
	CHECK_EQ(read_prps(f, 4096, -4096ULL, 0), NVME_SC_DATA_XFER_ERROR);
	CHECK_EQ(read_prps(f, 8192, data, 0x1000), NVME_SC_DATA_XFER_ERROR);
	CHECK_EQ(read_prps(f, 12288, data, 0x1000), NVME_SC_DATA_XFER_ERROR);

	entries[0] = data;
	entries[1] = data + 8;
	CHECK_EQ(read_prps(f, 12288, data, list), NVME_SC_PRP_INVALID_OFFSET);
	entries[511] = list + 4088;	/* chains to itself */
	CHECK_EQ(read_prps(f, 12288, data, list + 4088), NVME_SC_PRP_INVALID_OFFSET);
}

static __u16 run_sgl(struct fixture *f, __u8 opcode, size_t bytes, struct descriptor first)
{
	struct sqe sqe = io_command(opcode, NS_PLAIN, 0, bytes / 512);

	set_sgl(&sqe, first);
	return io(f, sqe);
}

static struct descriptor block(struct fixture *f, size_t offset, size_t bytes)
{
	return (struct descriptor){ .addr = f->data.iova + offset, .bytes = bytes };
}

static struct descriptor segment(struct fixture *f, __u8 type, size_t first, size_t nr)
{
	return (struct descriptor){
		.addr = f->list.iova + first * sizeof(struct descriptor),
		.bytes = nr * sizeof(struct descriptor),
		.type = type,
	};
}

TEST(an_sgl_may_be_one_block_at_any_byte_and_longer_than_needed)
{
	static const size_t offsets[] = { 0, 1, 4095 };

	for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
		prepare(f, NS_PLAIN, MAX_BYTES);
		CHECK_EQ(run_sgl(f, nvme_cmd_read, MAX_BYTES, block(f, offsets[i], MAX_BYTES + 99)),
			 NVME_SC_SUCCESS);
		check_only(f, offsets[i], MAX_BYTES);
	}
}

/* Write from blocks that lie in reverse order, over two segments; then read back in order. */
static void check_scattered(struct fixture *f, size_t nr, size_t block_bytes)
{
	struct descriptor *list = f->list.ptr, first = segment(f, SEGMENT, 0, 3);
	size_t bytes = nr * block_bytes;
	static __u8 pattern[MAX_BYTES];

	fill(pattern, bytes, nr);
	list[2] = segment(f, LAST_SEGMENT, 250, nr - 2);
	for (size_t i = 0; i < nr; i++) {
		size_t offset = (nr - 1 - i) * block_bytes;

		memcpy(f->data.ptr + offset, pattern + i * block_bytes, block_bytes);
		list[i < 2 ? i : 248 + i] = block(f, offset, block_bytes);
	}
	CHECK_EQ(run_sgl(f, nvme_cmd_write, bytes, first), NVME_SC_SUCCESS);
	CHECK_EQ(run_sgl(f, nvme_cmd_compare, bytes, first), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, bytes)), NVME_SC_SUCCESS);
	CHECK(holds(f->data.ptr, bytes, nr));
}

TEST(sgl_blocks_may_be_scattered_and_cut_anywhere)
{
	check_scattered(f, 256, 4096);
	check_scattered(f, 100, 1536);
	check_scattered(f, 128, 100);
	check_scattered(f, 256, 2);
}

TEST(sgl_errors)
{
	struct descriptor *list = f->list.ptr, odd = block(f, 0, 512);

	CHECK_EQ(run_sgl(f, nvme_cmd_read, 1024, block(f, 0, 512)), NVME_SC_SGL_INVALID_DATA);
	odd.type = BIT_BUCKET;
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, odd), NVME_SC_SGL_INVALID_TYPE);
	odd.type = DATA_BLOCK | 1;	/* an offset, as only fabrics have */
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, odd), NVME_SC_SGL_INVALID_TYPE);
	odd = (struct descriptor){ .addr = -256ULL, .bytes = 512 };
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, odd), NVME_SC_SGL_INVALID_DATA);
	odd.addr = 0x1000;
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, odd), NVME_SC_DATA_XFER_ERROR);
	odd.type = SEGMENT;
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, odd), NVME_SC_DATA_XFER_ERROR);
	odd = segment(f, SEGMENT, 0, 1);
	odd.bytes = 24;
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, odd), NVME_SC_SGL_INVALID_LAST);
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, segment(f, SEGMENT, 0, 0)),
		 NVME_SC_SGL_INVALID_LAST);

	list[0] = segment(f, SEGMENT, 0, 1);
	list[1] = block(f, 0, 512);
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, segment(f, LAST_SEGMENT, 0, 1)),
		 NVME_SC_SGL_INVALID_LAST);
	/* A segment descriptor that is not its segment's last, and then a loop. */
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, segment(f, SEGMENT, 0, 2)),
		 NVME_SC_SGL_INVALID_COUNT);
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 512, list[0]), NVME_SC_SGL_INVALID_COUNT);
	CHECK_EQ(run_sgl(f, nvme_cmd_read, 1024, segment(f, LAST_SEGMENT, 1, 1)),
		 NVME_SC_SGL_INVALID_DATA);

	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_identify, .flags = SGL, .prp1 = f->data.iova,
		       .prp2 = 4096, .cdw10 = NVME_IDENTIFY_CNS_CTRL), NVME_SC_INVALID_FIELD);
}

/* The second page comes before the first, so running over the first one's end would show. */
static void check_straddle(struct fixture *f, struct sqe cmd, size_t bytes)
{
	void *second = f->data.ptr, *first = f->data.ptr + 2 * PAGE_BYTES - 100;

	cmd.prp1 = f->ctrl.page.iova;
	CHECK_EQ(ctrl_admin(&f->ctrl, cmd, NULL), NVME_SC_SUCCESS);
	memset(f->data.ptr, 0xa5, 3 * PAGE_BYTES);
	cmd.prp1 = f->data.iova + (first - f->data.ptr);
	cmd.prp2 = f->data.iova;
	CHECK_EQ(ctrl_admin(&f->ctrl, cmd, NULL), NVME_SC_SUCCESS);

	CHECK(!memcmp(first, f->ctrl.page.ptr, 100));
	CHECK(!memcmp(second, f->ctrl.page.ptr + 100, bytes - 100));
	CHECK(all_bytes(second + bytes - 100, 2 * PAGE_BYTES - bytes, 0xa5));
	CHECK(all_bytes(first + 100, PAGE_BYTES, 0xa5));
}

TEST(identify_and_log_data_may_straddle_a_page)
{
	check_straddle(f, SQE(.opcode = nvme_admin_identify, .cdw10 = NVME_IDENTIFY_CNS_CTRL),
		       4096);
	check_straddle(f, SQE(.opcode = nvme_admin_get_log_page,
			      .cdw10 = 299 << 16 | NVME_LOG_LID_CMD_EFFECTS), 1200);
}
