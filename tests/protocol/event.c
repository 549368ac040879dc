// SPDX-License-Identifier: GPL-2.0
/* Asynchronous events, and namespaces that change under the guest. */
#include "harness.h"

#define NS_CHANGED	(NVME_LOG_LID_CHANGED_NS << 16 | NVME_AER_NOTICE)
#define TEMPERATURE	(NVME_LOG_LID_SMART << 16 | 1 << 8 | NVME_AER_SMART)
#define ENABLE_NOTICES	(1 << 8)

TEST(event_requests_stay_pending_up_to_the_limit_and_can_be_aborted)
{
	const struct nvme_id_ctrl *id = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_CTRL, 0);
	struct cqe cqe;

	for (int i = 0; i <= id->aerl; i++)
		post(&f->ctrl.admin_sq, SQE(.opcode = nvme_admin_async_event, .cid = 500 + i));
	CHECK(quiet(&f->ctrl.admin_cq));
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_async_event), SPECIFIC(NVME_SC_ASYNC_LIMIT));

	post(&f->ctrl.admin_sq, SQE(.opcode = nvme_admin_abort_cmd, .cid = 1, .cdw10 = 501 << 16));
	cqe = take(&f->ctrl.admin_cq);
	CHECK(cqe.cid == 501 && cqe_status(&cqe) == NVME_SC_ABORT_REQ);
	cqe = take(&f->ctrl.admin_cq);
	CHECK(cqe.cid == 1 && !cqe_status(&cqe) && !cqe.result);
	request_event(f);
	CHECK(quiet(&f->ctrl.admin_cq));
}

TEST(crossing_a_temperature_threshold_is_reported)
{
	const struct nvme_smart_log *log;

	CHECK_EQ(set_feature(f, NVME_FEAT_FID_ASYNC_EVENT, NVME_SMART_CRIT_TEMPERATURE), 0);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_TEMP_THRESH, 200), NVME_SC_SUCCESS);
	request_event(f);
	CHECK_EQ(take_event(f), TEMPERATURE);
	log = get_log(f, NVME_LOG_LID_SMART, sizeof(*log));
	CHECK_EQ(log->critical_warning, NVME_SMART_CRIT_TEMPERATURE);
}

static void check_changed(struct fixture *f, __u32 first, __u32 second)
{
	const __u32 *log = get_log(f, NVME_LOG_LID_CHANGED_NS, 4096);

	CHECK_EQ(log[0], first);
	CHECK_EQ(log[1], second);
}

static void check_notice(struct fixture *f, __u32 nsid, bool active)
{
	request_event(f);
	CHECK_EQ(take_event(f), NS_CHANGED);
	check_changed(f, nsid, 0);
	CHECK_EQ(!!ctrl_namespace(&f->ctrl, nsid).blocks, active);
}

TEST(adding_and_removing_a_namespace_is_announced_each_time)
{
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_ASYNC_EVENT, ENABLE_NOTICES), NVME_SC_SUCCESS);
	for (int round = 0; round < 2; round++) {
		sysfs_write(f, "add_namespace", f->spare_device);
		check_notice(f, NS_INACTIVE, true);
		CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_INACTIVE, 0, 512)), NVME_SC_SUCCESS);
		sysfs_write(f, "remove_namespace", "6");
		check_notice(f, NS_INACTIVE, false);
		CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_INACTIVE, 0, 512)),
			 NVME_SC_INVALID_FIELD);
	}
}

TEST(notices_wait_until_enabled_and_until_the_log_was_read)
{
	request_event(f);
	sysfs_write(f, "remove_namespace", "2");
	CHECK(quiet(&f->ctrl.admin_cq));
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_ASYNC_EVENT, ENABLE_NOTICES), NVME_SC_SUCCESS);
	CHECK_EQ(take_event(f), NS_CHANGED);

	request_event(f);
	sysfs_write(f, "remove_namespace", "3");
	CHECK(quiet(&f->ctrl.admin_cq));
	check_changed(f, 2, 3);
	check_changed(f, 0, 0);
	sysfs_write(f, "remove_namespace", "1");
	CHECK_EQ(take_event(f), NS_CHANGED);
}

TEST(a_swapped_namespace_takes_no_io_until_the_guest_has_seen_it_go)
{
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_ASYNC_EVENT, ENABLE_NOTICES), NVME_SC_SUCCESS);
	sysfs_write(f, "remove_namespace", "1");
	sysfs_write(f, "add_namespace", f->spare_device);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 512)), NVME_SC_INVALID_FIELD);
	check_notice(f, NS_PLAIN, false);
	check_notice(f, NS_PLAIN, true);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 512)), NVME_SC_SUCCESS);
}

static void swap_namespace(struct fixture *f)
{
	sysfs_write(f, "remove_namespace", "1");
	sysfs_write(f, "add_namespace", f->spare_device);
}

static void restart(struct fixture *f)
{
	ctrl_enable(&f->ctrl, 32);
	start_io(f, NO_VECTOR);
}

static void check_write(struct fixture *f, __u16 status)
{
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 512)), status);
}

/* After a reset Linux resumes its I/O first, and looks at the namespaces second. */
static void check_old_disk_goes_first(struct fixture *f)
{
	check_write(f, NVME_SC_INVALID_FIELD);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_ASYNC_EVENT, ENABLE_NOTICES), NVME_SC_SUCCESS);
	CHECK_EQ(ctrl_namespace(&f->ctrl, NS_PLAIN).blocks, 0);
	/* The driver is still taking the old disk down. */
	check_write(f, NVME_SC_INVALID_FIELD);
	check_notice(f, NS_PLAIN, true);
	check_write(f, NVME_SC_SUCCESS);
}

TEST(a_swap_before_or_during_a_reset_does_not_go_unnoticed)
{
	swap_namespace(f);
	ctrl_disable(&f->ctrl);
	restart(f);
	check_old_disk_goes_first(f);

	ctrl_disable(&f->ctrl);
	swap_namespace(f);
	restart(f);
	check_old_disk_goes_first(f);

	/* This is what a guest's suspend to memory comes to. */
	ctrl_shut_down(&f->ctrl);
	swap_namespace(f);
	vdev_reset(f->vdev);
	restart(f);
	check_old_disk_goes_first(f);
}

/* Firmware takes no notices, and so would never find a disk that it is not shown at once. */
TEST(firmware_sees_a_swapped_namespace_after_a_machine_reset)
{
	swap_namespace(f);
	vdev_reset(f->vdev);
	restart(f);
	CHECK(ctrl_namespace(&f->ctrl, NS_PLAIN).blocks);
	check_write(f, NVME_SC_SUCCESS);

	vdev_reset(f->vdev);
	swap_namespace(f);
	restart(f);
	CHECK(ctrl_namespace(&f->ctrl, NS_PLAIN).blocks);
}

/* Asking twice gets past the step in which a reused NSID is inactive. */
static void read_nguid(struct fixture *f, __u8 nguid[16])
{
	const struct nvme_id_ns *id = f->ctrl.page.ptr;

	ctrl_namespace(&f->ctrl, NS_PLAIN);
	CHECK(ctrl_namespace(&f->ctrl, NS_PLAIN).blocks);
	memcpy(nguid, id->nguid, sizeof(id->nguid));
}

TEST(another_disk_has_other_identifiers_and_the_same_disk_keeps_its_own)
{
	__u8 first[16], swapped[16], again[16];

	read_nguid(f, first);
	swap_namespace(f);
	read_nguid(f, swapped);
	CHECK(memcmp(first, swapped, sizeof(first)));
	swap_namespace(f);
	read_nguid(f, again);
	CHECK(!memcmp(swapped, again, sizeof(first)));
}

TEST(removing_a_namespace_waits_for_its_io)
{
	struct cqe cqe;

	start_io(f, NO_VECTOR);
	post(&f->sq, transfer(f, nvme_cmd_write, NS_SLOW, 0, 4096));
	CHECK(quiet(&f->cq));
	sysfs_write(f, "remove_namespace", "4");
	CHECK(cq_pop(&f->cq, &cqe));
	CHECK_EQ(cqe_status(&cqe), NVME_SC_SUCCESS);
}
