// SPDX-License-Identifier: GPL-2.0
/*
 * The host goes on using the SSD, and lpns does not see those commands. It takes them to be what
 * the block layer has counted for the whole disk beyond what the tenants have done.
 *
 * The tenants' counts are up to an interval older than the disk's. So a difference that is small
 * beside them is ignored, and so is one that lasts for only one period.
 */
#include <linux/minmax.h>

#include "detector.h"
#include "host_load.h"

static u64 host_load_excess(u64 all, u64 tenants)
{
	u64 doubt = div_u64(tenants, LPNS_PERIOD_NS / LPNS_INTERVAL_NS);

	return all > tenants + doubt ? all - tenants : 0;
}

static void begin_period(struct lpns_host_load *load)
{
	load->at_period = load->ssd;
	load->tenants = (struct lpns_traffic){};
}

/* Forgets the estimate, which is not kept up while no tenant is active. */
void lpns_host_load_restart(struct lpns_host_load *load)
{
	begin_period(load);
	load->last_iops = 0;
	load->iops = 0;
}

static u64 period_written_bytes(const struct lpns_host_load *load)
{
	return host_load_excess(load->ssd.written_bytes - load->at_period.written_bytes,
				load->tenants.written_bytes);
}

/* Returns the cost of the host's commands in the current period. */
static u64 period_cost(const struct lpns_host_load *load, const struct lpns_weights *weights)
{
	const struct lpns_traffic *now = &load->ssd, *then = &load->at_period;
	u64 read = host_load_excess(now->read_bytes - then->read_bytes, load->tenants.read_bytes);
	u64 written = period_written_bytes(load);
	u64 blocks = (read + written) / LPNS_BASE_COST_BYTES;
	u64 commands = min(host_load_excess(now->commands - then->commands, load->tenants.commands),
			   blocks);

	if (!blocks)
		return 0;
	return mul_u64_u64_div_u64(commands * LPNS_BASE_COST + (blocks - commands) * weights->size,
				   read + div_u64(written, 100) * weights->write, read + written);
}

void lpns_host_load_end_period(struct lpns_host_load *load, const struct lpns_weights *weights,
			       u64 elapsed_ns)
{
	u64 cost = period_cost(load, weights);
	u64 iops = mul_u64_u64_div_u64(cost, NSEC_PER_SEC / LPNS_BASE_COST, elapsed_ns);

	load->cost += cost;
	load->peak_iops = max(load->peak_iops, iops);
	load->iops = min(iops, load->last_iops);
	load->last_iops = iops;
	load->written_blocks = lpns_scale(period_written_bytes(load), NSEC_PER_SEC,
					  elapsed_ns * LPNS_BASE_COST_BYTES);
	begin_period(load);
}
