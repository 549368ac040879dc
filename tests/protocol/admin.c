// SPDX-License-Identifier: GPL-2.0
/* Identify, features and logs. */
#include <stdio.h>

#include "harness.h"

#define SELECT(which)	((which) << 8)
#define SAVE		(1U << 31)

static __u16 identify(struct fixture *f, __u8 cns, __u32 nsid)
{
	return ADMIN(f, .opcode = nvme_admin_identify, .nsid = nsid, .prp1 = f->data.iova,
		     .cdw10 = cns);
}

TEST(admin_opcodes_match_the_effects_log)
{
	const struct nvme_cmd_effects_log *effects = get_log(f, NVME_LOG_LID_CMD_EFFECTS, 4096);
	int supported = 0;

	for (int opcode = 0; opcode < 256; opcode++) {
		bool listed = effects->acs[opcode] & NVME_CMD_EFFECTS_CSUPP;

		supported += listed;
		if (opcode != nvme_admin_async_event)
			CHECK_EQ(ADMIN(f, .opcode = opcode) != NVME_SC_INVALID_OPCODE, listed);
	}
	CHECK_EQ(supported, 12);	/* ten mandatory ones, Doorbell Buffer Config and Format */
}

TEST(identify_controller)
{
	const struct nvme_id_ctrl *id = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_CTRL, 0);
	char nqn[256];

	snprintf(nqn, sizeof(nqn), "nqn.2014-08.org.nvmexpress:uuid:%s", f->uuid);
	CHECK(!strcmp(id->subnqn, nqn));
	CHECK(!memchr(id->sn, 0, sizeof(id->sn)) && !memchr(id->mn, 0, sizeof(id->mn)));
	CHECK_EQ(id->vid, config_read(f->vdev, 0, 2));
	CHECK_EQ(id->ver, bar_read(f->vdev, NVME_REG_VS));
	CHECK_EQ(id->cntrltype, NVME_CTRL_CNTRLTYPE_IO);
	CHECK_EQ(id->nn, 16);
	CHECK_EQ(id->sqes, 0x66);
	CHECK_EQ(id->cqes, 0x44);
	CHECK_EQ(id->oacs, NVME_CTRL_OACS_DBBUF_CFG | NVME_CTRL_OACS_FORMAT);
	CHECK_EQ(id->oncs, NVME_CTRL_ONCS_COMPARE | NVME_CTRL_ONCS_DSM |
		 NVME_CTRL_ONCS_WRITE_ZEROES | NVME_CTRL_ONCS_SAVE_FEATURES);
	CHECK(id->wctemp && id->cctemp > id->wctemp);
}

TEST(identify_namespaces)
{
	const __u32 *list = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_NS_ACTIVE_LIST, 2);
	__u8 nguids[NS_INACTIVE][16] = {};

	CHECK(list[0] == 3 && list[1] == 4 && list[2] == 5 && all_bytes(list + 3, 4084, 0));
	CHECK(all_bytes(ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_NS, NS_INACTIVE), 4096, 0));

	for (__u32 nsid = 1; nsid < NS_INACTIVE; nsid++) {
		const struct nvme_id_ns *id = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_NS, nsid);
		const struct nvme_ns_id_desc *desc;

		CHECK(id->nsze && id->ncap == id->nsze);
		memcpy(nguids[nsid], id->nguid, 16);
		for (__u32 other = 0; other < nsid; other++)
			CHECK(memcmp(nguids[other], nguids[nsid], 16));
		desc = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_NS_DESC_LIST, nsid);
		CHECK(desc->nidt == NVME_NIDT_NGUID && desc->nidl == 16);
		CHECK(!memcmp(desc->nid, nguids[nsid], 16));
	}
}

TEST(identify_errors)
{
	static const __u32 invalid[] = { 0, NS_INVALID, NVME_NSID_ALL };

	for (size_t i = 0; i < ARRAY_SIZE(invalid); i++) {
		CHECK_EQ(identify(f, NVME_IDENTIFY_CNS_NS, invalid[i]), NVME_SC_INVALID_NS);
		CHECK_EQ(identify(f, NVME_IDENTIFY_CNS_NS_DESC_LIST, invalid[i]),
			 NVME_SC_INVALID_NS);
	}
	CHECK_EQ(identify(f, NVME_IDENTIFY_CNS_NS_DESC_LIST, NS_INACTIVE), NVME_SC_INVALID_FIELD);
	CHECK_EQ(identify(f, NVME_IDENTIFY_CNS_NS_ACTIVE_LIST, 0xfffffffe), NVME_SC_INVALID_NS);
	CHECK_EQ(identify(f, NVME_IDENTIFY_CNS_NS_ACTIVE_LIST, 0xffffffff), NVME_SC_INVALID_NS);
	for (int cns = 4; cns < 256; cns += 3)
		CHECK_EQ(identify(f, cns, NS_PLAIN), NVME_SC_INVALID_FIELD);
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_identify, .cdw10 = NVME_IDENTIFY_CNS_CTRL),
		 NVME_SC_DATA_XFER_ERROR);
}

TEST(features_keep_what_is_set)
{
	static const struct { __u8 id; __u32 select, value, initial; } cases[] = {
		{ NVME_FEAT_FID_ARBITRATION, 0, 0x01020302, 7 },
		{ NVME_FEAT_FID_POWER_MGMT, 0, 1 << 5, 0 },
		{ NVME_FEAT_FID_TEMP_THRESH, 0, 350, 343 },
		{ NVME_FEAT_FID_TEMP_THRESH, 1 << 20, 250, 0 },
		{ NVME_FEAT_FID_VOLATILE_WC, 0, 0, 1 },
		{ NVME_FEAT_FID_IRQ_COALESCE, 0, 0x0a04, 0 },
		{ NVME_FEAT_FID_IRQ_CONFIG, 2, 1 << 16 | 2, 2 },
		{ NVME_FEAT_FID_WRITE_ATOMIC, 0, 1, 0 },
		{ NVME_FEAT_FID_ASYNC_EVENT, 0, 0x102, 0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		__u32 id = cases[i].id, select = cases[i].select;

		CHECK_EQ(get_feature(f, id, select), cases[i].initial);
		CHECK_EQ(set_feature(f, id | SAVE, cases[i].value | select),
			 SPECIFIC(NVME_SC_FEATURE_NOT_SAVEABLE));
		CHECK_EQ(set_feature(f, id, cases[i].value | select), NVME_SC_SUCCESS);
		CHECK_EQ(get_feature(f, id, select), cases[i].value);
		CHECK_EQ(get_feature(f, id | SELECT(NVME_GET_FEATURES_SEL_DEFAULT), select),
			 cases[i].initial);
		CHECK_EQ(get_feature(f, id | SELECT(NVME_GET_FEATURES_SEL_SUPPORTED), select), 4);
	}
}

/* test_datapath.py compares the output with the device. */
TEST(write_cache_bit_and_feature_agree)
{
	const struct nvme_id_ctrl *id = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_CTRL, 0);
	bool present = id->vwc & NVME_CTRL_VWC_PRESENT;

	CHECK_EQ(set_feature(f, NVME_FEAT_FID_VOLATILE_WC, 1),
		 present ? NVME_SC_SUCCESS : NVME_SC_INVALID_FIELD);
	printf("write cache %d\n", present);
}

static __u16 error_recovery(struct fixture *f, __u8 opcode, __u32 nsid, __u32 *value)
{
	struct sqe sqe = { .opcode = opcode, .nsid = nsid, .cdw11 = *value };

	sqe.cdw10 = NVME_FEAT_FID_ERR_RECOVERY;
	return ctrl_admin(&f->ctrl, sqe, value);
}

TEST(error_recovery_is_kept_for_each_namespace)
{
	__u32 value = 7;

	CHECK_EQ(error_recovery(f, nvme_admin_set_features, NVME_NSID_ALL, &value), 0);
	value = 9;
	CHECK_EQ(error_recovery(f, nvme_admin_set_features, NS_4K, &value), 0);
	CHECK(!error_recovery(f, nvme_admin_get_features, NS_PLAIN, &value) && value == 7);
	CHECK(!error_recovery(f, nvme_admin_get_features, NS_4K, &value) && value == 9);
	CHECK_EQ(error_recovery(f, nvme_admin_get_features, NS_INVALID, &value),
		 NVME_SC_INVALID_NS);
	CHECK_EQ(error_recovery(f, nvme_admin_set_features, NS_INACTIVE, &value),
		 NVME_SC_INVALID_FIELD);
	value = 1 << 16;	/* errors for deallocated blocks, which no namespace offers */
	CHECK_EQ(error_recovery(f, nvme_admin_set_features, NS_PLAIN, &value),
		 NVME_SC_INVALID_FIELD);
}

TEST(feature_errors)
{
	static const __u8 unknown[] = { 0, NVME_FEAT_FID_LBA_RANGE, NVME_FEAT_FID_AUTO_PST, 0xff };

	for (size_t i = 0; i < ARRAY_SIZE(unknown); i++) {
		CHECK_EQ(set_feature(f, unknown[i], 0), NVME_SC_INVALID_FIELD);
		CHECK_EQ(ADMIN(f, .opcode = nvme_admin_get_features, .cdw10 = unknown[i]),
			 NVME_SC_INVALID_FIELD);
	}
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_get_features,
		       .cdw10 = NVME_FEAT_FID_ARBITRATION | SELECT(4)), NVME_SC_INVALID_FIELD);
	CHECK_EQ(ADMIN(f, .opcode = nvme_admin_set_features, .nsid = NS_PLAIN,
		       .cdw10 = NVME_FEAT_FID_ARBITRATION), SPECIFIC(NVME_SC_FEATURE_NOT_PER_NS));
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_POWER_MGMT, 1), NVME_SC_INVALID_FIELD);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_TEMP_THRESH, 1 << 16), NVME_SC_INVALID_FIELD);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_TEMP_THRESH, 2 << 20), NVME_SC_INVALID_FIELD);
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_IRQ_CONFIG, IO_QUEUES + 1), NVME_SC_INVALID_FIELD);
}

TEST(number_of_queues_is_what_the_operator_offers)
{
	struct sqe ask = { .opcode = nvme_admin_set_features, .cdw10 = NVME_FEAT_FID_NUM_QUEUES,
			   .cdw11 = 127 << 16 | 127 };
	__u32 granted;

	CHECK_EQ(ctrl_admin(&f->ctrl, ask, &granted), NVME_SC_SUCCESS);
	CHECK_EQ(granted, (IO_QUEUES - 1) << 16 | (IO_QUEUES - 1));
	CHECK_EQ(set_feature(f, NVME_FEAT_FID_NUM_QUEUES, 0xffff), NVME_SC_INVALID_FIELD);
	start_io(f, NO_VECTOR);
	CHECK_EQ(ctrl_admin(&f->ctrl, ask, NULL), NVME_SC_CMD_SEQ_ERROR);
}

TEST(smart_log_counts_the_guests_io)
{
	const struct nvme_smart_log *log;

	for (int i = 0; i < 3; i++)
		CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_4K, 0, MAX_BYTES)), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 512)), NVME_SC_SUCCESS);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_INVALID, 0, 512)), NVME_SC_INVALID_NS);

	/* Losing power with the controller enabled is an unsafe shutdown. */
	vdev_close(f->vdev);
	ctrl_open(&f->ctrl, f->uuid);
	ctrl_enable(&f->ctrl, 32);
	log = get_log(f, NVME_LOG_LID_SMART, sizeof(*log));
	CHECK_EQ(log->host_reads[0], 3);
	CHECK_EQ(log->data_units_read[0], 7);	/* 6,144 sectors in thousands, rounded up */
	CHECK_EQ(log->host_writes[0], 1);
	CHECK_EQ(log->data_units_written[0], 1);
	CHECK_EQ(log->num_err_log_entries[0], 1);
	CHECK_EQ(log->media_errors[0], 0);
	CHECK_EQ(log->power_cycles[0], 2);
	CHECK_EQ(log->unsafe_shutdowns[0], 1);
	CHECK_EQ(log->critical_warning, 0);
}

static __u16 log_page(struct fixture *f, __u8 id, __u32 nsid, size_t bytes, __u32 offset)
{
	__u32 last_dword = bytes / 4 - 1;
	struct sqe sqe = { .opcode = nvme_admin_get_log_page, .nsid = nsid, .cdw12 = offset,
			   .cdw10 = last_dword << 16 | id, .cdw11 = last_dword >> 16 };

	sqe_set_prps(&sqe, f->data.iova, bytes, &f->list);
	return ctrl_admin(&f->ctrl, sqe, NULL);
}

TEST(logs_can_be_read_from_an_offset_and_past_their_end)
{
	const struct nvme_id_ctrl *id = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_CTRL, 0);

	memset(f->data.ptr, 0xa5, f->data.bytes);
	CHECK_EQ(log_page(f, NVME_LOG_LID_FW_SLOT, 0, MAX_BYTES, 8), NVME_SC_SUCCESS);
	CHECK(!memcmp(f->data.ptr, id->fr, sizeof(id->fr)));
	CHECK(all_bytes(f->data.ptr + 8, MAX_BYTES - 8, 0));
	CHECK(all_bytes(f->data.ptr + MAX_BYTES, PAGE_BYTES, 0xa5));
}

TEST(log_errors)
{
	CHECK_EQ(log_page(f, 0, 0, 512, 0), SPECIFIC(NVME_SC_INVALID_LOG_PAGE));
	CHECK_EQ(log_page(f, 0xc0, 0, 512, 0), SPECIFIC(NVME_SC_INVALID_LOG_PAGE));
	CHECK_EQ(log_page(f, NVME_LOG_LID_SMART, NS_PLAIN, 512, 0), NVME_SC_INVALID_FIELD);
	CHECK_EQ(log_page(f, NVME_LOG_LID_SMART, 0, 512, 2), NVME_SC_INVALID_FIELD);
	CHECK_EQ(log_page(f, NVME_LOG_LID_SMART, 0, 512, 516), NVME_SC_INVALID_FIELD);
	CHECK_EQ(log_page(f, NVME_LOG_LID_SMART, 0, MAX_BYTES + 4, 0), NVME_SC_INVALID_FIELD);
}

TEST(error_log_keeps_the_newest_entries)
{
	const struct nvme_id_ctrl *id = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_CTRL, 0);
	const struct nvme_error_log_page *log;
	int entries = id->elpe + 1;

	for (int i = 1; i <= entries + 5; i++)
		CHECK_EQ(io(f, flush_command(100 + i)), NVME_SC_INVALID_NS);
	log = get_log(f, NVME_LOG_LID_ERROR, entries * sizeof(*log));
	for (int age = 0; age < entries; age++) {
		CHECK_EQ(log[age].error_count, entries + 5 - age);
		CHECK_EQ(log[age].nsid, 100 + entries + 5 - age);
	}
}

/* test_upi_format.py runs this on a volume whose pool lacks a unit. */
TEST(degraded_storage_is_shown_as_write_protected)
{
	const struct nvme_id_ns *id = ctrl_identify(&f->ctrl, NVME_IDENTIFY_CNS_NS, NS_PLAIN);

	CHECK(id->nsattr & NVME_NS_NSATTR_WRITE_PROTECTED);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, 4096)), NVME_SC_NS_WRITE_PROTECTED);
}
