/* SPDX-License-Identifier: GPL-2.0 */
/* The names of pools, QoS sets and volumes. */
#ifndef LPNS_NAME_H
#define LPNS_NAME_H

#include <linux/string.h>

/* Shorter than a UUID, so that no name is that of a controller's private QoS set. */
#define LPNS_NAME_MAX	32
#define LPNS_NAME_RULE \
	"a name has up to 32 letters, digits, '_', '-' and '.', and starts with a letter or digit"

/* No name has a colon, so these are nobody else's. */
#define LPNS_VOLUME_PREFIX	"upi:"
/* Not a name that an operator can give a set. */
#define LPNS_RELOCATION_SET	"upi:relocation"

#define LPNS_NAME_START	"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

static inline bool lpns_name_is_valid(const char *name)
{
	size_t length = strspn(name, LPNS_NAME_START "_-.");

	return strspn(name, LPNS_NAME_START) && !name[length] && length <= LPNS_NAME_MAX;
}

#endif /* LPNS_NAME_H */
