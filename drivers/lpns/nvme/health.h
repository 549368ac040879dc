/* SPDX-License-Identifier: GPL-2.0 */
/* The records behind the SMART and error log pages. */
#ifndef LPNS_NVME_HEALTH_H
#define LPNS_NVME_HEALTH_H

#include "state.h"

void lpns_health_power_on(struct lpns_health *health);
void lpns_health_power_off(struct lpns_health *health);
void lpns_log_error(struct lpns_nvme *ctrl, const struct lpns_sq *sq,
		    const struct nvme_command *cmd, u16 status);

/* Count an I/O that has succeeded. */
static inline void lpns_health_count(struct lpns_health *health, const struct lpns_io *io)
{
	if (io->op == LPNS_IO_WRITE) {
		health->writes++;
		health->written_sectors += io->bytes >> LPNS_SECTOR_SHIFT;
	} else if (io->op == LPNS_IO_READ || io->op == LPNS_IO_COMPARE) {
		health->reads++;
		health->read_sectors += io->bytes >> LPNS_SECTOR_SHIFT;
	}
}

/* Bring the busy time up to @now_ns. @busy says whether I/O is outstanding from now on. */
static inline void lpns_health_tick(struct lpns_health *health, bool busy, u64 now_ns)
{
	if (health->busy_since_ns && now_ns > health->busy_since_ns)
		health->busy_ns += now_ns - health->busy_since_ns;
	health->busy_since_ns = busy ? now_ns : 0;
}

#endif /* LPNS_NVME_HEALTH_H */
