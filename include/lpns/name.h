/* SPDX-License-Identifier: GPL-2.0 */
/* The rule for the names of pools, tenants, QoS sets and volumes, in the module and lpnsctl. */
#ifndef LPNS_NAME_H
#define LPNS_NAME_H

#include <linux/string.h>

/* A name is shorter than a UUID, so it cannot be that of a controller's private QoS set. */
#define LPNS_NAME_MAX	32
#define LPNS_NAME_RULE \
	"a name has up to 32 letters, digits, '_', '-' and '.', and starts with a letter or digit"

/* This prefix marks a namespace's backing as a UPI volume, where a path would otherwise be. */
#define LPNS_VOLUME_PREFIX	"upi:"
/* The QoS set of UPI's collector. No valid name has a colon, so no tenant can join it. */
#define LPNS_RELOCATION_SET	"upi:relocation"
/* A block device's private QoS set has this in front of the block device's name. */
#define LPNS_BLOCKDEV_PREFIX	"blockdev:"

/* The characters that a name may start with. */
#define LPNS_NAME_START	"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

static inline bool lpns_name_is_valid(const char *name)
{
	size_t length = strspn(name, LPNS_NAME_START "_-.");

	return strspn(name, LPNS_NAME_START) && !name[length] && length <= LPNS_NAME_MAX;
}

#endif /* LPNS_NAME_H */
