/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An instance is a tenant that was made from a profile. These functions take any other tenant
 * too. They may sleep, and the caller does not hold the tenant's lock.
 */
#ifndef LPNS_INSTANCE_H
#define LPNS_INSTANCE_H

#include "private.h"

struct lpns_tenant;

unsigned int lpns_available_instances(struct lpns_profile *profile);
int lpns_instances_wipe_owner(struct lpns_profile *profile, const uuid_t *owner);
void lpns_instances_rescue(struct lpns_profile *profile);

int lpns_instance_create(struct lpns_tenant *tenant, struct lpns_profile *profile);
int lpns_instance_set_owner(struct lpns_tenant *tenant, const uuid_t *owner);
uuid_t lpns_instance_next_owner(struct lpns_tenant *tenant);
int lpns_instance_open(struct lpns_tenant *tenant);
void lpns_instance_close(struct lpns_tenant *tenant);
void lpns_instance_destroy(struct lpns_tenant *tenant);

#endif /* LPNS_INSTANCE_H */
