/* SPDX-License-Identifier: GPL-2.0 */
/* Admits a QoS set's guarantee if its pool has room for it, and says why if it has not. */
#ifndef LPNS_CORE_GUARANTEE_H
#define LPNS_CORE_GUARANTEE_H

#include "../qos/admission.h"
#include "qos_set.h"

/* This may sleep, to measure the SSD. With @force it sets even a guarantee that does not fit. */
int lpns_guarantee_set(struct lpns_qos_set *qos_set, bool write, u32 iops, bool force);
u32 lpns_guarantee_times(struct lpns_qos_set *qos_set, const struct lpns_targets *targets);

/* The caller of these holds the throttle's lock, and has held it since the survey. */
const char *lpns_guarantee_bound(const struct lpns_admission *admission, bool write);
const char *lpns_guarantee_bounding_tenant(const struct lpns_admission *admission, bool write);

#endif /* LPNS_CORE_GUARANTEE_H */
