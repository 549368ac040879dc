// SPDX-License-Identifier: GPL-2.0
/*
 * The Get Features and Set Features commands. No feature can be saved, and a reset restores the
 * defaults.
 */
#include <linux/bitfield.h>

#include "private.h"

#define FEATURE_ID		GENMASK(7, 0)
#define GET_SELECT		GENMASK(10, 8)
#define SET_SAVE		BIT(31)

enum { SELECT_CURRENT, SELECT_DEFAULT, SELECT_SAVED, SELECT_CAPABILITIES };

#define CAPABLE_PER_NAMESPACE	BIT(1)
#define CAPABLE_CHANGEABLE	BIT(2)

#define POWER_STATE		GENMASK(4, 0)
#define TEMP_SENSOR		GENMASK(19, 16)
#define TEMP_ALL_SENSORS	0xf
#define TEMP_KIND		GENMASK(21, 20)
#define RECOVERY_DULBE		BIT(16)
#define VECTOR_NUMBER		GENMASK(15, 0)
#define VECTOR_UNCOALESCED	BIT(16)

static const struct lpns_features defaults = {
	.arbitration = LPNS_ARBITRATION_BURST,	/* no limit */
	.over_kelvin = LPNS_WARNING_KELVIN,
	.write_cache = 1,
};

/*
 * The features that are one stored dword: where it is in struct lpns_features, and which bits are
 * kept. Each of the other features has its own case in features_get() and lpns_set_features().
 */
static const struct plain_feature {
	size_t offset;
	u32 mask;
} plain_features[] = {
#define PLAIN(member, bits) { offsetof(struct lpns_features, member), bits }
	[NVME_FEAT_ARBITRATION]		= PLAIN(arbitration, 0xffffff07),
	[NVME_FEAT_POWER_MGMT]		= PLAIN(power, 0xff),
	[NVME_FEAT_VOLATILE_WC]		= PLAIN(write_cache, 1),
	[NVME_FEAT_IRQ_COALESCE]	= PLAIN(coalescing, 0xffff),
	[NVME_FEAT_WRITE_ATOMIC]	= PLAIN(atomicity, 1),
	[NVME_FEAT_ASYNC_EVENT]		= PLAIN(events, 0xff | NVME_AEN_CFG_NS_ATTR),
};

void lpns_features_reset(struct lpns_nvme *ctrl)
{
	ctrl->features = defaults;
}

/* Whether the guest has set a threshold that the fixed temperature reaches. */
bool lpns_temperature_alarm(const struct lpns_nvme *ctrl)
{
	return ctrl->features.over_kelvin <= LPNS_TEMPERATURE_KELVIN ||
	       ctrl->features.under_kelvin >= LPNS_TEMPERATURE_KELVIN;
}

static bool features_supported(const struct lpns_nvme *ctrl, u8 id)
{
	switch (id) {
	case NVME_FEAT_TEMP_THRESH:
	case NVME_FEAT_ERR_RECOVERY:
	case NVME_FEAT_NUM_QUEUES:
	case NVME_FEAT_IRQ_CONFIG:
		return true;
	case NVME_FEAT_VOLATILE_WC:
		return ctrl->write_cache;
	default:
		return id < ARRAY_SIZE(plain_features) && plain_features[id].mask;
	}
}

/* The Number of Queues feature: the completion and submission queues on offer, each less one. */
static u32 queue_counts(const struct lpns_nvme *ctrl)
{
	return (ctrl->io_queues - 1) << 16 | (ctrl->io_queues - 1);
}

static u16 check_namespace(const struct lpns_nvme *ctrl, u32 nsid)
{
	if (!lpns_nsid_valid(nsid))
		return NVME_SC_INVALID_NS;
	return lpns_active_ns(ctrl, nsid) ? NVME_SC_SUCCESS : NVME_SC_INVALID_FIELD;
}

/* Put the value that feature @id has in @from into the result. @arg is dword 11 of the command. */
static u16 features_get(struct lpns_nvme *ctrl, const struct lpns_features *from, u8 id, u32 arg)
{
	u32 nsid = le32_to_cpu(ctrl->admin.cmd.features.nsid);
	u32 vector = FIELD_GET(VECTOR_NUMBER, arg);
	u32 *result = &ctrl->admin.result;
	u16 status;

	switch (id) {
	case NVME_FEAT_TEMP_THRESH:
		if (arg & TEMP_SENSOR || FIELD_GET(TEMP_KIND, arg) > 1)
			return NVME_SC_INVALID_FIELD;
		*result = arg & TEMP_KIND ? from->under_kelvin : from->over_kelvin;
		break;
	case NVME_FEAT_ERR_RECOVERY:
		status = check_namespace(ctrl, nsid);
		if (status)
			return status;
		*result = from->error_recovery[array_index_nospec(nsid - 1, LPNS_MAX_NAMESPACES)];
		break;
	case NVME_FEAT_NUM_QUEUES:
		*result = queue_counts(ctrl);
		break;
	case NVME_FEAT_IRQ_CONFIG:
		if (vector > ctrl->io_queues)
			return NVME_SC_INVALID_FIELD;
		*result = vector | (test_bit(vector, from->uncoalesced) ? VECTOR_UNCOALESCED : 0);
		break;
	default:
		id = array_index_nospec(id, ARRAY_SIZE(plain_features));
		*result = *(const u32 *)((const void *)from + plain_features[id].offset);
	}
	return NVME_SC_SUCCESS;
}

u16 lpns_get_features(struct lpns_nvme *ctrl)
{
	const struct nvme_features *cmd = &ctrl->admin.cmd.features;
	u32 dword10 = le32_to_cpu(cmd->fid), arg = le32_to_cpu(cmd->dword11);
	u8 id = FIELD_GET(FEATURE_ID, dword10);

	if (!features_supported(ctrl, id))
		return NVME_SC_INVALID_FIELD;

	switch (FIELD_GET(GET_SELECT, dword10)) {
	case SELECT_CURRENT:
		return features_get(ctrl, &ctrl->features, id, arg);
	case SELECT_DEFAULT:
	case SELECT_SAVED:
		return features_get(ctrl, &defaults, id, arg);
	case SELECT_CAPABILITIES:
		ctrl->admin.result = CAPABLE_CHANGEABLE |
				     (id == NVME_FEAT_ERR_RECOVERY ? CAPABLE_PER_NAMESPACE : 0);
		return NVME_SC_SUCCESS;
	default:
		return NVME_SC_INVALID_FIELD;
	}
}

static u16 set_temperature(struct lpns_nvme *ctrl, u32 arg)
{
	u32 sensor = FIELD_GET(TEMP_SENSOR, arg);
	bool alarmed = lpns_temperature_alarm(ctrl);

	if ((sensor && sensor != TEMP_ALL_SENSORS) || FIELD_GET(TEMP_KIND, arg) > 1)
		return NVME_SC_INVALID_FIELD;
	if (arg & TEMP_KIND)
		ctrl->features.under_kelvin = arg & NVME_TEMP_THRESH_MASK;
	else
		ctrl->features.over_kelvin = arg & NVME_TEMP_THRESH_MASK;
	if (!alarmed && lpns_temperature_alarm(ctrl))
		lpns_event_raise(ctrl, LPNS_EVENT_TEMPERATURE);
	return NVME_SC_SUCCESS;
}

static u16 set_error_recovery(struct lpns_nvme *ctrl, u32 nsid, u32 arg)
{
	u16 status = nsid == NVME_NSID_ALL ? NVME_SC_SUCCESS : check_namespace(ctrl, nsid);
	u32 slot;

	if (status)
		return status;
	if (arg & RECOVERY_DULBE)
		return NVME_SC_INVALID_FIELD;
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		if (nsid == NVME_NSID_ALL || nsid == slot + 1)
			ctrl->features.error_recovery[slot] = arg & 0xffff;
	return NVME_SC_SUCCESS;
}

/* The guest gets every queue on offer, however few it asks for. */
static u16 set_queue_counts(struct lpns_nvme *ctrl, u32 arg)
{
	if (lower_16_bits(arg) == U16_MAX || upper_16_bits(arg) == U16_MAX)
		return NVME_SC_INVALID_FIELD;
	if (bitmap_weight(ctrl->queues.live_cqs, LPNS_MAX_QUEUES) > 1)
		return NVME_SC_CMD_SEQ_ERROR;
	ctrl->admin.result = queue_counts(ctrl);
	return NVME_SC_SUCCESS;
}

static u16 set_vector(struct lpns_nvme *ctrl, u32 arg)
{
	u32 vector = FIELD_GET(VECTOR_NUMBER, arg);

	if (vector > ctrl->io_queues)
		return NVME_SC_INVALID_FIELD;
	__assign_bit(vector, ctrl->features.uncoalesced, arg & VECTOR_UNCOALESCED);
	return NVME_SC_SUCCESS;
}

u16 lpns_set_features(struct lpns_nvme *ctrl)
{
	const struct nvme_features *cmd = &ctrl->admin.cmd.features;
	u32 dword10 = le32_to_cpu(cmd->fid), arg = le32_to_cpu(cmd->dword11);
	u32 nsid = le32_to_cpu(cmd->nsid);
	u8 id = FIELD_GET(FEATURE_ID, dword10);
	const struct plain_feature *plain;

	if (!features_supported(ctrl, id))
		return NVME_SC_INVALID_FIELD;
	if (dword10 & SET_SAVE)
		return NVME_SC_FEATURE_NOT_SAVEABLE;
	if (id == NVME_FEAT_ERR_RECOVERY)
		return set_error_recovery(ctrl, nsid, arg);
	if (nsid && nsid != NVME_NSID_ALL)
		return lpns_nsid_valid(nsid) ? NVME_SC_FEATURE_NOT_PER_NS : NVME_SC_INVALID_NS;

	switch (id) {
	case NVME_FEAT_TEMP_THRESH:
		return set_temperature(ctrl, arg);
	case NVME_FEAT_NUM_QUEUES:
		return set_queue_counts(ctrl, arg);
	case NVME_FEAT_IRQ_CONFIG:
		return set_vector(ctrl, arg);
	case NVME_FEAT_POWER_MGMT:
		if (arg & POWER_STATE)
			return NVME_SC_INVALID_FIELD;
		break;
	}
	plain = &plain_features[array_index_nospec(id, ARRAY_SIZE(plain_features))];
	*(u32 *)((void *)&ctrl->features + plain->offset) = arg & plain->mask;
	return NVME_SC_SUCCESS;
}
