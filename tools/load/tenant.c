// SPDX-License-Identifier: GPL-2.0
/* Opens and closes lpns-load's disk, whichever kind it is. */
#include <stdlib.h>

#include "tenant.h"

/* Some SSDs compress, or store no zeroes. */
static void fill_with_noise(struct tenant *tenant, const struct lane *lane)
{
	__u64 *words = lane->memory.ptr;

	for (size_t i = 0; i < lane->nr_idle * slot_bytes(tenant) / sizeof(*words); i++)
		words[i] = random_next(&tenant->random);
}

void tenant_open(struct tenant *tenant, const struct options *options)
{
	tenant->block = options->block;
	tenant->random = ~options->seed;
	if (tenant->block)
		block_open(tenant, options);
	else
		controller_open(tenant, options);
	for (unsigned int i = 0; i < options->queues && options->writes && !options->verify; i++)
		fill_with_noise(tenant, &tenant->lanes[i]);
}

void tenant_close(struct tenant *tenant, const struct options *options)
{
	if (tenant->block)
		block_close();
	else
		controller_close(tenant);
	for (unsigned int i = 0; i < options->queues; i++) {
		free(tenant->lanes[i].slots);
		free(tenant->lanes[i].idle);
	}
}
