/* SPDX-License-Identifier: GPL-2.0 */
/* Wiping the block devices of a pool's profiles. Call these without the profiles' lock. */
#ifndef LPNS_WIPER_H
#define LPNS_WIPER_H

#include "private.h"

void lpns_wiper_init(struct lpns_profiles *profiles);
void lpns_wiper_wake(struct lpns_profiles *profiles);
void lpns_wiper_let_go(struct lpns_profiles *profiles);
int lpns_wait_until_wiped(struct lpns_profile_device *device, const char *who);
u64 lpns_unwiped_bytes(struct lpns_profile *profile);

#endif /* LPNS_WIPER_H */
