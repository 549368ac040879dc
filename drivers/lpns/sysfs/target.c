// SPDX-License-Identifier: GPL-2.0
/* The files in /sys/bus/mdev/devices/<uuid>/ for a tenant's mean and tail latency targets. */
#include <linux/ctype.h>

#include "../core/tenant.h"
#include "parse.h"
#include "target.h"

static struct lpns_feedback_tenant *feedback_view_of(struct device *dev)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);

	return lpns_feedback_view(&tenant->path.throttle_view);
}

/* Takes the throttle's lock until end_change(), and returns the targets to be changed. */
static struct lpns_targets begin_change(struct lpns_tenant *tenant)
	__acquires(&tenant->pool->throttle.lock)
{
	lpns_throttle_begin_change(&tenant->pool->throttle);
	return feedback_view_of(tenant->dev)->targets;
}

static void end_change(struct lpns_tenant *tenant, const struct lpns_targets *targets)
	__releases(&tenant->pool->throttle.lock)
{
	lpns_throttle_set_targets(&tenant->path.throttle_view, targets);
	lpns_throttle_end_change(&tenant->pool->throttle);
}

static ssize_t store_target(struct device *dev, struct device_attribute *attr, const char *buf,
			    bool tail)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	struct lpns_targets targets;
	u32 target_us;
	int err = lpns_parse_u32(dev, attr, buf, 0, LPNS_MAX_TARGET_US, &target_us);

	if (err)
		return err;
	if (target_us && !lpns_tenant_is_latency(tenant))
		return lpns_refuse(-EINVAL, "%s: only an lpns-latency controller can have a latency target; create the controller with that type",
				   dev_name(dev));
	targets = begin_change(tenant);
	*(tail ? &targets.tail_ns : &targets.mean_ns) = (u64)target_us * NSEC_PER_USEC;
	end_change(tenant, &targets);
	return 0;
}

static ssize_t latency_target_us_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%llu\n", div_u64(READ_ONCE(feedback_view_of(dev)->targets.mean_ns),
						 NSEC_PER_USEC));
}

static ssize_t latency_target_us_store(struct device *dev, struct device_attribute *attr,
				       const char *buf, size_t count)
{
	return store_target(dev, attr, buf, false) ?: count;
}
static DEVICE_ATTR_RW(latency_target_us);

static ssize_t latency_tail_us_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%llu\n", div_u64(READ_ONCE(feedback_view_of(dev)->targets.tail_ns),
						 NSEC_PER_USEC));
}

static ssize_t latency_tail_us_store(struct device *dev, struct device_attribute *attr,
				     const char *buf, size_t count)
{
	return store_target(dev, attr, buf, true) ?: count;
}
static DEVICE_ATTR_RW(latency_tail_us);

ssize_t lpns_show_percentile(char *buf, u32 percentile)
{
	u32 whole = percentile / 100, hundredths = percentile % 100;

	if (!hundredths)
		return sysfs_emit(buf, "%u\n", whole);
	if (hundredths % 10 == 0)
		return sysfs_emit(buf, "%u.%u\n", whole, hundredths / 10);
	return sysfs_emit(buf, "%u.%02u\n", whole, hundredths);
}

/* Parses a number with at most two decimals into hundredths. */
static int parse_percentile(const char *buf, u32 *percentile)
{
	u32 value = 0, place;

	if (!isdigit(*buf))
		return -EINVAL;
	for (; isdigit(*buf); buf++)
		value = min_t(u32, value * 10 + (*buf - '0') * 100, LPNS_PERCENTILE_ALL);
	if (*buf == '.' && isdigit(buf[1]))
		for (buf++, place = 10; place && isdigit(*buf); buf++, place /= 10)
			value += (*buf - '0') * place;
	if (!sysfs_streq(buf, ""))
		return -EINVAL;
	*percentile = value;
	return value < LPNS_MIN_PERCENTILE || value >= LPNS_PERCENTILE_ALL ? -ERANGE : 0;
}

int lpns_parse_percentile(const char *who, const char *buf, u32 *percentile)
{
	int err = parse_percentile(buf, percentile);

	if (err)
		return lpns_refuse(err, "%s: latency_tail_percentile must be a number from 50 to 99.99, with at most two decimals",
				   who);
	return 0;
}

static ssize_t latency_tail_percentile_show(struct device *dev, struct device_attribute *attr,
					    char *buf)
{
	return lpns_show_percentile(buf, READ_ONCE(feedback_view_of(dev)->targets.percentile));
}

static ssize_t latency_tail_percentile_store(struct device *dev, struct device_attribute *attr,
					     const char *buf, size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	struct lpns_targets targets;
	u32 percentile;
	int err = lpns_parse_percentile(dev_name(dev), buf, &percentile);

	if (err)
		return err;
	targets = begin_change(tenant);
	targets.percentile = percentile;
	end_change(tenant, &targets);
	return count;
}
static DEVICE_ATTR_RW(latency_tail_percentile);

static ssize_t show_state(struct device *dev, enum lpns_statistic statistic, char *buf)
{
	const struct lpns_feedback_tenant *view = feedback_view_of(dev);

	if (!lpns_target_ns(&view->targets, statistic))
		return sysfs_emit(buf, "unset\n");
	return sysfs_emit(buf, "%s\n",
			  lpns_feedback_is_unmeetable(view, statistic) ? "unmeetable" : "in-force");
}

static ssize_t latency_target_state_show(struct device *dev, struct device_attribute *attr,
					 char *buf)
{
	return show_state(dev, LPNS_MEAN, buf);
}
static DEVICE_ATTR_RO(latency_target_state);

static ssize_t latency_tail_state_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return show_state(dev, LPNS_TAIL, buf);
}
static DEVICE_ATTR_RO(latency_tail_state);

static struct attribute *target_attrs[] = {
	&dev_attr_latency_target_us.attr,
	&dev_attr_latency_tail_us.attr,
	&dev_attr_latency_tail_percentile.attr,
	&dev_attr_latency_target_state.attr,
	&dev_attr_latency_tail_state.attr,
	NULL
};

/* Every controller has the settings, but only a latency tenant's has the states. */
static umode_t is_visible(struct kobject *kobj, struct attribute *attr, int index)
{
	struct lpns_tenant *tenant = dev_get_drvdata(kobj_to_dev(kobj));

	return attr->mode & 0200 || lpns_tenant_is_latency(tenant) ? attr->mode : 0;
}

const struct attribute_group lpns_target_group = {
	.attrs = target_attrs,
	.is_visible = is_visible,
};
