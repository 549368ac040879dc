// SPDX-License-Identifier: GPL-2.0
/*
 * The NVMe registers in BAR0, which a vCPU reads and writes. A write never waits for I/O: it
 * records what the guest wants, and the service worker completes any change of state.
 */
#include "private.h"

#define CAP_CQR		BIT_ULL(16)
/*
 * CAP.TO is the longest timeout that NVMe can express, 127.5 s, because a reset must be able to
 * outlast nvme.ko's own recovery of a stalled SSD.
 */
#define CAP_TIMEOUT	(0xffULL << 24)
#define CAP_CSS_NVM	((u64)NVME_CAP_CSS_NVM << 37)
#define CAP		(CAP_CQR | CAP_TIMEOUT | CAP_CSS_NVM)

#define CC_WRITABLE	(GENMASK(23, 4) | NVME_CC_ENABLE)
#define AQA_WRITABLE	(GENMASK(27, 16) | GENMASK(11, 0))

static u32 regs_csts(const struct lpns_nvme *ctrl)
{
	u32 value = ctrl->regs.ready ? NVME_CSTS_RDY : 0;

	if (ctrl->state == LPNS_FAILED)
		value |= NVME_CSTS_CFS;
	if (ctrl->shutdown == LPNS_SHUTDOWN_DONE)
		value |= NVME_CSTS_SHST_CMPLT;
	else if (ctrl->shutdown)
		value |= NVME_CSTS_SHST_OCCUR;
	return value;
}

/* Returns the dword of a 64-bit register that an access at @offset reads. */
static u32 regs_half(u64 value, u32 offset)
{
	return offset & 4 ? upper_32_bits(value) : lower_32_bits(value);
}

static u32 read_locked(const struct lpns_nvme *ctrl, u32 offset)
{
	switch (offset) {
	case NVME_REG_CAP:
	case NVME_REG_CAP + 4:
		return regs_half(CAP | (ctrl->io_entries - 1), offset);
	case NVME_REG_VS:
		return LPNS_NVME_VERSION;
	case NVME_REG_INTMS:
	case NVME_REG_INTMC:
		return ctrl->irqs.masked;
	case NVME_REG_CC:
		return ctrl->regs.cc;
	case NVME_REG_CSTS:
		return regs_csts(ctrl);
	case NVME_REG_AQA:
		return ctrl->regs.aqa;
	case NVME_REG_ASQ:
	case NVME_REG_ASQ + 4:
		return regs_half(ctrl->regs.asq, offset);
	case NVME_REG_ACQ:
	case NVME_REG_ACQ + 4:
		return regs_half(ctrl->regs.acq, offset);
	default:
		return 0;
	}
}

/* Read the aligned dword at @offset in BAR0. Takes the controller's lock. */
u32 lpns_nvme_read(struct lpns_nvme *ctrl, u32 offset)
{
	u32 value;

	mutex_lock(&ctrl->lock);
	value = read_locked(ctrl, offset);
	mutex_unlock(&ctrl->lock);
	return value;
}

static void write_cc(struct lpns_nvme *ctrl, u32 cc)
{
	u32 old = ctrl->regs.cc;

	ctrl->regs.cc = cc & CC_WRITABLE;
	if (old & ~cc & NVME_CC_ENABLE)
		lpns_begin_reset(ctrl);
	if (cc & ~old & NVME_CC_ENABLE)
		ctrl->shutdown = LPNS_SHUTDOWN_NONE;
	if (cc & NVME_CC_SHN_MASK && !(old & NVME_CC_SHN_MASK) && !ctrl->shutdown)
		lpns_begin_shutdown(ctrl);
	ctrl->bus->ops->wake_service(ctrl->bus);
}

static void write_queue_base(u64 *base, u32 offset, u32 value)
{
	if (offset & 4)
		*base = (u64)value << 32 | lower_32_bits(*base);
	else
		*base = (*base & GENMASK_ULL(63, 32)) | ALIGN_DOWN(value, LPNS_PAGE_BYTES);
}

static void write_locked(struct lpns_nvme *ctrl, u32 offset, u32 value)
{
	switch (offset) {
	case NVME_REG_INTMS:
		ctrl->irqs.masked |= value;
		break;
	case NVME_REG_INTMC:
		lpns_irq_unmask(ctrl, value);
		break;
	case NVME_REG_CC:
		write_cc(ctrl, value);
		break;
	case NVME_REG_AQA:
		ctrl->regs.aqa = value & AQA_WRITABLE;
		break;
	case NVME_REG_ASQ:
	case NVME_REG_ASQ + 4:
		write_queue_base(&ctrl->regs.asq, offset, value);
		break;
	case NVME_REG_ACQ:
	case NVME_REG_ACQ + 4:
		write_queue_base(&ctrl->regs.acq, offset, value);
		break;
	}
}

/*
 * Write the aligned dword at @offset in BAR0. Takes the controller's lock, unless for a doorbell.
 */
void lpns_nvme_write(struct lpns_nvme *ctrl, u32 offset, u32 value)
{
	if (offset >= NVME_REG_DBS) {
		lpns_doorbell_trap(ctrl, (offset - NVME_REG_DBS) / sizeof(u32), value);
		return;
	}
	mutex_lock(&ctrl->lock);
	write_locked(ctrl, offset, value);
	mutex_unlock(&ctrl->lock);
}
