// SPDX-License-Identifier: GPL-2.0
/* Tests what the model makes of made-up SSDs. */
#include <kunit/test.h>

#include "../../drivers/lpns/qos/model.c"

#define IDLE_NS		100000
#define SMALL_WRITES	LPNS_NR_SIZES
/* The made-up SSD does eight reads at once, and a write costs it ten. */
#define CAPACITY	(8ULL * LPNS_BASE_COST * NSEC_PER_SEC / IDLE_NS)
#define WRITE_COST	10

static struct lpns_model *make_model(struct kunit *test)
{
	struct lpns_model *model = kunit_kzalloc(test, sizeof(*model), GFP_KERNEL);

	KUNIT_ASSERT_NOT_NULL(test, model);
	lpns_model_init(model);
	return model;
}

static void add(struct lpns_model *model, unsigned int shape, unsigned int nr, u32 ns)
{
	while (nr--)
		lpns_model_add_sample(model, shape, ns);
}

static u64 add_batches(struct lpns_model *model, unsigned int batches, u32 ns)
{
	add(model, LPNS_SMALL_READS, batches * LPNS_IDLE_BATCH, ns);
	return model->idle_ns;
}

/* Has the SSD spend these percentages of one fit's time on reads, on writes and on unknown work. */
static void fit(struct lpns_model *model, u32 reads, u32 writes, u32 other, bool host_is_busy)
{
	u64 percent = CAPACITY / (NSEC_PER_SEC / FIT_NS) / 100;
	u32 slow = reads + writes + other;

	model->window.done[LPNS_BASE_PART] = reads * percent;
	model->window.done[LPNS_JOB_WRITE] =
		writes * percent / WRITE_COST * model->factors[LPNS_JOB_WRITE] / LPNS_FACTOR_ONE;
	add(model, LPNS_SMALL_READS, 100 - slow, IDLE_NS);
	add(model, LPNS_SMALL_READS, slow, 5 * IDLE_NS);
	lpns_model_fit(model, host_is_busy, model->window.begun_ns + FIT_NS);
}

static struct lpns_model *fitted_model(struct kunit *test)
{
	struct lpns_model *model = make_model(test);
	int i;

	add_batches(model, 10, IDLE_NS);
	for (i = 0; i < 200; i++)
		fit(model, 10 + i % 3 * 10, 10 + i % 2 * 20, 0, false);
	return model;
}

static void until_a_batch_is_full_the_fastest_read_stands_in(struct kunit *test)
{
	struct lpns_model *model = make_model(test);

	KUNIT_EXPECT_EQ(test, lpns_model_read_ns(model), ASSUMED_READ_NS);
	add(model, 3, 1, IDLE_NS);
	KUNIT_EXPECT_FALSE(test, model->guessed[false]);
	KUNIT_EXPECT_EQ(test, lpns_model_read_ns(model), 2 * IDLE_NS);
	KUNIT_EXPECT_EQ(test, add_batches(model, 1, IDLE_NS), IDLE_NS);
	KUNIT_EXPECT_EQ(test, lpns_model_capacity(model), CAPACITY * ASSUMED_READS / 8);
}

static void a_few_reads_that_wait_do_not_spoil_a_batch(struct kunit *test)
{
	struct lpns_model *model = make_model(test);

	add(model, LPNS_SMALL_READS, 4, 50 * IDLE_NS);
	add(model, LPNS_SMALL_READS, 12, IDLE_NS);
	KUNIT_EXPECT_EQ(test, model->idle_ns, IDLE_NS);
}

static void one_lucky_batch_hardly_lowers_the_idle_latency(struct kunit *test)
{
	struct lpns_model *model = make_model(test);

	add_batches(model, 1, IDLE_NS * 11 / 10);
	KUNIT_EXPECT_EQ(test, add_batches(model, 9, IDLE_NS), IDLE_NS);
	KUNIT_EXPECT_GT(test, add_batches(model, 1, IDLE_NS * 8 / 10), IDLE_NS * 97 / 100);
	add_batches(model, 10, 1000 * IDLE_NS);
	KUNIT_EXPECT_LT(test, add_batches(model, 40, IDLE_NS * 8 / 10), IDLE_NS * 81 / 100);
	KUNIT_EXPECT_EQ(test, add_batches(model, 1, IDLE_NS / 2), IDLE_NS / 2);
}

static void it_rises_only_after_a_doubt_and_then_at_most_twofold(struct kunit *test)
{
	struct lpns_model *model = make_model(test);

	add_batches(model, 1, IDLE_NS);
	KUNIT_EXPECT_EQ(test, add_batches(model, 20, 5 * IDLE_NS), IDLE_NS);
	lpns_model_doubt_idle(model);
	KUNIT_EXPECT_GT(test, model->least_ns[LPNS_SMALL_READS], IDLE_NS);
	KUNIT_EXPECT_EQ(test, add_batches(model, 20, 5 * IDLE_NS), 2 * IDLE_NS);
}

static void other_shapes_spread_like_small_reads(struct kunit *test)
{
	struct lpns_model *model = make_model(test);

	add(model, LPNS_SMALL_READS, 1, IDLE_NS * 10 / 11);
	add_batches(model, 1, IDLE_NS);
	add(model, 5, 3, 1000000);
	KUNIT_EXPECT_EQ(test, lpns_model_idle_ns(model, 5), 0);
	add(model, 5, 1, 9000000);
	KUNIT_EXPECT_EQ(test, lpns_model_idle_ns(model, 5) / 1000, 1100);
	KUNIT_EXPECT_EQ(test, lpns_model_prompt_ns(model) / 1000, 100);
	add(model, LPNS_SMALL_READS, 1, IDLE_NS / 2);
	KUNIT_EXPECT_EQ(test, lpns_model_idle_ns(model, 5), 1250000);
	KUNIT_EXPECT_EQ(test, lpns_model_idle_ns(model, LPNS_SMALL_READS), IDLE_NS);
	KUNIT_EXPECT_EQ(test, lpns_model_prompt_ns(model) / 1000, 94);
}

static void a_read_of_blocks_that_were_never_written_is_not_the_fastest(struct kunit *test)
{
	struct lpns_model *model = fitted_model(test);

	model->least_ns[5] = IDLE_NS / 10;
	add(model, 5, 4, 3 * IDLE_NS);
	add(model, 5, 1, IDLE_NS / 10);
	KUNIT_EXPECT_EQ(test, lpns_model_idle_ns(model, 5), 3 * IDLE_NS);
}

static void flash_is_recognized_once_by_its_fast_writes_and_large_reads(struct kunit *test)
{
	struct lpns_model *model = make_model(test);

	add_batches(model, 1, IDLE_NS);
	add(model, SMALL_WRITES, 1, IDLE_NS);
	add(model, 5, 1, 32 * IDLE_NS);
	KUNIT_EXPECT_EQ(test, model->factors[LPNS_JOB_WRITE], LPNS_FACTOR_ONE);
	KUNIT_EXPECT_EQ(test, model->factors[LPNS_JOB_READ], LPNS_FACTOR_ONE);
	add(model, SMALL_WRITES, 1, IDLE_NS / 5);
	add(model, 5, 1, 2 * IDLE_NS);
	KUNIT_EXPECT_EQ(test, model->factors[LPNS_JOB_WRITE], FLASH_WRITE_FACTOR);
	KUNIT_EXPECT_EQ(test, model->factors[LPNS_JOB_READ], FLASH_READ_FACTOR);
	model->factors[LPNS_JOB_WRITE] = LPNS_FACTOR_ONE;
	add(model, SMALL_WRITES, 1, IDLE_NS / 5);
	KUNIT_EXPECT_EQ(test, model->factors[LPNS_JOB_WRITE], LPNS_FACTOR_ONE);
}

static void the_fit_finds_the_capacity_and_the_cost_of_a_write(struct kunit *test)
{
	struct lpns_model *model = fitted_model(test);
	u64 percent = lpns_model_capacity(model) * 100 / CAPACITY;
	u32 tenths = model->factors[LPNS_JOB_WRITE] * 10 / LPNS_FACTOR_ONE;

	KUNIT_EXPECT_TRUE(test, percent > 90 && percent < 115);
	KUNIT_EXPECT_TRUE(test, tenths > 9 * WRITE_COST && tenths < 11 * WRITE_COST);
}

static void it_follows_an_ssd_that_slows_down_but_not_one_stall(struct kunit *test)
{
	struct lpns_model *model = fitted_model(test);
	u64 before = lpns_model_capacity(model);
	int i;

	fit(model, 30, 0, 70, false);
	KUNIT_EXPECT_GT(test, lpns_model_capacity(model), before * 97 / 100);
	for (i = 0; i < 60; i++)
		fit(model, 10 + i % 2 * 20, 0, 10 + i % 2 * 20, false);
	KUNIT_EXPECT_LT(test, lpns_model_capacity(model), before * 60 / 100);
}

static void only_a_busy_host_explains_many_slow_reads(struct kunit *test)
{
	struct lpns_model *busy = make_model(test), *idle = make_model(test);
	int i;

	add_batches(busy, 10, IDLE_NS);
	add_batches(idle, 10, IDLE_NS);
	for (i = 0; i < 200; i++) {
		fit(busy, 1, 0, 50, true);
		fit(idle, 1, 0, 50, false);
	}
	KUNIT_EXPECT_GT(test, busy->background, PERCENT(45));
	KUNIT_EXPECT_LE(test, idle->background, PERCENT(15));
	KUNIT_EXPECT_EQ(test, lpns_model_capacity(idle), CAPACITY / 8);
	for (i = 0; i < 200; i++)
		fit(idle, 1, 0, 0, false);
	KUNIT_EXPECT_LT(test, idle->background, PERCENT(14));
}

static void a_fit_needs_time_and_reads(struct kunit *test)
{
	struct lpns_model *model = make_model(test);

	add_batches(model, 1, IDLE_NS);
	lpns_model_fit(model, false, FIT_NS);
	add_batches(model, 1, IDLE_NS);
	lpns_model_fit(model, false, FIT_NS - 1);
	KUNIT_EXPECT_EQ(test, model->fit_idle_ns, 0);
	lpns_model_fit(model, false, FIT_NS);
	KUNIT_EXPECT_EQ(test, model->fit_idle_ns, IDLE_NS);
}

static void it_begins_again_if_the_idle_latency_was_far_too_high(struct kunit *test)
{
	struct lpns_model *model = fitted_model(test);

	add_batches(model, 1, IDLE_NS / 2);
	lpns_model_fit(model, false, model->window.begun_ns + FIT_NS);
	KUNIT_EXPECT_EQ(test, model->fit_idle_ns, IDLE_NS / 2);
	KUNIT_EXPECT_GT(test, lpns_model_capacity(model), 3 * CAPACITY);
}

static void a_saturated_ssd_teaches_only_a_model_that_thinks_it_idle(struct kunit *test)
{
	struct lpns_model *model = fitted_model(test);
	u64 before = lpns_model_capacity(model);

	fit(model, 80, 0, 20, false);
	KUNIT_EXPECT_EQ(test, lpns_model_capacity(model), before);
	fit(model, 30, 0, 70, false);
	KUNIT_EXPECT_LT(test, lpns_model_capacity(model), before);
	before = lpns_model_capacity(model);
	fit(model, 80, 0, 9, false);
	KUNIT_EXPECT_LT(test, lpns_model_capacity(model), before);
}

static struct kunit_case model_cases[] = {
	KUNIT_CASE(until_a_batch_is_full_the_fastest_read_stands_in),
	KUNIT_CASE(a_few_reads_that_wait_do_not_spoil_a_batch),
	KUNIT_CASE(one_lucky_batch_hardly_lowers_the_idle_latency),
	KUNIT_CASE(it_rises_only_after_a_doubt_and_then_at_most_twofold),
	KUNIT_CASE(other_shapes_spread_like_small_reads),
	KUNIT_CASE(a_read_of_blocks_that_were_never_written_is_not_the_fastest),
	KUNIT_CASE(flash_is_recognized_once_by_its_fast_writes_and_large_reads),
	KUNIT_CASE(the_fit_finds_the_capacity_and_the_cost_of_a_write),
	KUNIT_CASE(it_follows_an_ssd_that_slows_down_but_not_one_stall),
	KUNIT_CASE(only_a_busy_host_explains_many_slow_reads),
	KUNIT_CASE(a_fit_needs_time_and_reads),
	KUNIT_CASE(it_begins_again_if_the_idle_latency_was_far_too_high),
	KUNIT_CASE(a_saturated_ssd_teaches_only_a_model_that_thinks_it_idle),
	{}
};

static struct kunit_suite model_suite = {
	.name = "lpns-model",
	.test_cases = model_cases,
};

kunit_test_suite(model_suite);
