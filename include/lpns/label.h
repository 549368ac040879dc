/* SPDX-License-Identifier: GPL-2.0 */
/* The rule for a controller's serial and model, which the module and lpnsctl share. */
#ifndef LPNS_LABEL_H
#define LPNS_LABEL_H

#include "name.h"

#define LPNS_SERIAL_MAX		20
#define LPNS_MODEL_MAX		40
#define LPNS_DEFAULT_MODEL	"lpns"

/* NVMe allows all of ASCII, but quotes and the marks of a comment would not survive lpns.conf. */
#define LPNS_LABEL_MARKS	"_-.+:/()@"
#define LPNS_LABEL_RULE		"letters, digits, spaces and marks from " LPNS_LABEL_MARKS

static inline bool lpns_label_is_valid(const char *label, size_t most)
{
	size_t length = strspn(label, LPNS_NAME_START " " LPNS_LABEL_MARKS);

	return !label[length] && length <= most;
}

#endif /* LPNS_LABEL_H */
