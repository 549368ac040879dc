// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/ that configure the throttle and show its estimates, and
 * those in <pool>/limits/, which limit the rates of all tenants together.
 */
#include "../core/pool.h"
#include "parse.h"
#include "throttle.h"

#define MAX_DEPTH	LPNS_MAX_IOS
#define MAX_WEIGHT	10000

static struct lpns_throttle *throttle_of(struct device *dev)
{
	return &to_lpns_pool(dev)->throttle;
}

static const char * const rule_names[] = {
	[LPNS_THROTTLE_WINDOW] = "window",
	[LPNS_THROTTLE_RATIO] = "ratio",
	[LPNS_THROTTLE_OFF] = "off",
};

static ssize_t throttle_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n",
			  rule_names[READ_ONCE(throttle_of(dev)->gov.settings.rule)]);
}

static ssize_t throttle_store(struct device *dev, struct device_attribute *attr, const char *buf,
			      size_t count)
{
	int rule = sysfs_match_string(rule_names, buf);
	struct lpns_throttle *throttle = throttle_of(dev);

	if (rule < 0)
		return lpns_refuse(rule, "%s: throttle must be window, ratio or off",
				   dev_name(dev));
	lpns_throttle_begin_change(throttle);
	WRITE_ONCE(throttle->gov.settings.rule, rule);
	lpns_throttle_end_change(throttle);
	return count;
}
static DEVICE_ATTR_RW(throttle);

static void change_setting(struct lpns_throttle *throttle, u32 *setting, u32 value)
{
	lpns_throttle_begin_change(throttle);
	WRITE_ONCE(*setting, value);
	lpns_throttle_end_change(throttle);
}

static ssize_t omega_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	u32 omega = READ_ONCE(throttle_of(dev)->gov.settings.omega);

	if (omega == LPNS_OMEGA_AUTO)
		return sysfs_emit(buf, "auto\n");
	return sysfs_emit(buf, "%u\n", omega);
}

static ssize_t omega_store(struct device *dev, struct device_attribute *attr, const char *buf,
			   size_t count)
{
	u32 omega = LPNS_OMEGA_AUTO;
	int err = 0;

	if (!sysfs_streq(buf, "auto"))
		err = kstrtou32(buf, 10, &omega) ?: omega > LPNS_MAX_OMEGA ? -ERANGE : 0;
	if (err)
		return lpns_refuse(err, "%s: omega must be auto or a whole number from 0 to %u",
				   dev_name(dev), LPNS_MAX_OMEGA);
	change_setting(throttle_of(dev), &throttle_of(dev)->gov.settings.omega, omega);
	return count;
}
static DEVICE_ATTR_RW(omega);

/* A file for the u32 at @offset in struct lpns_settings, which may be from @min to @max. */
struct number_attribute {
	struct device_attribute attr;
	size_t offset;
	u32 min;
	u32 max;
};

static u32 *number_of(struct device *dev, const struct device_attribute *attr)
{
	return (void *)&throttle_of(dev)->gov.settings +
	       container_of(attr, struct number_attribute, attr)->offset;
}

static ssize_t number_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(*number_of(dev, attr)));
}

static ssize_t number_store(struct device *dev, struct device_attribute *attr, const char *buf,
			    size_t count)
{
	const struct number_attribute *number = container_of(attr, typeof(*number), attr);
	u32 value;
	int err = lpns_parse_u32(dev, attr, buf, number->min, number->max, &value);

	if (err)
		return err;
	change_setting(throttle_of(dev), number_of(dev, attr), value);
	return count;
}

#define NUMBER(name, field, min, max) \
	(&((struct number_attribute){ __ATTR(name, 0644, number_show, number_store), \
				     offsetof(struct lpns_settings, field), min, max }).attr.attr)

/* A read-only file for a value that @get computes from the governor, under the throttle's lock. */
struct result_attribute {
	struct device_attribute attr;
	u64 (*get)(const struct lpns_governor *gov);
};

static ssize_t result_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_throttle *throttle = throttle_of(dev);
	u64 value;

	spin_lock(&throttle->lock);
	value = container_of(attr, struct result_attribute, attr)->get(&throttle->gov);
	spin_unlock(&throttle->lock);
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

static struct attribute *throttle_attrs[] = {
	&dev_attr_throttle.attr,
	&dev_attr_omega.attr,
	NUMBER(default_slowdown, slowdown, LPNS_MIN_SLOWDOWN, LPNS_MAX_SLOWDOWN),
	NUMBER(latency_depth, depth, 1, MAX_DEPTH),
	NUMBER(service_iops, service_iops, 0, U32_MAX),
	NUMBER(service_latency_ns, service_latency_ns, 0, U32_MAX),
	NUMBER(size_weight, weights.size, 0, MAX_WEIGHT),
	NUMBER(write_weight, weights.write, 1, MAX_WEIGHT),
	RESULT(omega_current, whole_omega),
	RESULT(size_weight_current, size_weight),
	RESULT(write_weight_current, write_weight),
	RESULT(service_iops_current, lpns_governor_service_iops),
	RESULT(service_latency_ns_current, lpns_governor_service_latency_ns),
	RESULT(latency_bound_ns, lpns_governor_bound_ns),
	RESULT(host_load_iops, host_load_iops),
	NULL
};

const struct attribute_group lpns_throttle_group = {
	.attrs = throttle_attrs,
};

/* A file in limits/, for the rate of one of the token buckets that all tenants share. */
struct limit_attribute {
	struct device_attribute attr;
	enum lpns_scope scope;
	enum lpns_measure measure;
};

static struct lpns_bucket *bucket_of(struct device *dev, const struct device_attribute *attr)
{
	const struct limit_attribute *limit = container_of(attr, typeof(*limit), attr);

	return &throttle_of(dev)->gov.arbiter.limits[limit->scope][limit->measure];
}

static ssize_t limit_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%llu\n", READ_ONCE(bucket_of(dev, attr)->settings[LPNS_RATE]));
}

/* Set the rate of @bucket, and size it to hold limits/burst_ms worth of tokens at that rate. */
static void set_limit(const struct lpns_throttle *throttle, struct lpns_bucket *bucket, u64 rate,
		      u64 now_ns)
{
	u64 burst = div_u64(rate * throttle->limit_burst_ms, MSEC_PER_SEC);

	lpns_bucket_set(bucket, LPNS_BURST, clamp_t(u64, burst, LPNS_MIN_BURST, LPNS_MAX_BURST),
			now_ns);
	lpns_bucket_set(bucket, LPNS_RATE, rate, now_ns);
}

static ssize_t limit_store(struct device *dev, struct device_attribute *attr, const char *buf,
			   size_t count)
{
	u64 rate, now_ns;
	int err = lpns_parse_u64(&dev->kobj, &attr->attr, buf, 0, LPNS_MAX_RATE, &rate);

	if (err)
		return err;
	now_ns = lpns_throttle_begin_change(throttle_of(dev));
	set_limit(throttle_of(dev), bucket_of(dev, attr), rate, now_ns);
	lpns_throttle_end_change(throttle_of(dev));
	return count;
}

static ssize_t burst_ms_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(throttle_of(dev)->limit_burst_ms));
}

static ssize_t burst_ms_store(struct device *dev, struct device_attribute *attr, const char *buf,
			      size_t count)
{
	struct lpns_throttle *throttle = throttle_of(dev);
	unsigned int scope, measure;
	u64 now_ns;
	u32 ms;
	int err = lpns_parse_u32(dev, attr, buf, 1, MSEC_PER_SEC, &ms);

	if (err)
		return err;
	now_ns = lpns_throttle_begin_change(throttle);
	WRITE_ONCE(throttle->limit_burst_ms, ms);
	for (scope = 0; scope < LPNS_NR_SCOPES; scope++) {
		for (measure = 0; measure < LPNS_NR_MEASURES; measure++) {
			struct lpns_bucket *bucket = &throttle->gov.arbiter.limits[scope][measure];

			set_limit(throttle, bucket, bucket->settings[LPNS_RATE], now_ns);
		}
	}
	lpns_throttle_end_change(throttle);
	return count;
}
static DEVICE_ATTR_RW(burst_ms);

#define LIMIT(name, scope, measure) \
	(&((struct limit_attribute){ __ATTR(name, 0644, limit_show, limit_store), \
				    scope, measure }).attr.attr)

static struct attribute *limits_attrs[] = {
	LIMIT(iops, LPNS_TOTAL, LPNS_IOPS),
	LIMIT(bps, LPNS_TOTAL, LPNS_BPS),
	LIMIT(read_iops, LPNS_READS, LPNS_IOPS),
	LIMIT(read_bps, LPNS_READS, LPNS_BPS),
	LIMIT(write_iops, LPNS_WRITES, LPNS_IOPS),
	LIMIT(write_bps, LPNS_WRITES, LPNS_BPS),
	&dev_attr_burst_ms.attr,
	NULL
};

const struct attribute_group lpns_limits_group = {
	.name = "limits",
	.attrs = limits_attrs,
};
