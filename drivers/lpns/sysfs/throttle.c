// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/ that configure the throttle and show its estimates, and
 * those in <pool>/limits/, which limit the rates of all tenants together.
 */
#include "../core/pool.h"
#include "sysfs.h"

static struct lpns_throttle *throttle_of(struct device *dev)
{
	return &to_lpns_pool(dev)->throttle;
}

static ssize_t throttle_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return lpns_show_member(lpns_throttle_table, &throttle_of(dev)->gov.settings, &attr->attr,
				buf);
}

static ssize_t throttle_store(struct device *dev, struct device_attribute *attr, const char *buf,
			      size_t count)
{
	struct lpns_throttle *throttle = throttle_of(dev);
	u64 value;
	int err = lpns_parse_setting(dev_name(dev), "", lpns_throttle_table, &attr->attr, buf,
				     &value);

	if (err)
		return err;
	lpns_throttle_begin_change(throttle);
	WRITE_ONCE(*lpns_setting_member(lpns_throttle_table, &throttle->gov.settings,
					attr->attr.name), value);
	lpns_throttle_end_change(throttle);
	return count;
}

#define THROTTLE_FILE(name, ...)	LPNS_SETTING_FILE(name, device_attribute, throttle)

/* A read-only file for a value that @get computes from the governor, under the throttle's lock. */
struct result_attribute {
	struct device_attribute attr;
	u64 (*get)(const struct lpns_governor *gov);
};

static ssize_t result_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_throttle *throttle = throttle_of(dev);
	u64 value;

	spin_lock_irq(&throttle->lock);
	value = container_of(attr, struct result_attribute, attr)->get(&throttle->gov);
	spin_unlock_irq(&throttle->lock);
	return sysfs_emit(buf, "%llu\n", value);
}

#define RESULT(name, get) \
	(&((struct result_attribute){ __ATTR(name, 0444, result_show, NULL), get }).attr.attr)

/* The governor counts Ω in hundredths of a 4 KiB read, and sysfs shows it in whole reads. */
static u64 whole_omega(const struct lpns_governor *gov)
{
	return lpns_governor_omega(gov) / LPNS_BASE_COST;
}

static u64 size_weight(const struct lpns_governor *gov)
{
	return lpns_governor_weights(gov).size;
}

static u64 write_weight(const struct lpns_governor *gov)
{
	return lpns_governor_weights(gov).write;
}

static u64 host_load_iops(const struct lpns_governor *gov)
{
	return gov->host_load.iops;
}

static u64 kept_percent(const struct lpns_governor *gov)
{
	return gov->feedback.kept_percent;
}

static struct attribute *throttle_attrs[] = {
	LPNS_THROTTLE_SETTINGS(THROTTLE_FILE)
	RESULT(omega_current, whole_omega),
	RESULT(size_weight_current, size_weight),
	RESULT(write_weight_current, write_weight),
	RESULT(service_iops_current, lpns_governor_service_iops),
	RESULT(service_latency_ns_current, lpns_governor_service_latency_ns),
	RESULT(latency_bound_ns, lpns_governor_bound_ns),
	RESULT(host_load_iops, host_load_iops),
	RESULT(guarantees_kept_percent, kept_percent),
	NULL
};

const struct attribute_group lpns_throttle_group = {
	.attrs = throttle_attrs,
};

static struct lpns_bucket *bucket_of(struct device *dev, const struct lpns_setting *limit)
{
	return &throttle_of(dev)->gov.arbiter.limits[limit->scope][limit->measure];
}

/* Set the rate of @bucket, and size it to hold limits/burst_ms worth of tokens at that rate. */
static void set_limit(const struct lpns_throttle *throttle, struct lpns_bucket *bucket, u64 rate,
		      u64 now_ns)
{
	u64 burst = div_u64(rate * throttle->limits.burst_ms, MSEC_PER_SEC);

	lpns_bucket_set(bucket, LPNS_BURST, clamp_t(u64, burst, LPNS_MIN_BURST, LPNS_MAX_BURST),
			now_ns);
	lpns_bucket_set(bucket, LPNS_RATE, rate, now_ns);
}

static ssize_t limit_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	const struct lpns_setting *limit = lpns_setting_find(lpns_limit_buckets, attr->attr.name);

	if (!limit)
		return lpns_show_member(lpns_limit_table, &throttle_of(dev)->limits, &attr->attr,
					buf);
	return sysfs_emit(buf, "%llu\n", READ_ONCE(bucket_of(dev, limit)->settings[LPNS_RATE]));
}

/* A file is the rate of one bucket, or else a setting that they all share. */
static ssize_t limit_store(struct device *dev, struct device_attribute *attr, const char *buf,
			   size_t count)
{
	const struct lpns_setting *limit = lpns_setting_find(lpns_limit_buckets, attr->attr.name);
	struct lpns_throttle *throttle = throttle_of(dev);
	u64 value, now_ns;
	int err = lpns_parse_setting(dev_name(dev), "", limit ?: lpns_limit_table, &attr->attr, buf,
				     &value);

	if (err)
		return err;
	now_ns = lpns_throttle_begin_change(throttle);
	if (limit) {
		set_limit(throttle, bucket_of(dev, limit), value, now_ns);
	} else {
		WRITE_ONCE(*lpns_setting_member(lpns_limit_table, &throttle->limits,
						attr->attr.name), value);
		for (limit = lpns_limit_buckets; limit->name; limit++)
			set_limit(throttle, bucket_of(dev, limit),
				  bucket_of(dev, limit)->settings[LPNS_RATE], now_ns);
	}
	lpns_throttle_end_change(throttle);
	return count;
}

#define LIMIT_FILE(name, ...)	LPNS_SETTING_FILE(name, device_attribute, limit)

static struct attribute *limits_attrs[] = {
	LPNS_LIMIT_BUCKETS(LIMIT_FILE)
	LPNS_LIMIT_SETTINGS(LIMIT_FILE)
	NULL
};

const struct attribute_group lpns_limits_group = {
	.name = "limits",
	.attrs = limits_attrs,
};
