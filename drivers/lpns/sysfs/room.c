// SPDX-License-Identifier: GPL-2.0
/* The files in /sys/class/lpns/<pool>/room/, which say what the pool can guarantee, and why. */
#include "../core/guarantee.h"
#include "../core/pool.h"
#include "../sched/probe.h"
#include "sysfs.h"

/* A read-only file for the number at @offset in struct lpns_admission, or for one direction. */
struct room_attribute {
	struct device_attribute attr;
	size_t offset;
};

static ssize_t room_number_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_throttle *throttle = &to_lpns_pool(dev)->throttle;
	struct lpns_admission admission;

	spin_lock_irq(&throttle->lock);
	lpns_admission_survey(&admission, &throttle->gov);
	spin_unlock_irq(&throttle->lock);
	return sysfs_emit(buf, "%llu\n", *(u64 *)((u8 *)&admission +
			  container_of(attr, struct room_attribute, attr)->offset));
}

static ssize_t room_bound_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_throttle *throttle = &to_lpns_pool(dev)->throttle;
	bool write = container_of(attr, struct room_attribute, attr)->offset;
	struct lpns_admission admission;
	ssize_t len;

	spin_lock_irq(&throttle->lock);
	lpns_admission_survey(&admission, &throttle->gov);
	len = sysfs_emit(buf, "%s%s%s\n", lpns_guarantee_bound(&admission, write),
			 admission.tenants[write] ? " " : "",
			 lpns_guarantee_bounding_tenant(&admission, write));
	spin_unlock_irq(&throttle->lock);
	return len;
}

#define ROOM_FILE(name, show, offset) \
	(&((struct room_attribute){ __ATTR(name, 0444, show, NULL), offset }).attr.attr)
#define ROOM_NUMBER(name, member) \
	ROOM_FILE(name, room_number_show, offsetof(struct lpns_admission, member))

static ssize_t probe_store(struct device *dev, struct device_attribute *attr, const char *buf,
			   size_t count)
{
	u32 one;

	return lpns_parse_u32(dev, attr, buf, 1, 1, &one) ?:
	       lpns_probe_ssd(&to_lpns_pool(dev)->throttle) ?: count;
}
static DEVICE_ATTR_WO(probe);

const struct attribute_group lpns_room_group = {
	.name = "room",
	.attrs = (struct attribute *[]){
		&dev_attr_probe.attr,
		ROOM_NUMBER(ssd_read_iops, capacity.iops[false]),
		ROOM_NUMBER(ssd_write_iops, capacity.iops[true]),
		ROOM_NUMBER(ssd_read_ns, capacity.read_ns),
		ROOM_NUMBER(ssd_write_delay_ns, capacity.write_delay_ns),
		ROOM_NUMBER(taken_read_iops, capacity.taken_iops[false]),
		ROOM_NUMBER(taken_write_iops, capacity.taken_iops[true]),
		ROOM_NUMBER(most_read_iops, room.most_iops[false]),
		ROOM_NUMBER(most_write_iops, room.most_iops[true]),
		ROOM_NUMBER(booked_read_iops, room.booked_iops[false]),
		ROOM_NUMBER(booked_write_iops, room.booked_iops[true]),
		ROOM_FILE(read_bound, room_bound_show, false),
		ROOM_FILE(write_bound, room_bound_show, true),
		NULL
	},
};
