// SPDX-License-Identifier: GPL-2.0
/*
 * The Identify command. The default serial number, the NQN and the namespace identifiers all follow
 * from the controller's UUID. Guests name their disks by them, so the derivation must never
 * change. A namespace's identifiers also depend on its NSID and, after a swap, on lpns_ns_salt().
 */
#include <linux/siphash.h>

#include "private.h"

#define ONCS_SAVE_AND_SELECT	BIT(4)
#define OACS_FORMAT		BIT(1)
#define NSFEAT_OPTIMAL_IO	BIT(4)
#define LPA_EXTENDED_DATA	BIT(2)
#define FRMW_ONE_READ_ONLY_SLOT	(1 << 1 | BIT(0))
#define VWC_NO_BROADCAST_FLUSH	(2 << 1)
#define SGLS_ANY_ALIGNMENT	BIT(0)
#define SGLS_MAY_BE_LONGER	BIT(18)
#define ABORT_LIMIT		4

/* Derive a 128-bit ID that differs for each controller and @nsid. NSID 0 means the controller. */
static void derive_id(const struct lpns_nvme *ctrl, u32 nsid, u8 id[UUID_SIZE])
{
	u8 uuid[UUID_SIZE] __aligned(SIPHASH_ALIGNMENT);
	u64 salt = nsid ? lpns_ns_salt(ctrl, nsid) : 0;
	__le64 halves[2];
	int i;

	export_guid(uuid, &ctrl->identity.uuid);
	for (i = 0; i < ARRAY_SIZE(halves); i++) {
		siphash_key_t key = { { nsid, salt << 1 | i } };

		halves[i] = cpu_to_le64(siphash(uuid, sizeof(uuid), &key));
	}
	memcpy(id, halves, UUID_SIZE);
	/* Make the ID a well-formed UUID, of the custom version 8. */
	id[6] = (id[6] & 0x0f) | 0x80;
	id[8] = (id[8] & 0x3f) | 0x80;
}

static void put_ascii(char *field, size_t bytes, const char *text)
{
	memcpy_and_pad(field, bytes, text, strlen(text), ' ');
}

/* Have the controller appear as itself, whichever one its last guest had migrated from. */
void lpns_identity_init(struct lpns_nvme *ctrl)
{
	guid_copy(&ctrl->identity.uuid, &ctrl->uuid);
	memcpy(ctrl->identity.serial, ctrl->labels.serial, sizeof(ctrl->identity.serial));
	memcpy(ctrl->identity.model, ctrl->labels.model, sizeof(ctrl->identity.model));
}

void lpns_labels_init(struct lpns_nvme *ctrl)
{
	struct lpns_labels *labels = &ctrl->labels;
	u8 id[UUID_SIZE];

	*labels = (struct lpns_labels){ .model = LPNS_DEFAULT_MODEL };
	lpns_identity_init(ctrl);
	derive_id(ctrl, 0, id);
	bin2hex(labels->default_serial, id, LPNS_SERIAL_MAX / 2);
	memcpy(labels->serial, labels->default_serial, sizeof(labels->serial));
}

/* Store @bytes in a zeroed field of 128 bits. */
static void put_capacity(u8 *field, u64 bytes)
{
	__le64 value = cpu_to_le64(bytes);

	memcpy(field, &value, sizeof(value));
}

static u64 total_bytes(const struct lpns_nvme *ctrl)
{
	u64 bytes = 0;
	u32 nsid;

	for (nsid = 1; nsid <= LPNS_MAX_NAMESPACES; nsid++) {
		const struct lpns_ns_info *ns = lpns_active_ns(ctrl, nsid);

		bytes += ns ? ns->blocks << ns->block_shift : 0;
	}
	return bytes;
}

static u16 identify_controller(struct lpns_nvme *ctrl, struct nvme_id_ctrl *id)
{
	put_ascii(id->sn, sizeof(id->sn), ctrl->identity.serial);
	put_ascii(id->mn, sizeof(id->mn), ctrl->identity.model);
	put_ascii(id->fr, sizeof(id->fr), LPNS_FIRMWARE);
	snprintf(id->subnqn, sizeof(id->subnqn), "nqn.2014-08.org.nvmexpress:uuid:%pUl",
		 &ctrl->identity.uuid);

	id->vid = cpu_to_le16(LPNS_PCI_VENDOR);
	id->ssvid = cpu_to_le16(LPNS_PCI_VENDOR);
	id->ver = cpu_to_le32(LPNS_NVME_VERSION);
	id->cntrltype = NVME_CTRL_IO;
	id->rab = 5;
	id->mdts = fls64(ctrl->xfer_bytes / LPNS_PAGE_BYTES) - 1;
	id->oaes = cpu_to_le32(NVME_AEN_CFG_NS_ATTR);
	id->oacs = cpu_to_le16(NVME_CTRL_OACS_DBBUF_SUPP | OACS_FORMAT);
	put_capacity(id->tnvmcap, total_bytes(ctrl));
	id->acl = ABORT_LIMIT - 1;
	id->aerl = LPNS_MAX_EVENT_REQUESTS - 1;
	id->frmw = FRMW_ONE_READ_ONLY_SLOT;
	id->lpa = NVME_CTRL_LPA_CMD_EFFECTS_LOG | LPA_EXTENDED_DATA;
	id->elpe = LPNS_ERROR_LOG_ENTRIES - 1;
	id->wctemp = cpu_to_le16(LPNS_WARNING_KELVIN);
	id->cctemp = cpu_to_le16(LPNS_CRITICAL_KELVIN);
	id->sqes = NVME_NVM_IOSQES << 4 | NVME_NVM_IOSQES;
	id->cqes = NVME_NVM_IOCQES << 4 | NVME_NVM_IOCQES;
	id->nn = cpu_to_le32(LPNS_MAX_NAMESPACES);
	id->oncs = cpu_to_le16(NVME_CTRL_ONCS_COMPARE | NVME_CTRL_ONCS_DSM |
			       NVME_CTRL_ONCS_WRITE_ZEROES | ONCS_SAVE_AND_SELECT);
	id->vwc = VWC_NO_BROADCAST_FLUSH | (ctrl->write_cache ? NVME_CTRL_VWC_PRESENT : 0);
	ctrl->features.never_flushes |= !ctrl->write_cache;
	id->sgls = cpu_to_le32(SGLS_ANY_ALIGNMENT | SGLS_MAY_BE_LONGER);
	return NVME_SC_SUCCESS;
}

/*
 * Linux takes the physical block size to be the lesser of the preferred and the atomic size of a
 * write. lpns never cuts a write within a page's worth, so up to that it is as atomic as the
 * device. Only the atomic boundary can have an offset, so with one there is no preferred size to
 * give.
 */
static void describe_physical_blocks(const struct lpns_ns_info *ns, struct nvme_id_ns *id)
{
	u32 blocks = BIT(ns->physical_shift - ns->block_shift);
	u32 atomic = min_t(u32, blocks, LPNS_PAGE_BYTES >> ns->block_shift);

	if (atomic > 1) {
		id->nsfeat = NVME_NS_FEAT_ATOMICS;
		id->nawun = cpu_to_le16(atomic - 1);
		id->nawupf = id->nawun;
		id->nabsn = id->nawun;
		id->nabspf = id->nawun;
		id->nabo = cpu_to_le16(ns->physical_offset % atomic);
	}
	if (ns->physical_offset)
		return;
	id->nsfeat |= NSFEAT_OPTIMAL_IO;
	id->npwg = cpu_to_le16(blocks - 1);
	id->npwa = id->npwg;
	id->npdg = id->npwg;
	id->npda = id->npwg;
	id->nows = id->npwg;
}

static u16 identify_namespace(struct lpns_nvme *ctrl, u32 nsid, struct nvme_id_ns *id)
{
	const struct lpns_ns_info *ns = lpns_active_ns(ctrl, nsid);

	if (!lpns_nsid_valid(nsid))
		return NVME_SC_INVALID_NS;
	if (!ns)
		return NVME_SC_SUCCESS;

	id->nsze = cpu_to_le64(ns->blocks);
	id->ncap = id->nsze;
	id->nuse = id->nsze;
	id->nsattr = ns->read_only || ns->write_protected ? NVME_NS_ATTR_RO : 0;
	id->lbaf[0].ds = ns->block_shift;
	put_capacity(id->nvmcap, ns->blocks << ns->block_shift);
	if (ns->physical_shift > ns->block_shift)
		describe_physical_blocks(ns, id);
	derive_id(ctrl, nsid, id->nguid);
	return NVME_SC_SUCCESS;
}

static u16 list_namespaces(struct lpns_nvme *ctrl, u32 after, __le32 *list)
{
	u32 nsid;

	if (after >= NVME_NSID_ALL - 1)
		return NVME_SC_INVALID_NS;
	for (nsid = after + 1; nsid <= LPNS_MAX_NAMESPACES; nsid++)
		if (lpns_active_ns(ctrl, nsid))
			*list++ = cpu_to_le32(nsid);
	return NVME_SC_SUCCESS;
}

static u16 describe_namespace(struct lpns_nvme *ctrl, u32 nsid, void *page)
{
	static const u8 types[] = { NVME_NIDT_NGUID, NVME_NIDT_UUID };
	int i;

	if (!lpns_nsid_valid(nsid))
		return NVME_SC_INVALID_NS;
	if (!lpns_active_ns(ctrl, nsid))
		return NVME_SC_INVALID_FIELD;

	for (i = 0; i < ARRAY_SIZE(types); i++) {
		struct nvme_ns_id_desc *desc = page;

		desc->nidt = types[i];
		desc->nidl = UUID_SIZE;
		derive_id(ctrl, nsid, page + sizeof(*desc));
		page += sizeof(*desc) + UUID_SIZE;
	}
	return NVME_SC_SUCCESS;
}

static u16 identify_build(struct lpns_nvme *ctrl, const struct nvme_identify *cmd, void *page)
{
	u32 nsid = le32_to_cpu(cmd->nsid);

	switch (cmd->cns) {
	case NVME_ID_CNS_NS:
		return identify_namespace(ctrl, nsid, page);
	case NVME_ID_CNS_CTRL:
		return identify_controller(ctrl, page);
	case NVME_ID_CNS_NS_ACTIVE_LIST:
		return list_namespaces(ctrl, nsid, page);
	case NVME_ID_CNS_NS_DESC_LIST:
		return describe_namespace(ctrl, nsid, page);
	default:
		return NVME_SC_INVALID_FIELD;
	}
}

/* Handle Identify, and record what the guest has learnt from it about removed namespaces. */
u16 lpns_identify(struct lpns_nvme *ctrl)
{
	const struct nvme_identify *cmd = &ctrl->admin.cmd.identify;
	u32 nsid = le32_to_cpu(cmd->nsid);
	u16 status;

	if (cmd->cns == NVME_ID_CNS_NS || cmd->cns == NVME_ID_CNS_NS_ACTIVE_LIST)
		lpns_ns_before_identify(ctrl);
	status = identify_build(ctrl, cmd, ctrl->admin.page) ?:
		 lpns_admin_reply(ctrl, 0, NVME_IDENTIFY_DATA_SIZE, NVME_IDENTIFY_DATA_SIZE);
	if (status)
		return status;

	if (cmd->cns == NVME_ID_CNS_NS)
		lpns_ns_identified(ctrl, nsid);
	else if (cmd->cns == NVME_ID_CNS_NS_ACTIVE_LIST && nsid < LPNS_MAX_NAMESPACES)
		lpns_ns_listed(ctrl, ~0UL << nsid);
	return NVME_SC_SUCCESS;
}
