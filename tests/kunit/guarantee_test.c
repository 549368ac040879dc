// SPDX-License-Identifier: GPL-2.0
/* Tests what a guarantee charges, the latency that it needs, and the room for one. */
#include <kunit/test.h>

#include "../../drivers/lpns/qos/guarantee.c"
#include "../../drivers/lpns/qos/room.c"

static const struct lpns_capacity flash = {
	.iops = { 400000, 40000 }, .read_ns = 80000, .write_delay_ns = 800000,
};

static u64 turn_ns(u8 kind, u32 bytes, u32 slice_bytes, u32 size_weight, u32 kept_percent)
{
	const struct lpns_guarantee guarantee = { .iops = { 1000, 100 } };
	const struct lpns_job job = { .kind = kind, .bytes = bytes, .slice_bytes = slice_bytes };

	return lpns_guarantee_turn_ns(&guarantee, &job, size_weight, kept_percent);
}

static void a_job_counts_by_its_size_and_direction(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, turn_ns(LPNS_JOB_READ, 512, 512, 100, 100), NSEC_PER_MSEC);
	KUNIT_EXPECT_EQ(test, turn_ns(LPNS_JOB_READ, 36 << 10, 36 << 10, 25, 100),
			3 * NSEC_PER_MSEC);
	KUNIT_EXPECT_EQ(test, turn_ns(LPNS_JOB_READ, 36 << 10, 12 << 10, 25, 100), NSEC_PER_MSEC);
	KUNIT_EXPECT_EQ(test, turn_ns(LPNS_JOB_WRITE, 36 << 10, 36 << 10, 25, 100),
			90 * NSEC_PER_MSEC);
	KUNIT_EXPECT_EQ(test, turn_ns(LPNS_JOB_FLUSH, 0, 0, 100, 100), 10 * NSEC_PER_MSEC);
	KUNIT_EXPECT_EQ(test, turn_ns(LPNS_JOB_DISCARD, 0, 8 << 20, 100, 100), 20 * NSEC_PER_MSEC);
	KUNIT_EXPECT_EQ(test, turn_ns(LPNS_JOB_READ, 4096, 4096, 100, 50), 2 * NSEC_PER_MSEC);
	KUNIT_EXPECT_EQ(test, turn_ns(LPNS_JOB_READ, 4096, 4096, 100, 0), 0);
}

static void neither_a_rest_nor_a_rich_spell_is_remembered_for_long(struct kunit *test)
{
	const u64 now_ns = 100 * NSEC_PER_SEC;
	struct lpns_guarantee guarantee = {};
	unsigned int covered, i;

	for (covered = 0; guarantee.due_ns[true] <= now_ns; covered++)
		lpns_guarantee_charge(&guarantee, true, NSEC_PER_MSEC, now_ns);
	KUNIT_EXPECT_EQ(test, covered, 43);
	for (i = 0; i < 10000; i++)
		lpns_guarantee_charge(&guarantee, true, NSEC_PER_MSEC, now_ns);
	KUNIT_EXPECT_EQ(test, guarantee.due_ns[true], now_ns + 43 * NSEC_PER_MSEC);
}

/* A tenant with a guarantee of 10,000 reads does @iops of them, each in @latency_us. */
static struct lpns_demand demand_of(u64 iops, u64 latency_us)
{
	const struct lpns_demand tick = {
		.elapsed_ns = NSEC_PER_SEC,
		.commands = iops,
		.whole_ns = iops * latency_us * NSEC_PER_USEC,
		.device_ns = iops * latency_us * NSEC_PER_USEC,
		.default_ns = iops * 240 * NSEC_PER_USEC,
		.turn_ns = { iops * 100 * NSEC_PER_USEC },
	};
	struct lpns_demand demand = {};

	lpns_demand_add(&demand, &tick);
	return demand;
}

static void the_aim_follows_the_tenants_depth(struct kunit *test)
{
	struct lpns_demand deep = demand_of(4000, 8000), served = demand_of(10000, 3200);
	struct lpns_demand shallow = demand_of(5000, 200), light = demand_of(10, 8000);

	KUNIT_EXPECT_EQ(test, lpns_demand_aim_ns(&deep), 2400 * NSEC_PER_USEC);
	KUNIT_EXPECT_EQ(test, lpns_demand_aim_ns(&served), 2400 * NSEC_PER_USEC);
	KUNIT_EXPECT_EQ(test, lpns_demand_aim_ns(&shallow), 240 * NSEC_PER_USEC);
	KUNIT_EXPECT_EQ(test, lpns_demand_aim_ns(&light), 75 * NSEC_PER_MSEC);
	KUNIT_EXPECT_TRUE(test, lpns_demand_is_starved(&deep));
	KUNIT_EXPECT_FALSE(test, lpns_demand_is_starved(&served));
	KUNIT_EXPECT_FALSE(test, lpns_demand_is_starved(&shallow));
	KUNIT_EXPECT_FALSE(test, lpns_demand_is_starved(&light));
}

static struct lpns_room room_beside(u64 mean_us, u64 tail_us)
{
	const struct lpns_targets targets = { mean_us * 1000, tail_us * 1000, 9900 };
	struct lpns_room room = {
		.most_iops = { lpns_room_of_ssd(&flash, false), lpns_room_of_ssd(&flash, true) },
	};

	lpns_room_spare_newcomer(&room, &flash, &targets);
	return room;
}

static void a_target_leaves_less_room_for_writes_than_for_reads(struct kunit *test)
{
	struct lpns_room free = room_beside(0, 0), mean = room_beside(380, 0);
	struct lpns_room tail = room_beside(0, 1000), none = room_beside(50, 0);

	KUNIT_EXPECT_EQ(test, (free.most_iops[true] + 5) / 10, 2800);
	KUNIT_EXPECT_EQ(test, mean.most_iops[false], free.most_iops[false]);
	/* A fifth of the SSD's time in writes makes a mean wait of 300 us, with the margin. */
	KUNIT_EXPECT_EQ(test, (mean.most_iops[true] + 50) / 100, 80);
	KUNIT_EXPECT_LT(test, tail.most_iops[true], 1000);
	KUNIT_EXPECT_GT(test, tail.most_iops[false], 200000);
	KUNIT_EXPECT_EQ(test, none.most_iops[false] + none.most_iops[true], 0);
}

static void reads_and_writes_share_one_room(struct kunit *test)
{
	struct lpns_room room = { .most_iops = { 8192, 1024 }, .booked_iops = { 2048, 256 } };

	KUNIT_EXPECT_EQ(test, lpns_room_left_iops(&room, false), 4096);
	KUNIT_EXPECT_EQ(test, lpns_room_left_iops(&room, true), 512);
	KUNIT_EXPECT_EQ(test, lpns_room_times(&room, (u32[]){ 1024, 128 }), 2);
	KUNIT_EXPECT_EQ(test, lpns_room_times(&room, (u32[]){ 0, 513 }), 0);
	KUNIT_EXPECT_FALSE(test, lpns_room_is_overbooked(&room));
	room.most_iops[true] = 0;
	KUNIT_EXPECT_TRUE(test, lpns_room_is_overbooked(&room));
	KUNIT_EXPECT_EQ(test, lpns_room_times(&room, (u32[]){ 1, 0 }), 0);
}

static struct kunit_case guarantee_cases[] = {
	KUNIT_CASE(a_job_counts_by_its_size_and_direction),
	KUNIT_CASE(neither_a_rest_nor_a_rich_spell_is_remembered_for_long),
	KUNIT_CASE(the_aim_follows_the_tenants_depth),
	KUNIT_CASE(a_target_leaves_less_room_for_writes_than_for_reads),
	KUNIT_CASE(reads_and_writes_share_one_room),
	{}
};

static struct kunit_suite guarantee_suite = {
	.name = "lpns-guarantee",
	.test_cases = guarantee_cases,
};

kunit_test_suite(guarantee_suite);
