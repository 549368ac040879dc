// SPDX-License-Identifier: GPL-2.0
#include <kunit/test.h>
#include <linux/prandom.h>

#include "../../drivers/lpns/qos/window.c"

#define TENANTS		4

struct rig {
	struct lpns_window window;
	struct lpns_ticket tickets[TENANTS];
};

static struct rig *make_rig(struct kunit *test, u32 omega, u32 latency_tenants)
{
	struct rig *rig = kunit_kzalloc(test, sizeof(*rig), GFP_KERNEL);
	int i;

	KUNIT_ASSERT_NOT_NULL(test, rig);
	lpns_window_init(&rig->window);
	lpns_window_set(&rig->window, omega, latency_tenants);
	for (i = 0; i < TENANTS; i++)
		lpns_ticket_init(&rig->tickets[i]);
	return rig;
}

static bool admit(struct rig *rig, int tenant, u32 units)
{
	return lpns_window_admit(&rig->window, &rig->tickets[tenant], units);
}

static int admit_all(struct rig *rig, int limit)
{
	int admitted = 0;

	while (admitted < limit && admit(rig, 0, 1))
		admitted++;
	return admitted;
}

static void units_round_up(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, lpns_units(0), 1);
	KUNIT_EXPECT_EQ(test, lpns_units(4096), 1);
	KUNIT_EXPECT_EQ(test, lpns_units(4608), 2);
	KUNIT_EXPECT_EQ(test, lpns_units(1 << 20), 256);
}

static void leaves_every_latency_tenant_a_unit(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, admit_all(make_rig(test, 10, 1), 100), 9);
	KUNIT_EXPECT_EQ(test, admit_all(make_rig(test, 10, 3), 100), 7);
	KUNIT_EXPECT_EQ(test, admit_all(make_rig(test, 2, 5), 100), 1);
}

static void holds_nothing_back_without_cause(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, admit_all(make_rig(test, 10, 0), 100), 100);
	KUNIT_EXPECT_EQ(test, admit_all(make_rig(test, 0, 1), 100), 100);
}

static void counts_work_admitted_before_it_closed(struct kunit *test)
{
	struct rig *rig = make_rig(test, 10, 0);

	admit_all(rig, 100);
	lpns_window_set(&rig->window, 10, 1);
	lpns_window_release(&rig->window, 91);
	KUNIT_EXPECT_FALSE(test, admit(rig, 0, 1));
	lpns_window_release(&rig->window, 1);
	KUNIT_EXPECT_EQ(test, admit_all(rig, 100), 1);
	lpns_window_set(&rig->window, 10, 0);
	KUNIT_EXPECT_FALSE(test, lpns_ticket_waiting(&rig->tickets[0]));
}

static void small_io_does_not_starve_large(struct kunit *test)
{
	struct rig *rig = make_rig(test, 10, 1);

	KUNIT_EXPECT_TRUE(test, admit(rig, 0, 2));
	KUNIT_EXPECT_FALSE(test, admit(rig, 1, 32));
	KUNIT_EXPECT_FALSE(test, admit(rig, 0, 1));
	lpns_window_release(&rig->window, 2);
	KUNIT_EXPECT_FALSE(test, admit(rig, 0, 1));
	KUNIT_EXPECT_TRUE(test, admit(rig, 1, 32));
}

static void withdrawing_frees_the_place_or_the_grant(struct kunit *test)
{
	struct rig *rig = make_rig(test, 3, 1);

	KUNIT_EXPECT_TRUE(test, admit(rig, 0, 1));
	KUNIT_EXPECT_FALSE(test, admit(rig, 1, 2));
	KUNIT_EXPECT_FALSE(test, admit(rig, 2, 1));
	lpns_window_withdraw(&rig->window, &rig->tickets[1]);
	KUNIT_EXPECT_EQ(test, rig->window.used, 2);
	lpns_window_withdraw(&rig->window, &rig->tickets[2]);
	KUNIT_EXPECT_EQ(test, rig->window.used, 1);
}

/* Backlogged tenants on a first-in first-out device. */
static void random_load_stays_within_omega_and_serves_all(struct kunit *test)
{
	struct rig *rig = make_rig(test, 17, 1);
	u32 next[TENANTS], served[TENANTS] = {}, device[16], head = 0, tail = 0, in_device = 0;
	struct rnd_state random;
	int step, i;

	prandom_seed_state(&random, 1);
	for (i = 0; i < TENANTS; i++)
		next[i] = 1;
	for (step = 0; step < 20000; step++) {
		i = prandom_u32_state(&random) % TENANTS;
		while (admit(rig, i, next[i])) {
			in_device += next[i];
			KUNIT_ASSERT_LE(test, in_device, 16);
			device[tail++ % ARRAY_SIZE(device)] = next[i];
			served[i]++;
			next[i] = 1 + prandom_u32_state(&random) % (1 + 5 * i);
		}
		if (head != tail && step % 8 == 0) {
			in_device -= device[head % ARRAY_SIZE(device)];
			lpns_window_release(&rig->window, device[head++ % ARRAY_SIZE(device)]);
		}
	}
	for (i = 0; i < TENANTS; i++)
		KUNIT_EXPECT_GT(test, served[i], tail / TENANTS * 8 / 10);
}

static struct kunit_case window_cases[] = {
	KUNIT_CASE(units_round_up),
	KUNIT_CASE(leaves_every_latency_tenant_a_unit),
	KUNIT_CASE(holds_nothing_back_without_cause),
	KUNIT_CASE(counts_work_admitted_before_it_closed),
	KUNIT_CASE(small_io_does_not_starve_large),
	KUNIT_CASE(withdrawing_frees_the_place_or_the_grant),
	KUNIT_CASE(random_load_stays_within_omega_and_serves_all),
	{}
};

static struct kunit_suite window_suite = {
	.name = "lpns-window",
	.test_cases = window_cases,
};

kunit_test_suite(window_suite);
