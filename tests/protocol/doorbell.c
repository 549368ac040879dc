// SPDX-License-Identifier: GPL-2.0
/* Shadow doorbells, sleeping pollers, and doorbells that make no sense. */
#include "harness.h"

#define SQ1_TAIL	0x1008
#define CQ1_HEAD	0x100c

#define ERROR_EVENT(info)	(NVME_LOG_LID_ERROR << 16 | (info) << 8 | NVME_AER_ERROR)

/* Several laps of both rings, at depth 1 and in batches. */
TEST(no_access_traps_while_the_poller_is_awake)
{
	struct sqe read = transfer(f, nvme_cmd_read, NS_PLAIN, 0, 4096);
	__u64 trapped;

	ctrl_shadow_doorbells(&f->ctrl);
	ctrl_create_cq(&f->ctrl, &f->cq, 1, 64, NO_VECTOR);
	ctrl_create_sq(&f->ctrl, &f->sq, 1, 64, 1);
	CHECK_EQ(io(f, read), NVME_SC_SUCCESS);

	trapped = sysfs_read(f, "stats/trapped_accesses");
	CHECK(trapped);
	for (int round = 0; round < 200; round++) {
		int depth = round < 150 ? 1 : 16;

		for (int i = 0; i < depth; i++)
			post(&f->sq, read);
		for (int i = 0; i < depth; i++)
			take(&f->cq);
	}
	CHECK_EQ(sysfs_read(f, "stats/trapped_accesses"), trapped);
}

TEST(one_trap_wakes_a_sleeping_poller)
{
	ctrl_shadow_doorbells(&f->ctrl);
	start_io(f, NO_VECTOR);
	for (int round = 0; round < 3; round++) {
		__u64 trapped;

		/* An alarm gives the tenant one more turn, half a second after its last command. */
		usleep(700000);
		wait_until_asleep(f);
		trapped = sysfs_read(f, "stats/trapped_accesses");
		CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
		CHECK_EQ(sysfs_read(f, "stats/trapped_accesses"), trapped + 1);
	}
}

TEST(no_doorbell_is_lost_as_the_poller_falls_asleep)
{
	ctrl_shadow_doorbells(&f->ctrl);
	/* Around the longest spin, and around the alarm after which no other would save it. */
	for (int pause_us = 0; pause_us < 502000; pause_us += pause_us < 2500 ? 25 : 1000) {
		CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
		usleep(pause_us);
		if (pause_us == 2500)
			pause_us = 495000;
	}
}

TEST(shadowing_may_begin_after_a_queue_was_used)
{
	for (int i = 0; i < 3; i++)
		CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	ctrl_shadow_doorbells(&f->ctrl);
	CHECK(quiet(&f->cq));
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
}

TEST(admin_doorbells_may_be_shadowed_too)
{
	ctrl_shadow_doorbells(&f->ctrl);
	f->ctrl.admin_sq.ring.trapped = false;
	f->ctrl.admin_cq.ring.trapped = false;
	for (int i = 0; i < 100; i++)
		CHECK_EQ(ctrl_io_queues(&f->ctrl), IO_QUEUES);
}

TEST(doorbell_buffer_config_errors)
{
	__u64 page = f->data.iova;

	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_dbbuf, .prp1 = page + 4, .prp2 = page + 4096),
		 NVME_SC_INVALID_FIELD);
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_dbbuf, .prp1 = page, .prp2 = 0x1000),
		 NVME_SC_INVALID_FIELD);
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_dbbuf, .prp1 = page, .prp2 = page),
		 NVME_SC_INVALID_FIELD);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
}

static void check_full_queue(struct fixture *f)
{
	const struct cqe *entries;

	ctrl_create_cq(&f->ctrl, &f->cq, 1, 4, NO_VECTOR);
	ctrl_create_sq(&f->ctrl, &f->sq, 1, 64, 1);
	entries = f->cq.ring.mem.ptr;
	for (int cid = 0; cid < 20; cid++)
		post(&f->sq, SQE(.opcode = nvme_cmd_flush, .nsid = NS_INVALID, .cid = cid));
	usleep(QUIET_MS * 1000);
	wait_until_asleep(f);
	CHECK_EQ(entries[0].cid, 0);
	CHECK_EQ(entries[2].cid, 2);
	CHECK_EQ(entries[3].status, 0);
	for (int cid = 0; cid < 20; cid++)
		CHECK_EQ(take(&f->cq).cid, cid);
}

TEST(io_resumes_when_a_full_completion_queue_is_drained)
{
	check_full_queue(f);
}

TEST(io_resumes_when_a_full_shadowed_completion_queue_is_drained)
{
	ctrl_shadow_doorbells(&f->ctrl);
	check_full_queue(f);
}

static void check_doorbell_event(struct fixture *f, __u32 offset, __u32 value, __u32 info)
{
	request_event(f);
	bar_write(f->vdev, offset, value);
	CHECK_EQ(take_event(f), ERROR_EVENT(info));
	bar_write(f->vdev, SQ1_TAIL, f->sq.ring.index);
	bar_write(f->vdev, CQ1_HEAD, f->cq.ring.index);
	CHECK_EQ(io(f, flush_command(NS_PLAIN)), NVME_SC_SUCCESS);
	get_log(f, NVME_LOG_LID_ERROR, 64);
}

TEST(bad_doorbells_raise_events_and_run_nothing)
{
	start_io(f, NO_VECTOR);
	check_doorbell_event(f, SQ1_TAIL + 8, 1, NVME_AER_ERROR_INVALID_DB_REG);
	check_doorbell_event(f, 0x1ffc, 1, NVME_AER_ERROR_INVALID_DB_REG);
	check_doorbell_event(f, SQ1_TAIL, 1024, NVME_AER_ERROR_INVALID_DB_VAL);
	check_doorbell_event(f, SQ1_TAIL, 0x10000 + 10, NVME_AER_ERROR_INVALID_DB_VAL);
	/* A head beyond the last completion; the controller looks when it next needs room. */
	check_doorbell_event(f, CQ1_HEAD, 100, NVME_AER_ERROR_INVALID_DB_VAL);
}
