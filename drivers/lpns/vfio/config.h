/* SPDX-License-Identifier: GPL-2.0 */
/* PCI configuration space, as plain data with no side effects. The controller's lock guards it. */
#ifndef LPNS_VFIO_CONFIG_H
#define LPNS_VFIO_CONFIG_H

#include <linux/log2.h>
#include <linux/minmax.h>
#include <linux/pci_regs.h>

#include "../nvme/nvme.h"

/* BAR0: the NVMe registers, then a page each for the MSI-X table and its pending bits. */
#define LPNS_MSIX_TABLE_OFFSET	LPNS_NVME_REGS_BYTES
#define LPNS_MSIX_PBA_OFFSET	(LPNS_MSIX_TABLE_OFFSET + 0x1000)
#define LPNS_BAR0_BYTES		(LPNS_MSIX_PBA_OFFSET + 0x1000)

/**
 * struct lpns_config - configuration space, without the extended space, which reads as zeroes
 * @bytes: the current contents
 * @writable: for each byte, the mask of bits that the guest may change
 */
struct lpns_config {
	u8 bytes[PCI_CFG_SPACE_SIZE];
	u8 writable[PCI_CFG_SPACE_SIZE];
};

/* Returns how many vectors to offer through MSI, which allows only powers of two up to 32. */
static inline unsigned int lpns_msi_vectors(unsigned int vectors)
{
	return roundup_pow_of_two(min(vectors, 32U));
}

void lpns_config_init(struct lpns_config *config, unsigned int vectors);
u8 lpns_config_read(const struct lpns_config *config, u32 offset, bool intx_asserted);
bool lpns_config_write(struct lpns_config *config, u32 offset, u8 value);
bool lpns_config_bus_master(const struct lpns_config *config);
bool lpns_config_intx_disabled(const struct lpns_config *config);

#endif /* LPNS_VFIO_CONFIG_H */
