/* SPDX-License-Identifier: GPL-2.0 */
/* What every tenant has as a member of its pool, whether it is a controller or a block device. */
#ifndef LPNS_CORE_MEMBER_H
#define LPNS_CORE_MEMBER_H

#include <linux/uuid.h>
#include <lpns/name.h>
#include <lpns/settings.h>

#include "../sched/accounting.h"
#include "pool.h"

struct lpns_stats_dir;

/**
 * struct lpns_member - a tenant's name, settings, QoS set and statistics
 * @dev: the tenant's folder in sysfs. Its driver data points to this structure.
 * @pool: the pool
 * @throttle_view: the tenant as the throttle sees it
 * @accounting: counts its commands
 * @qos: its place in its QoS set
 * @settings: the operator's settings, of which a block device has only the targets. A change to a
 *	target takes the throttle's lock.
 * @stats: the list of the folder stats/ and the folders in it
 * @monitor_view: the tenant as the pool's monitor sees it
 * @name: the name of a block device, or what the operator calls a controller, which may be nothing
 * @name_node: links the tenant into the list of those that have a name
 * @who: what messages call the tenant; see lpns_who()
 *
 * The owner sets the first four members and @qos.private_name, and zeroes the rest.
 */
struct lpns_member {
	struct device *dev;
	struct lpns_pool *pool;
	struct lpns_throttle_tenant *throttle_view;
	struct lpns_accounting *accounting;
	struct lpns_qos_set_tenant qos;
	struct lpns_controller_settings settings;
	struct lpns_stats_dir *stats;
	struct lpns_monitor_tenant monitor_view;
	char name[LPNS_NAME_MAX + 1];
	struct list_head name_node;
	char who[UUID_STRING_LEN + sizeof(" ()") + LPNS_NAME_MAX];
};

/* A controller is on the mdev bus, and a block device is only in a class. */
static inline bool lpns_member_is_controller(const struct lpns_member *member)
{
	return member->dev->bus;
}

static inline bool lpns_member_is_latency(const struct lpns_member *member)
{
	return lpns_arbiter_view(member->throttle_view)->latency;
}

/* Tell the QoS set how many queues a controller has; see lpns_qos_set_size_queues(). */
static inline struct lpns_queue_sizes lpns_member_size_queues(struct lpns_member *member, bool open)
{
	return lpns_qos_set_size_queues(&member->pool->qos_sets, &member->qos,
					member->settings.queues, open);
}

/* These may sleep. */
int lpns_member_init(struct lpns_member *member, enum lpns_class class);
void lpns_member_exit(struct lpns_member *member);

/* These are in name.c, and may sleep too. */
int lpns_member_set_name(struct lpns_member *member, const char *name);
ssize_t lpns_member_show_name(const struct lpns_member *member, char *buf);

struct lpns_targets lpns_targets_of(const struct lpns_controller_settings *settings);

/* Call these within a change of the throttle. */
void lpns_member_apply_targets(struct lpns_member *member);
void lpns_member_apply_timeout(struct lpns_member *member);

#endif /* LPNS_CORE_MEMBER_H */
