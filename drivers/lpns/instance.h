/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An instance is a tenant that was made from a profile. These functions do nothing for any other
 * tenant. They may sleep, and the caller does not hold the tenant's lock.
 */
#ifndef LPNS_INSTANCE_H
#define LPNS_INSTANCE_H

#include "profile_state.h"

struct lpns_tenant;

unsigned int lpns_available_instances(struct lpns_profile *profile);
int lpns_instance_create(struct lpns_tenant *tenant, struct lpns_profile *profile);
int lpns_instance_open(struct lpns_tenant *tenant);
void lpns_instance_close(struct lpns_tenant *tenant);
void lpns_instance_destroy(struct lpns_tenant *tenant);

#endif /* LPNS_INSTANCE_H */
