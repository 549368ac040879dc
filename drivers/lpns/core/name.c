// SPDX-License-Identifier: GPL-2.0
/*
 * The names of tenants. A block device is made with one, and the operator may give one to a
 * controller. No two tenants on the host have the same, so that a name alone finds a tenant.
 */
#include "member.h"

static DEFINE_MUTEX(names_lock);	/* guards the list, and the name of each tenant */
static LIST_HEAD(named);

static int lpns_name_check_free(const struct lpns_member *member, const char *name)
{
	const struct lpns_member *other;

	list_for_each_entry(other, &named, name_node)
		if (other != member && !strcmp(other->name, name))
			return lpns_refuse(-EEXIST, "%s: the name %s belongs to %s %s; choose another",
					   member->who, name, lpns_member_is_controller(other) ?
					   "controller" : "block device", dev_name(other->dev));
	return 0;
}

/* Give the tenant a valid @name, or none if that is empty. May sleep. */
int lpns_member_set_name(struct lpns_member *member, const char *name)
{
	int err;

	mutex_lock(&names_lock);
	err = lpns_name_check_free(member, name);
	if (err)
		goto unlock;
	strscpy(member->name, name, sizeof(member->name));
	list_del_init(&member->name_node);
	if (*name)
		list_add(&member->name_node, &named);
	if (*name && lpns_member_is_controller(member))
		snprintf(member->who, sizeof(member->who), "%s (%s)", dev_name(member->dev), name);
	else
		snprintf(member->who, sizeof(member->who), "%s", dev_name(member->dev));
	lpns_monitor_rename(&member->pool->monitor, &member->monitor_view,
			    *name ? name : dev_name(member->dev));
unlock:
	mutex_unlock(&names_lock);
	return err;
}

ssize_t lpns_member_show_name(const struct lpns_member *member, char *buf)
{
	ssize_t len;

	mutex_lock(&names_lock);
	len = sysfs_emit(buf, "%s\n", member->name);
	mutex_unlock(&names_lock);
	return len;
}

/*
 * Returns what messages call the tenant whose device is @dev, such as "<uuid> (web)". The string
 * lasts as long as the tenant, and any context may print it without a lock. It always ends within
 * its buffer, so the worst that a renaming can do meanwhile is to mix two names in one message.
 */
const char *lpns_who(const struct device *dev)
{
	const struct lpns_member *member = dev_get_drvdata(dev);

	return member ? member->who : dev_name(dev);
}
