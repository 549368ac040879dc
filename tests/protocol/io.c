// SPDX-License-Identifier: GPL-2.0
/* The NVM command set. */
#include "harness.h"

static const __u8 ranged[] = {
	nvme_cmd_read, nvme_cmd_write, nvme_cmd_compare, nvme_cmd_write_zeroes
};

static void check_round_trip(struct fixture *f, __u32 nsid, __u64 slba, size_t bytes)
{
	fill(f->data.ptr, bytes, slba + bytes);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, nsid, slba, bytes)), NVME_SC_SUCCESS);
	memset(f->data.ptr, 0xa5, bytes + PAGE_BYTES);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, nsid, slba, bytes)), NVME_SC_SUCCESS);
	CHECK(holds(f->data.ptr, bytes, slba + bytes));
	CHECK(all_bytes(f->data.ptr + bytes, PAGE_BYTES, 0xa5));
}

TEST(transfers_of_every_size_with_both_block_sizes)
{
	const struct nvme_id_ctrl *id = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_CTRL, 0);

	CHECK_EQ(PAGE_BYTES << id->mdts, MAX_BYTES);
	CHECK_EQ(ctrl_namespace(&f->ctrl, NS_PLAIN).block_bytes, 512);
	CHECK_EQ(ctrl_namespace(&f->ctrl, NS_4K).block_bytes, 4096);
	for (size_t bytes = 512; bytes <= MAX_BYTES; bytes *= 2) {
		check_round_trip(f, NS_PLAIN, 3, bytes);
		if (bytes >= 4096)
			check_round_trip(f, NS_4K, 3, bytes);
	}
	check_round_trip(f, NS_PLAIN, 1, MAX_BYTES - 512);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, MAX_BYTES + 512)),
		 NVME_SC_INVALID_FIELD);
}

TEST(ranges_end_where_the_namespace_does)
{
	for (__u32 nsid = NS_PLAIN; nsid <= NS_4K; nsid++) {
		struct ns ns = ctrl_namespace(&f->ctrl, nsid);
		/* The last two would wrap into range if shifted to bytes or sectors unchecked. */
		__u64 bad[] = { ns.blocks - 1, ns.blocks, ~0ULL, 1ULL << 55, 1ULL << 61 };

		check_round_trip(f, nsid, ns.blocks - 2, 2 * ns.block_bytes);
		for (size_t op = 0; op < ARRAY_SIZE(ranged); op++)
			for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
				CHECK_EQ(io(f, transfer(f, ranged[op], nsid, bad[i],
							2 * ns.block_bytes)), NVME_SC_LBA_RANGE);
	}
}

TEST(io_command_errors)
{
	static const __u8 opcodes[] = {
		nvme_cmd_flush, nvme_cmd_read, nvme_cmd_write, nvme_cmd_compare,
		nvme_cmd_write_zeroes, nvme_cmd_dsm,
	};
	const struct nvme_cmd_effects_log *effects = get_log(f, NVME_LOG_LID_CMD_EFFECTS, 4096);

	for (size_t i = 0; i < ARRAY_SIZE(opcodes); i++) {
		struct sqe sqe = transfer(f, opcodes[i], NS_PLAIN, 0, 512);

		CHECK_EQ(io(f, transfer(f, opcodes[i], 0, 0, 512)), NVME_SC_INVALID_NS);
		CHECK_EQ(io(f, transfer(f, opcodes[i], NS_INVALID, 0, 512)), NVME_SC_INVALID_NS);
		CHECK_EQ(io(f, transfer(f, opcodes[i], NVME_NSID_ALL, 0, 512)), NVME_SC_INVALID_NS);
		CHECK_EQ(io(f, transfer(f, opcodes[i], NS_INACTIVE, 0, 512)),
			 NVME_SC_INVALID_FIELD);
		sqe.flags = 1;		/* fused */
		CHECK_EQ(io(f, sqe), NVME_SC_INVALID_FIELD);
		sqe.flags = 3 << 6;	/* a reserved kind of data pointer */
		CHECK_EQ(io(f, sqe), NVME_SC_INVALID_FIELD);
	}
	for (int opcode = 0; opcode < 256; opcode++) {
		bool known = memchr(opcodes, opcode, sizeof(opcodes));

		CHECK_EQ(effects->iocs[opcode] & NVME_CMD_EFFECTS_CSUPP, known);
		if (!known)
			CHECK_EQ(io(f, transfer(f, opcode, NS_PLAIN, 0, 512)),
				 NVME_SC_INVALID_OPCODE);
	}
}

static struct sqe deallocate(struct fixture *f, __u32 nsid, int nr_ranges)
{
	return SQE(.opcode = nvme_cmd_dsm, .nsid = nsid, .prp1 = f->list.iova,
		   .cdw10 = nr_ranges - 1, .cdw11 = NVME_DSMGMT_AD);
}

TEST(a_read_only_namespace_refuses_every_change)
{
	CHECK(ctrl_namespace(&f->ctrl, NS_READ_ONLY).read_only);
	CHECK(!ctrl_namespace(&f->ctrl, NS_PLAIN).read_only);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_READ_ONLY, 0, 512)),
		 NVME_SC_NS_WRITE_PROTECTED);
	CHECK_EQ(io(f, io_command(nvme_cmd_write_zeroes, NS_READ_ONLY, 0, 1)),
		 NVME_SC_NS_WRITE_PROTECTED);
	CHECK_EQ(io(f, deallocate(f, NS_READ_ONLY, 1)), NVME_SC_NS_WRITE_PROTECTED);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_READ_ONLY, 0, 512)), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_compare, NS_READ_ONLY, 0, 512)), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, flush_command(NS_READ_ONLY)), NVME_SC_SUCCESS);
}

TEST(compare_finds_one_wrong_bit_anywhere)
{
	static const size_t places[] = { 0, 40000, MAX_BYTES - 1 };
	struct sqe compare = transfer(f, nvme_cmd_compare, NS_PLAIN, 5, MAX_BYTES);
	__u8 *data = f->data.ptr;

	check_round_trip(f, NS_PLAIN, 5, MAX_BYTES);
	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		CHECK_EQ(io(f, compare), NVME_SC_SUCCESS);
		data[places[i]] ^= 4;
		CHECK_EQ(io(f, compare), MEDIA(NVME_SC_COMPARE_FAILED));
		data[places[i]] ^= 4;
	}
}

static void write_ones(struct fixture *f, __u32 nsid)
{
	memset(f->data.ptr, 0xff, MAX_BYTES);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, nsid, 0, MAX_BYTES)), NVME_SC_SUCCESS);
}

/* After write_ones(), only @bytes at @offset read as zeroes. */
static void check_hole(struct fixture *f, __u32 nsid, size_t offset, size_t bytes)
{
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, nsid, 0, MAX_BYTES)), NVME_SC_SUCCESS);
	CHECK(all_bytes(f->data.ptr, offset, 0xff));
	CHECK(all_bytes(f->data.ptr + offset, bytes, 0));
	CHECK(all_bytes(f->data.ptr + offset + bytes, MAX_BYTES - offset - bytes, 0xff));
}

TEST(write_zeroes_clears_just_its_range)
{
	write_ones(f, NS_PLAIN);
	CHECK_EQ(io(f, io_command(nvme_cmd_write_zeroes, NS_PLAIN, 3, 7)), NVME_SC_SUCCESS);
	check_hole(f, NS_PLAIN, 3 * 512, 7 * 512);

	/* It has no data, so the largest transfer does not limit it. */
	write_ones(f, NS_PLAIN);
	CHECK_EQ(io(f, io_command(nvme_cmd_write_zeroes, NS_PLAIN, 1, 65536)), NVME_SC_SUCCESS);
	check_hole(f, NS_PLAIN, 512, MAX_BYTES - 512);
}

TEST(write_zeroes_may_deallocate_and_be_durable)
{
	struct sqe zero = io_command(nvme_cmd_write_zeroes, NS_4K, 2, 100);

	write_ones(f, NS_4K);
	zero.cdw12 |= (NVME_IO_DEAC | NVME_IO_FUA) << 16;
	CHECK_EQ(io(f, zero), NVME_SC_SUCCESS);
	check_hole(f, NS_4K, 2 * 4096, 100 * 4096);
}

/* test_hwq.py checks which queue these take. */
TEST(one_command_of_each_kind)
{
	struct nvme_dsm_range *range = f->list.ptr;

	*range = (struct nvme_dsm_range){ .slba = 0, .nlb = 8 };
	CHECK_EQ(io(f, deallocate(f, NS_PLAIN, 1)), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	for (size_t op = 0; op < ARRAY_SIZE(ranged); op++)
		CHECK_EQ(io(f, transfer(f, ranged[op], NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);

	CHECK_EQ(sysfs_read(f, "stats/flush/commands"), 1);
	CHECK_EQ(sysfs_read(f, "stats/read/bytes"), 4096);
	CHECK_EQ(sysfs_read(f, "stats/write/bytes"), 4096);
	CHECK_EQ(sysfs_read(f, "stats/zero/bytes"), 4096);
	CHECK_EQ(sysfs_read(f, "stats/compare/bytes"), 4096);
	CHECK_EQ(sysfs_read(f, "stats/discard/bytes"), 4096);
}

/* The emulated SSD reads deallocated blocks as zeroes. */
TEST(deallocate_reaches_the_ssd_unless_any_range_is_bad)
{
	struct nvme_dsm_range *ranges = f->list.ptr + PAGE_BYTES;
	struct sqe dsm = deallocate(f, NS_4K, 256), hint;

	dsm.prp1 += PAGE_BYTES;
	hint = dsm;
	hint.cdw11 = NVME_DSMGMT_IDR;
	write_ones(f, NS_4K);
	ranges[0] = (struct nvme_dsm_range){ .slba = 16, .nlb = 16 };
	ranges[255] = (struct nvme_dsm_range){ .slba = ~0ULL, .nlb = 2 };
	CHECK_EQ(io(f, dsm), NVME_SC_LBA_RANGE);
	ranges[255] = (struct nvme_dsm_range){ .slba = 32, .nlb = ~0U };
	CHECK_EQ(io(f, dsm), NVME_SC_LBA_RANGE);
	ranges[255].nlb = 32;
	CHECK_EQ(io(f, hint), NVME_SC_SUCCESS);
	check_hole(f, NS_4K, 0, 0);

	CHECK_EQ(io(f, dsm), NVME_SC_SUCCESS);
	check_hole(f, NS_4K, 16 * 4096, 48 * 4096);
	CHECK_EQ(sysfs_read(f, "stats/discard/bytes"), 48 * 4096);
}

/* test_datapath.py checks what reaches the SSD. */
TEST(durable_writes)
{
	struct sqe write = transfer(f, nvme_cmd_write, NS_PLAIN, 0, 4096), fua = write;

	fua.cdw12 |= NVME_IO_FUA << 16;
	CHECK_EQ(io(f, write), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, fua), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_VOLATILE_WC, 0), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, write), NVME_SC_SUCCESS);
	ctrl_shut_down(&f->ctrl);
}

/* test_datapath.py also runs this on a device that lacks FUA. */
TEST(one_batch_may_mix_writes_with_and_without_fua)
{
	const unsigned int writes = 8;

	start_io(f, NO_VECTOR);
	/* The batch would be held up if its page still had to be pinned. */
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096)), NVME_SC_SUCCESS);
	for (unsigned int i = 0; i < writes; i++) {
		struct sqe write = transfer(f, nvme_cmd_write, NS_PLAIN, 64 * i, 4096);

		write.cid = i;
		if (i % 2)
			write.cdw12 |= NVME_IO_FUA << 16;
		sq_push(&f->sq, &write);
	}
	sq_ring(&f->sq);
	for (unsigned int i = 0; i < writes; i++) {
		struct cqe cqe = take(&f->cq);

		CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);
	}
}

TEST(a_read_overtakes_compares_that_are_still_in_the_ssd)
{
	start_io(f, NO_VECTOR);
	for (int i = 0; i < 2; i++)
		post(&f->sq, transfer(f, nvme_cmd_compare, NS_SLOW, 2048, 512));
	post(&f->sq,
	     SQE(.opcode = nvme_cmd_read, .nsid = NS_PLAIN, .cid = 9, .prp1 = f->list.iova));
	CHECK_EQ(take(&f->cq).cid, 9);
	for (int i = 0; i < 2; i++)
		CHECK_EQ(take(&f->cq).status >> 1, NVME_SC_SUCCESS);
}

TEST(media_errors_reach_the_guest_and_its_logs)
{
	const struct nvme_error_log_page *errors;
	const struct nvme_smart_log *smart;

	/* The bad block is in the middle of a transfer that the SSD gets as several splits. */
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_FAULTY, BAD_LBA - 700, MAX_BYTES)),
		 MEDIA(NVME_SC_READ_ERROR));
	CHECK_EQ(io(f, transfer(f, nvme_cmd_compare, NS_FAULTY, BAD_LBA, 512)),
		 MEDIA(NVME_SC_READ_ERROR));
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_FAULTY, BAD_LBA, 512)),
		 MEDIA(NVME_SC_WRITE_FAULT));
	check_round_trip(f, NS_FAULTY, BAD_LBA + 1, 4096);

	errors = get_log(f, NVME_LOG_LID_ERROR, 4 * sizeof(*errors));
	CHECK_EQ(errors[0].error_count, 3);
	CHECK_EQ(errors[0].status_field >> 1 & 0x7ff, MEDIA(NVME_SC_WRITE_FAULT));
	CHECK_EQ(errors[0].nsid, NS_FAULTY);
	CHECK_EQ(errors[0].sqid, 1);
	CHECK_EQ(errors[2].lba, BAD_LBA - 700);
	CHECK_EQ(errors[3].error_count, 0);
	smart = get_log(f, NVME_LOG_LID_SMART, sizeof(*smart));
	CHECK_EQ(smart->media_errors[0], 3);
}
