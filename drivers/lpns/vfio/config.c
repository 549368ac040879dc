// SPDX-License-Identifier: GPL-2.0
/*
 * Emulates the configuration space of a PCI Express endpoint with power management, MSI, MSI-X and
 * function-level reset.
 */
#include <linux/nospec.h>
#include <linux/pci_ids.h>
#include <linux/string.h>

#include "config.h"

/* The offset of each capability in configuration space. */
#define CAP_PM		0x40
#define CAP_MSI		0x50
#define CAP_MSIX	0x70
#define CAP_EXP		0x80

#define PM_VERSION	3
#define EXP_VERSION	2

#define POWER_D0	0
#define POWER_D3HOT	3

/* Define a register: its initial @value, and the mask of bits that the guest may write. */
static void config_field(struct lpns_config *config, u32 offset, u32 bytes, u32 value, u32 writable)
{
	for (; bytes; bytes--, offset++, value >>= 8, writable >>= 8) {
		config->bytes[offset] = value;
		config->writable[offset] = writable;
	}
}

static void config_capability(struct lpns_config *config, u32 offset, u8 id, u8 next)
{
	config_field(config, offset + PCI_CAP_LIST_ID, 1, id, 0);
	config_field(config, offset + PCI_CAP_LIST_NEXT, 1, next, 0);
}

static void init_header(struct lpns_config *config)
{
	config_field(config, PCI_VENDOR_ID, 2, LPNS_PCI_VENDOR, 0);
	config_field(config, PCI_DEVICE_ID, 2, LPNS_PCI_DEVICE, 0);
	config_field(config, PCI_COMMAND, 2, 0, PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER |
		     PCI_COMMAND_PARITY | PCI_COMMAND_SERR | PCI_COMMAND_INTX_DISABLE);
	config_field(config, PCI_STATUS, 2, PCI_STATUS_CAP_LIST, 0);
	config_field(config, PCI_CLASS_PROG, 3, PCI_CLASS_STORAGE_EXPRESS, 0);
	config_field(config, PCI_CACHE_LINE_SIZE, 1, 0, 0xff);
	config_field(config, PCI_BASE_ADDRESS_0, 4, PCI_BASE_ADDRESS_MEM_TYPE_64, -LPNS_BAR0_BYTES);
	config_field(config, PCI_BASE_ADDRESS_1, 4, 0, U32_MAX);
	config_field(config, PCI_SUBSYSTEM_VENDOR_ID, 2, LPNS_PCI_VENDOR, 0);
	config_field(config, PCI_SUBSYSTEM_ID, 2, LPNS_PCI_DEVICE, 0);
	config_field(config, PCI_CAPABILITY_LIST, 1, CAP_PM, 0);
	config_field(config, PCI_INTERRUPT_LINE, 1, 0, 0xff);
	config_field(config, PCI_INTERRUPT_PIN, 1, 1, 0);
}

static void init_express(struct lpns_config *config)
{
	config_capability(config, CAP_EXP, PCI_CAP_ID_EXP, 0);
	config_field(config, CAP_EXP + PCI_EXP_FLAGS, 2, EXP_VERSION | PCI_EXP_TYPE_ENDPOINT << 4,
		     0);
	config_field(config, CAP_EXP + PCI_EXP_DEVCAP, 4, PCI_EXP_DEVCAP_FLR | PCI_EXP_DEVCAP_RBER,
		     0);
	config_field(config, CAP_EXP + PCI_EXP_DEVCTL, 2, PCI_EXP_DEVCTL_READRQ_512B,
		     PCI_EXP_DEVCTL_BCR_FLR - 1);
	config_field(config, CAP_EXP + PCI_EXP_LNKCAP, 4,
		     PCI_EXP_LNKCAP_SLS_2_5GB | PCI_EXP_LNKSTA_NLW_X1, 0);
	config_field(config, CAP_EXP + PCI_EXP_LNKCTL, 2, 0,
		     PCI_EXP_LNKCTL_CCC | PCI_EXP_LNKCTL_ES);
	config_field(config, CAP_EXP + PCI_EXP_LNKSTA, 2,
		     PCI_EXP_LNKSTA_CLS_2_5GB | PCI_EXP_LNKSTA_NLW_X1, 0);
}

/* Put @config into its power-on state, for a device with @vectors MSI-X vectors. */
void lpns_config_init(struct lpns_config *config, unsigned int vectors)
{
	memset(config, 0, sizeof(*config));
	init_header(config);

	config_capability(config, CAP_PM, PCI_CAP_ID_PM, CAP_MSI);
	config_field(config, CAP_PM + PCI_PM_PMC, 2, PM_VERSION, 0);
	config_field(config, CAP_PM + PCI_PM_CTRL, 2, PCI_PM_CTRL_NO_SOFT_RESET,
		     PCI_PM_CTRL_STATE_MASK);

	config_capability(config, CAP_MSI, PCI_CAP_ID_MSI, CAP_MSIX);
	config_field(config, CAP_MSI + PCI_MSI_FLAGS, 2,
		     PCI_MSI_FLAGS_64BIT | ilog2(lpns_msi_vectors(vectors)) << 1,
		     PCI_MSI_FLAGS_ENABLE | PCI_MSI_FLAGS_QSIZE);
	config_field(config, CAP_MSI + PCI_MSI_ADDRESS_LO, 4, 0, ~3U);
	config_field(config, CAP_MSI + PCI_MSI_ADDRESS_HI, 4, 0, U32_MAX);
	config_field(config, CAP_MSI + PCI_MSI_DATA_64, 2, 0, U16_MAX);

	config_capability(config, CAP_MSIX, PCI_CAP_ID_MSIX, CAP_EXP);
	config_field(config, CAP_MSIX + PCI_MSIX_FLAGS, 2, vectors - 1,
		     PCI_MSIX_FLAGS_ENABLE | PCI_MSIX_FLAGS_MASKALL);
	config_field(config, CAP_MSIX + PCI_MSIX_TABLE, 4, LPNS_MSIX_TABLE_OFFSET, 0);
	config_field(config, CAP_MSIX + PCI_MSIX_PBA, 4, LPNS_MSIX_PBA_OFFSET, 0);

	init_express(config);
}

/* Read one byte. @intx_asserted supplies the Interrupt Status bit of the status register. */
u8 lpns_config_read(const struct lpns_config *config, u32 offset, bool intx_asserted)
{
	if (offset >= PCI_CFG_SPACE_SIZE)
		return 0;
	offset = array_index_nospec(offset, PCI_CFG_SPACE_SIZE);
	return config->bytes[offset] |
	       (offset == PCI_STATUS && intx_asserted ? PCI_STATUS_INTERRUPT : 0);
}

/* Write one byte. Returns whether the write asks for a function-level reset. */
bool lpns_config_write(struct lpns_config *config, u32 offset, u8 value)
{
	if (offset >= PCI_CFG_SPACE_SIZE)
		return false;
	offset = array_index_nospec(offset, PCI_CFG_SPACE_SIZE);
	/* PCI requires that a write of an unsupported power state, D1 or D2, changes nothing. */
	if (offset == CAP_PM + PCI_PM_CTRL && (value & PCI_PM_CTRL_STATE_MASK) != POWER_D0 &&
	    (value & PCI_PM_CTRL_STATE_MASK) != POWER_D3HOT)
		return false;
	config->bytes[offset] &= ~config->writable[offset];
	config->bytes[offset] |= value & config->writable[offset];
	return offset == CAP_EXP + PCI_EXP_DEVCTL + 1 && value & (PCI_EXP_DEVCTL_BCR_FLR >> 8);
}

/*
 * Whether the function may access guest memory. One that is powered down may not, whatever its
 * command register says.
 */
bool lpns_config_bus_master(const struct lpns_config *config)
{
	return config->bytes[PCI_COMMAND] & PCI_COMMAND_MASTER &&
	       (config->bytes[CAP_PM + PCI_PM_CTRL] & PCI_PM_CTRL_STATE_MASK) == POWER_D0;
}

bool lpns_config_intx_disabled(const struct lpns_config *config)
{
	return config->bytes[PCI_COMMAND + 1] & (PCI_COMMAND_INTX_DISABLE >> 8);
}
