/* SPDX-License-Identifier: GPL-2.0 */
/* Works out from a pool's settings and measurements what it can guarantee. */
#ifndef LPNS_QOS_ADMISSION_H
#define LPNS_QOS_ADMISSION_H

#include "governor.h"
#include "room.h"

/* What keeps a pool from guaranteeing more. */
enum lpns_bound { LPNS_BY_SSD, LPNS_BY_SHORTFALL, LPNS_BY_POOL_LIMIT, LPNS_BY_TARGET };

/**
 * struct lpns_admission - the state of a pool's guarantees. Arrays have reads at [false].
 * @capacity: what is known of the SSD
 * @room: what can be guaranteed, and what is
 * @bounds: what limits that
 * @tenants: for %LPNS_BY_TARGET, whose target does
 */
struct lpns_admission {
	struct lpns_capacity capacity;
	struct lpns_room room;
	enum lpns_bound bounds[2];
	const struct lpns_governor_tenant *tenants[2];
};

/* Returns whether the SSD's speed is known. Until it is, there is no room. */
static inline bool lpns_admission_is_measured(const struct lpns_governor *gov)
{
	return gov->probe.iops || (gov->settings.service_iops && gov->settings.service_latency_ns);
}

void lpns_admission_survey(struct lpns_admission *admission, struct lpns_governor *gov);
bool lpns_admission_fits(struct lpns_admission *admission, struct lpns_governor *gov,
			 const struct lpns_guarantee *guarantee, const u32 *iops);

#endif /* LPNS_QOS_ADMISSION_H */
