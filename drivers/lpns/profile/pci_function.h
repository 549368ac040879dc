/* SPDX-License-Identifier: GPL-2.0 */
/* Finding the PCI function of an SSD. */
#ifndef LPNS_HOST_PCI_FUNCTION_H
#define LPNS_HOST_PCI_FUNCTION_H

#include <linux/blkdev.h>

struct device *lpns_pci_function_of(struct block_device *ssd);

#endif /* LPNS_HOST_PCI_FUNCTION_H */
