// SPDX-License-Identifier: GPL-2.0
#include <kunit/test.h>
#include <linux/kthread.h>

#include "../../drivers/lpns/qos/detector.c"

static int make_probe(struct kunit *test)
{
	test->priv = kunit_kzalloc(test, sizeof(struct lpns_probe), GFP_KERNEL);
	return test->priv ? 0 : -ENOMEM;
}

static void buckets_meet_at_their_limits(struct kunit *test)
{
	unsigned int bucket;

	KUNIT_EXPECT_EQ(test, lpns_bucket_of(0), 0);
	KUNIT_EXPECT_EQ(test, lpns_bucket_of(U64_MAX), LPNS_LATENCY_BUCKETS - 1);
	for (bucket = 0; bucket < LPNS_LATENCY_BUCKETS - 1; bucket++) {
		u64 limit = lpns_bucket_limit_ns(bucket);

		KUNIT_EXPECT_EQ(test, lpns_bucket_of(limit - 1), bucket);
		KUNIT_EXPECT_EQ(test, lpns_bucket_of(limit), bucket + 1);
		KUNIT_EXPECT_LE(test, lpns_bucket_limit_ns(bucket + 1), limit + limit / 4);
	}
}

static void readers_see_only_what_was_published(struct kunit *test)
{
	struct lpns_probe *probe = test->priv;
	struct lpns_counts counts;

	lpns_probe_record(probe, 4096, 0, 100, 2000, 90000);
	lpns_probe_read(probe, &counts);
	KUNIT_EXPECT_EQ(test, counts.commands, 0);

	lpns_probe_publish(probe, 3, 1);
	lpns_probe_record(probe, 0, 512, 100, 1000, 10000);
	lpns_probe_publish(probe, 5, 2);
	lpns_probe_record(probe, 0, 512, 100, 1000, 10000);
	lpns_probe_read(probe, &counts);
	KUNIT_EXPECT_EQ(test, counts.commands, 2);
	KUNIT_EXPECT_EQ(test, counts.read_bytes, 4096);
	KUNIT_EXPECT_EQ(test, counts.written_bytes, 512);
	KUNIT_EXPECT_EQ(test, counts.held_ns, 3000);
	KUNIT_EXPECT_EQ(test, counts.device_ns, 100000);
	KUNIT_EXPECT_EQ(test, counts.backlog, 5);
	KUNIT_EXPECT_EQ(test, counts.backlog_sum, 8);
	KUNIT_EXPECT_EQ(test, probe->held[lpns_bucket_of(2000)], 1);
	KUNIT_EXPECT_EQ(test, probe->device[lpns_bucket_of(10000)], 2);
}

static void a_queue_is_active_while_it_has_or_ends_commands(struct kunit *test)
{
	struct lpns_probe *probe = test->priv;
	u64 now_ns = NSEC_PER_SEC;

	KUNIT_EXPECT_FALSE(test, lpns_counts_active(&probe->live, 1));
	lpns_probe_publish(probe, 1, now_ns);
	lpns_probe_publish(probe, 0, now_ns + LPNS_INTERVAL_NS);
	KUNIT_EXPECT_TRUE(test, lpns_counts_active(&probe->live, now_ns + LPNS_ACTIVE_NS - 1));
	KUNIT_EXPECT_FALSE(test, lpns_counts_active(&probe->live, now_ns + LPNS_ACTIVE_NS));

	lpns_probe_record(probe, 0, 0, 100, 0, 0);
	lpns_probe_publish(probe, 0, 2 * now_ns);
	KUNIT_EXPECT_TRUE(test, lpns_counts_active(&probe->live, 2 * now_ns));
}

static int write_forever(void *probe)
{
	while (!kthread_should_stop()) {
		lpns_probe_record(probe, 1, 1, 100, 1, 1);
		lpns_probe_publish(probe, 1, 1);
		cond_resched();
	}
	return 0;
}

static void a_reader_never_sees_half_an_interval(struct kunit *test)
{
	struct task_struct *writer = kthread_run(write_forever, test->priv, "lpns-kunit");
	struct lpns_counts counts = {};
	unsigned int torn = 0;

	KUNIT_ASSERT_NOT_ERR_OR_NULL(test, writer);
	while (counts.commands < 200000) {
		lpns_probe_read(test->priv, &counts);
		torn += counts.commands != counts.backlog_sum || counts.commands != counts.held_ns;
		cond_resched();
	}
	kthread_stop(writer);
	KUNIT_EXPECT_EQ(test, torn, 0);
}

static struct kunit_case detector_cases[] = {
	KUNIT_CASE(buckets_meet_at_their_limits),
	KUNIT_CASE(readers_see_only_what_was_published),
	KUNIT_CASE(a_queue_is_active_while_it_has_or_ends_commands),
	KUNIT_CASE(a_reader_never_sees_half_an_interval),
	{}
};

static struct kunit_suite detector_suite = {
	.name = "lpns-detector",
	.init = make_probe,
	.test_cases = detector_cases,
};

kunit_test_suite(detector_suite);
