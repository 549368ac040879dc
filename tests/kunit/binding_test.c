// SPDX-License-Identifier: GPL-2.0
/* Tests how hardware queues are divided, and how virtual queues are bound to them. */
#include <kunit/test.h>
#include <linux/prandom.h>

#include "../../drivers/lpns/qos/binding.c"

#define TENANTS		6
#define QUEUES		3

/* L0 to L2 are latency tenants, and T0 to T2 are throughput tenants. */
enum { L0, L1, L2, T0, T1, T2 };

struct rig {
	struct lpns_layout layout;
	struct list_head active;
	struct lpns_binding_tenant tenants[TENANTS];
	struct lpns_binding queues[TENANTS][QUEUES];
};

static struct rig *make_rig(struct kunit *test, unsigned int exclusive, unsigned int shared)
{
	struct rig *rig = kunit_kzalloc(test, sizeof(*rig), GFP_KERNEL);
	int tenant, queue;

	KUNIT_ASSERT_NOT_NULL(test, rig);
	rig->layout = lpns_lay_out(U64_MAX, 0, exclusive, shared);
	INIT_LIST_HEAD(&rig->active);
	for (tenant = 0; tenant < TENANTS; tenant++) {
		rig->tenants[tenant].latency = tenant < T0;
		for (queue = 0; queue < QUEUES; queue++)
			lpns_binding_init(&rig->queues[tenant][queue], &rig->tenants[tenant]);
	}
	return rig;
}

/* Makes a queue active, with a mean @backlog if it is a throughput queue, and binds again. */
static struct lpns_binding *wake(struct rig *rig, int tenant, int queue, u32 backlog)
{
	struct lpns_binding *binding = &rig->queues[tenant][queue];

	if (list_empty(&binding->node))
		lpns_binding_wake(binding, &rig->active);
	if (tenant >= T0)
		binding->weight = backlog * LPNS_WEIGHT_SCALE;
	lpns_bind(&rig->layout, &rig->active);
	return binding;
}

static void idle(struct rig *rig, struct lpns_binding *binding)
{
	lpns_binding_idle(binding);
	lpns_bind(&rig->layout, &rig->active);
}

static void layouts(struct kunit *test)
{
	static const struct {
		u64 usable;
		unsigned int exclusive, shared;
		struct lpns_layout wanted;
	} cases[] = {
		{ 0x0f, 0, 0, { 0x0e, 0x01 } }, { 0x0f, 1, 0, { 0x08, 0x07 } },
		{ 0x0f, 0, 2, { 0x0c, 0x03 } }, { 0x0f, 1, 1, { 0x02, 0x01 } },
		{ 0x0f, 9, 0, { 0x0e, 0x01 } }, { 0x0f, 3, 9, { 0x00, 0x0f } },
		{ 0x0a, 0, 0, { 0x08, 0x02 } }, { 0x01, 0, 0, { 0x00, 0x01 } },
		{ 0x00, 2, 2, { 0x00, 0x00 } }, { U64_MAX, 0, 0, { ~1ULL, 0x01 } },
	};
	int i;

	for (i = 0; i < ARRAY_SIZE(cases); i++) {
		struct lpns_layout got = lpns_lay_out(cases[i].usable, 0, cases[i].exclusive,
						      cases[i].shared);

		KUNIT_EXPECT_EQ_MSG(test, got.exclusive, cases[i].wanted.exclusive, "case %d", i);
		KUNIT_EXPECT_EQ_MSG(test, got.shared, cases[i].wanted.shared, "case %d", i);
	}
}

static void weights_follow_the_mean_backlog(struct kunit *test)
{
	struct lpns_counts before = { .intervals = 5, .backlog_sum = 7 };
	struct lpns_counts now = { .intervals = 25, .backlog_sum = 7 + 20 * 32 };
	struct rig *rig = make_rig(test, 1, 1);
	struct lpns_binding *latency = wake(rig, L0, 0, 0), *bulk = wake(rig, T0, 0, 0);

	lpns_weigh(latency, &before, &now);
	KUNIT_EXPECT_EQ(test, latency->weight, LPNS_TOP_WEIGHT);
	lpns_weigh(bulk, &before, &now);
	lpns_weigh(bulk, &now, &now);
	KUNIT_EXPECT_EQ(test, bulk->weight, 8 * LPNS_WEIGHT_SCALE);
	lpns_weigh(bulk, &before, &now);
	KUNIT_EXPECT_EQ(test, bulk->weight, 14 * LPNS_WEIGHT_SCALE);
}

static void the_heaviest_borrows_until_the_owner_returns(struct kunit *test)
{
	struct rig *rig = make_rig(test, 1, 1);
	struct lpns_binding *owner = wake(rig, L0, 0, 0);
	struct lpns_binding *light = wake(rig, T0, 0, 4), *heavy = wake(rig, T1, 0, 64);
	u8 home = owner->hwq;

	KUNIT_EXPECT_EQ(test, heavy->role, LPNS_SHARER);
	idle(rig, owner);
	KUNIT_EXPECT_EQ(test, heavy->hwq, home);
	KUNIT_EXPECT_EQ(test, light->role, LPNS_SHARER);
	wake(rig, L0, 0, 0);
	KUNIT_EXPECT_EQ(test, owner->hwq, home);
	KUNIT_EXPECT_EQ(test, heavy->hwq, light->hwq);
}

static void a_loan_changes_hands_only_for_a_clear_gain(struct kunit *test)
{
	struct rig *rig = make_rig(test, 1, 1);
	struct lpns_binding *first = wake(rig, T0, 0, 0);

	KUNIT_EXPECT_EQ(test, first->role, LPNS_SHARER);
	wake(rig, T0, 0, 32);
	wake(rig, T1, 0, 48);
	KUNIT_EXPECT_EQ(test, first->role, LPNS_BORROWER);
	wake(rig, T1, 0, 49);
	KUNIT_EXPECT_EQ(test, first->role, LPNS_SHARER);
}

static void each_tenant_gets_one_before_any_gets_two(struct kunit *test)
{
	struct rig *rig = make_rig(test, 2, 1);
	struct lpns_binding *a = wake(rig, L0, 0, 0), *b = wake(rig, L0, 1, 0);

	KUNIT_EXPECT_NE(test, a->hwq, b->hwq);
	KUNIT_EXPECT_EQ(test, wake(rig, L1, 0, 0)->role, LPNS_OWNER);
	KUNIT_EXPECT_EQ(test, a->hwq, b->hwq);
	KUNIT_EXPECT_EQ(test, rig->tenants[L0].owned, 1);
	KUNIT_EXPECT_EQ(test, rig->tenants[L0].active, 2);
	KUNIT_EXPECT_EQ(test, wake(rig, L2, 0, 0)->role, LPNS_SHARER);
}

static void check_invariants(struct kunit *test, struct rig *rig)
{
	unsigned int latency_queues = 0, owners = 0;
	struct lpns_binding *a, *b;

	list_for_each_entry(a, &rig->active, node) {
		latency_queues += a->tenant->latency;
		owners += a->role == LPNS_OWNER;
		KUNIT_ASSERT_TRUE(test,
				  binding_includes(a->role == LPNS_SHARER ? rig->layout.shared :
									    rig->layout.exclusive,
						   a->hwq));
		list_for_each_entry(b, &rig->active, node) {
			if (a != b && a->hwq == b->hwq && a->role != LPNS_SHARER) {
				KUNIT_ASSERT_PTR_EQ(test, a->tenant, b->tenant);
				KUNIT_ASSERT_TRUE(test, a->role == LPNS_SIBLING ||
						  b->role == LPNS_SIBLING);
			}
			if (a->tenant->latency && !a->tenant->owned)
				KUNIT_ASSERT_LE(test, b->tenant->owned, 1);
		}
	}
	KUNIT_ASSERT_EQ(test, owners, min_t(u32, latency_queues, hweight64(rig->layout.exclusive)));
}

static void random_changes_keep_the_rules_and_settle_at_once(struct kunit *test)
{
	struct rig *rig = make_rig(test, 3, 1);
	struct lpns_binding *all = &rig->queues[0][0];
	struct rnd_state random;
	u8 before[TENANTS * QUEUES];
	int step, i;

	prandom_seed_state(&random, 4);
	for (step = 0; step < 3000; step++) {
		u32 dice = prandom_u32_state(&random);
		int tenant = dice % TENANTS, queue = dice / TENANTS % QUEUES;

		dice = prandom_u32_state(&random);
		if (dice % 16 == 0)
			rig->layout = lpns_lay_out(dice >> 20 | 1, 0, dice >> 4 & 7,
						   dice >> 8 & 3);
		if (dice >> 12 & 1)
			wake(rig, tenant, queue, dice >> 13 & 63);
		else
			idle(rig, &rig->queues[tenant][queue]);
		check_invariants(test, rig);

		for (i = 0; i < ARRAY_SIZE(before); i++)
			before[i] = all[i].hwq;
		lpns_bind(&rig->layout, &rig->active);
		for (i = 0; i < ARRAY_SIZE(before); i++)
			KUNIT_ASSERT_EQ_MSG(test, all[i].hwq, before[i], "step %d", step);
	}
}

static void queues_near_the_pollers_go_first_and_only_they_are_lent(struct kunit *test)
{
	struct rig *rig = make_rig(test, 0, 0);

	rig->layout = lpns_lay_out(0x0f, 0x0c, 0, 0);
	KUNIT_EXPECT_EQ(test, rig->layout.shared, 0x04);
	KUNIT_EXPECT_EQ(test, wake(rig, T0, 0, 64)->hwq, 3);
	KUNIT_EXPECT_EQ(test, wake(rig, T1, 0, 64)->hwq, 2);
	KUNIT_EXPECT_EQ(test, wake(rig, L0, 0, 0)->hwq, 3);
	KUNIT_EXPECT_EQ(test, rig->queues[T0][0].hwq, 2);
	KUNIT_EXPECT_EQ(test, wake(rig, L1, 0, 0)->hwq, 0);
}

static struct kunit_case binding_cases[] = {
	KUNIT_CASE(layouts),
	KUNIT_CASE(queues_near_the_pollers_go_first_and_only_they_are_lent),
	KUNIT_CASE(weights_follow_the_mean_backlog),
	KUNIT_CASE(the_heaviest_borrows_until_the_owner_returns),
	KUNIT_CASE(a_loan_changes_hands_only_for_a_clear_gain),
	KUNIT_CASE(each_tenant_gets_one_before_any_gets_two),
	KUNIT_CASE(random_changes_keep_the_rules_and_settle_at_once),
	{}
};

static struct kunit_suite binding_suite = {
	.name = "lpns-binding",
	.test_cases = binding_cases,
};

kunit_test_suite(binding_suite);
