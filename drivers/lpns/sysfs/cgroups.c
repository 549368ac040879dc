// SPDX-License-Identifier: GPL-2.0
/* The files in /sys/class/lpns/<pool>/cgroups/, by which lpnsctl keeps io.max up to date. */
#include "../core/pool.h"
#include "sysfs.h"

#define CGROUPS_FILE(name, value)								\
static ssize_t name##_show(struct device *dev, struct device_attribute *attr, char *buf)	\
{												\
	struct lpns_cgroups *cgroups = &to_lpns_pool(dev)->cgroups;				\
												\
	return sysfs_emit(buf, "%llu\n", value);						\
}												\
static DEVICE_ATTR_RO(name)

static struct lpns_traffic cgroups_traffic(struct lpns_cgroups *cgroups)
{
	struct lpns_traffic traffic;

	spin_lock_irq(&cgroups->throttle->lock);
	traffic = cgroups->throttle_view.governor_view.totals.traffic;
	spin_unlock_irq(&cgroups->throttle->lock);
	return traffic;
}

CGROUPS_FILE(read_iops, lpns_cgroups_limit(cgroups, LPNS_JOB_READ, LPNS_IOPS));
CGROUPS_FILE(write_iops, lpns_cgroups_limit(cgroups, LPNS_JOB_WRITE, LPNS_IOPS));
CGROUPS_FILE(read_bps, lpns_cgroups_limit(cgroups, LPNS_JOB_READ, LPNS_BPS));
CGROUPS_FILE(write_bps, lpns_cgroups_limit(cgroups, LPNS_JOB_WRITE, LPNS_BPS));
CGROUPS_FILE(commands, cgroups_traffic(cgroups).commands);
CGROUPS_FILE(read_bytes, cgroups_traffic(cgroups).read_bytes);
CGROUPS_FILE(written_bytes, cgroups_traffic(cgroups).written_bytes);

static ssize_t usage_store(struct device *dev, struct device_attribute *attr, const char *buf,
			   size_t count)
{
	struct lpns_cgroups *cgroups = &to_lpns_pool(dev)->cgroups;
	u64 reads, read_bytes, writes, written_bytes;
	char more;

	if (sscanf(buf, "%llu %llu %llu %llu %c", &reads, &read_bytes, &writes, &written_bytes,
		   &more) != 4 || max(reads, writes) > S32_MAX ||
	    max(read_bytes, written_bytes) > LPNS_MAX_RATE)
		return lpns_refuse(-EINVAL, "%s: cgroups/usage expects \"<reads> <read bytes> <writes> <written bytes>\" since the last report",
				   dev_name(dev));
	lpns_cgroups_report(cgroups, LPNS_JOB_READ, reads, read_bytes);
	lpns_cgroups_report(cgroups, LPNS_JOB_WRITE, writes, written_bytes);
	return count;
}
static DEVICE_ATTR_WO(usage);

const struct attribute_group lpns_cgroups_group = {
	.name = "cgroups",
	.attrs = (struct attribute *[]){
		&dev_attr_read_iops.attr, &dev_attr_write_iops.attr, &dev_attr_read_bps.attr,
		&dev_attr_write_bps.attr, &dev_attr_commands.attr, &dev_attr_read_bytes.attr,
		&dev_attr_written_bytes.attr, &dev_attr_usage.attr, NULL
	},
};
