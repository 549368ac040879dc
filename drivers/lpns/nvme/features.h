/* SPDX-License-Identifier: GPL-2.0 */
/* The Get Features and Set Features commands. */
#ifndef LPNS_NVME_FEATURES_H
#define LPNS_NVME_FEATURES_H

#include "state.h"

void lpns_features_reset(struct lpns_nvme *ctrl);
bool lpns_temperature_alarm(const struct lpns_nvme *ctrl);
u16 lpns_get_features(struct lpns_nvme *ctrl);
u16 lpns_set_features(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_FEATURES_H */
