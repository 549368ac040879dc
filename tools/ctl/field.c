// SPDX-License-Identifier: GPL-2.0
/*
 * The sysfs files of each kind of object. These tables drive "list", "show", "set", "metrics", the
 * help and the configuration file. The settings come from <lpns/settings.h>, and any other file
 * needs only a row here.
 */
#include <lpns/settings.h>

#include "field.h"

#define FACT(path, its_unit, ...)	{ .name = path, .unit = its_unit, __VA_ARGS__ }
#define METRIC(its_name, its_help)	.metric = its_name, .help = its_help

/* These turn the rows of <lpns/settings.h> into fields, some of which are in a folder. */
#define SETTING(folder, name, unit, value, least, most, all, its_help, ...) \
	FACT(folder name, unit, .preset = value, .min = least, .max = most, .words = all, \
	     .help = its_help, __VA_ARGS__),
#define RATE(folder, name, unit, most, scope, measure, which, ...) \
	SETTING(folder, name, unit, "0", 0, most, NULL, __VA_ARGS__)
#define NUMBER(name, ...)		SETTING("", #name, __VA_ARGS__)
#define TEXT(name, unit, value, most, ...) \
	SETTING("", #name, unit, value, 0, most, NULL, __VA_ARGS__)
#define BUCKET(name, ...)		RATE("", #name, __VA_ARGS__)
#define IN_LIMITS(name, ...)		SETTING("limits/", #name, __VA_ARGS__)
#define RATE_IN_LIMITS(name, ...)	RATE("limits/", #name, __VA_ARGS__)
#define IN_HWQ(name, ...)		SETTING("hwq/", #name, __VA_ARGS__)
#define IN_UPI(name, ...)		SETTING("upi/", #name, __VA_ARGS__)
#define IN_QOS(name, ...)		SETTING(QOS_SET_LINK, #name, __VA_ARGS__)

/* Where a row is repeated for another kind or folder, it has no column and no metric. */
#define REPEAT(folder, name, unit, value, least, most, all, help, ...) \
	SETTING(folder, name, unit, value, least, most, all, help)
#define REPEAT_RATE(folder, name, unit, most, scope, measure, which, help, ...) \
	SETTING(folder, name, unit, "0", 0, most, NULL, help)
#define PLAIN(name, ...)		REPEAT("", #name, __VA_ARGS__)
#define PLAIN_TEXT(name, unit, value, most, help, ...)	TEXT(name, unit, value, most, help)
#define PLAIN_IN_QOS(name, ...)		REPEAT(QOS_SET_LINK, #name, __VA_ARGS__)
#define RATE_IN_QOS(name, ...)		REPEAT_RATE(QOS_SET_LINK, #name, __VA_ARGS__)
#define IN_OWN_QOS(name, ...)		REPEAT(OWN_QOS, #name, __VA_ARGS__)
#define RATE_IN_OWN_QOS(name, ...)	REPEAT_RATE(OWN_QOS, #name, __VA_ARGS__)

const char * const kind_names[NR_KINDS] = {
	"pool", "volume", "profile", "controller", "namespace", "blockdev", "cgroup", "qos",
};

static const struct field pool_fields[] = {
	FACT("ssd", WORD, .listed = true),
	FACT("state", WORD, .listed = true, .metric_word = "gone",
	     METRIC("ssd_gone", "1 if the pool's SSD has been removed.")),
	LPNS_THROTTLE_SETTINGS(NUMBER)
	FACT("omega_current", COUNT, .listed = true,
	     METRIC("omega",
		    "The omega in force, which limits the I/O let into the SSD.")),
	FACT("size_weight_current", COUNT,
	     METRIC("size_weight_percent", "The size_weight in force, as set or learned.")),
	FACT("write_weight_current", COUNT,
	     METRIC("write_weight_percent", "The write_weight in force, as set or learned.")),
	FACT("service_iops_current", COUNT,
	     METRIC("service_iops", "The SSD's service rate (R), as set or estimated.")),
	FACT("service_latency_ns_current", NANOSECONDS,
	     METRIC("service_latency_seconds",
		    "The SSD's own latency (L_h), as set or estimated.")),
	FACT("latency_bound_ns", NANOSECONDS,
	     METRIC("latency_bound_seconds",
		    "The bound on the latency of a latency tenant's commands; 0 if none.")),
	FACT("host_load_iops", COUNT,
	     METRIC("host_load_iops",
		    "The I/O on the SSD that is not the tenants', as 4 KiB reads a second.")),
	FACT("guarantees_kept_percent", COUNT,
	     METRIC("guarantees_kept_percent",
		    "How much of each guarantee is in force; under 100 if the SSD falls short.")),
	LPNS_LIMIT_BUCKETS(RATE_IN_LIMITS)
	LPNS_LIMIT_SETTINGS(IN_LIMITS)
	/* These come after limits/, which a key such as write_bps stands for. */
	FACT("cgroups/read_iops", COUNT,
	     METRIC("cgroup_read_iops", "The reads a second that one cgroup may have; 0 for any.")),
	FACT("cgroups/write_iops", COUNT,
	     METRIC("cgroup_write_iops", "The writes a second that it may have; 0 for any.")),
	FACT("cgroups/read_bps", BYTE_RATE,
	     METRIC("cgroup_read_bps", "The bytes a second that it may read; 0 for any.")),
	FACT("cgroups/write_bps", BYTE_RATE,
	     METRIC("cgroup_write_bps", "The bytes a second that it may write; 0 for any.")),
	FACT("cgroups/commands", COUNT,
	     METRIC("cgroup_commands_total", "Commands of the cgroups that follow the pool.")),
	FACT("cgroups/read_bytes", BYTES,
	     METRIC("cgroup_read_bytes_total", "Bytes that those cgroups read.")),
	FACT("cgroups/written_bytes", BYTES,
	     METRIC("cgroup_written_bytes_total", "Bytes that those cgroups wrote.")),
	FACT("stats/cgroups_ssd_ns", NANOSECONDS,
	     METRIC("cgroup_ssd_seconds_total", "The SSD's time that they took, as estimated.")),
	FACT("stats/host_ssd_ns", NANOSECONDS,
	     METRIC("host_ssd_seconds_total",
		    "The SSD's time that all other I/O took while a tenant was active.")),
	LPNS_POLLER_SETTINGS(NUMBER, TEXT)
	LPNS_HWQ_SETTINGS(IN_HWQ)
	FACT("hwq/available", COUNT,
	     METRIC("hardware_queues", "The SSD's poll queues that lpns can use.")),
	FACT("hwq/exclusive_current", COUNT,
	     METRIC("exclusive_queues", "Hardware queues kept for exclusive use (1-1).")),
	FACT("hwq/shared_current", COUNT,
	     METRIC("shared_queues", "Hardware queues that tenants share (1-N).")),
	LPNS_UPI_SETTINGS(IN_UPI)
	FACT("upi/state", WORD, .listed = true),
	FACT("upi/uuid", WORD),
	FACT("upi/units", WORD),
	FACT("upi/traffic", WORD),
	FACT("upi/free_segments", WORD),
	FACT("upi/free_bytes", BYTES,
	     METRIC("upi_free_bytes", "The size of the largest volume that could be added.")),
	FACT("upi/transfers", COUNT,
	     METRIC("upi_transfers_total", "Times that a UPI unit moved between allocation sets.")),
	FACT("upi/checkpoints", COUNT),
	FACT("upi/repaired_blocks", COUNT,
	     METRIC("upi_repaired_blocks", "Damaged blocks of metadata that assembly repaired.")),
	{}
};

static const struct field volume_fields[] = {
	FACT("size_bytes", BYTES, .listed = true,
	     METRIC("size_bytes", "The size of the volume as guests see it.")),
	FACT("block_bytes", COUNT, .listed = true),
	FACT("used_bytes", BYTES, .listed = true,
	     METRIC("used_bytes", "Bytes of the volume that hold data.")),
	FACT("lost_bytes", BYTES,
	     METRIC("lost_bytes", "Bytes of the volume whose data was on a unit that is gone.")),
	FACT("set", WORD, .listed = true),
	FACT("utility", FRACTION, .listed = true,
	     METRIC("utility_ratio",
		    "How idle the units are that the volume reads from, from 0 to 1.")),
	FACT("write_amplification", FRACTION, .listed = true,
	     METRIC("write_amplification_ratio",
		    "Blocks written to the SSD for each block that the guest writes.")),
	FACT("written_bytes", BYTES,
	     METRIC("written_bytes_total", "Bytes that the guest wrote to the volume.")),
	FACT("relocated_bytes", BYTES,
	     METRIC("relocated_bytes_total", "Bytes of the volume that the collector moved.")),
	FACT("spills", COUNT,
	     METRIC("spills_total", "Segments opened outside the volume's allocation set.")),
	LPNS_VOLUME_SETTINGS(NUMBER)
	{}
};

static const struct field profile_fields[] = {
	FACT("type", WORD, .listed = true),
	FACT("size_bytes", BYTES, .listed = true,
	     METRIC("size_bytes", "The size of the disk of each of the profile's controllers.")),
	FACT("wipe", WORD, .listed = true),
	FACT("disks", WORD),
	FACT("devices", WORD),
	FACT("foreign_devices", WORD),
	LPNS_PROFILE_SETTINGS(NUMBER)
	FACT("pci_address", WORD, .listed = true),
	FACT("instances", COUNT, .listed = true,
	     METRIC("instances", "Controllers that have been made from the profile.")),
	FACT("available_instances", COUNT, .listed = true,
	     METRIC("available_instances", "How many more controllers can be made from it.")),
	FACT("unwiped_bytes", BYTES,
	     METRIC("unwiped_bytes", "Bytes of the profile's devices that are still to be wiped.")),
	LPNS_TENANT_SETTINGS(PLAIN, PLAIN_TEXT)
	LPNS_MIGRATION_SETTINGS(PLAIN)
	LPNS_TARGET_SETTINGS(PLAIN, PLAIN_TEXT)
	LPNS_QOS_BUCKETS(RATE_IN_QOS)
	LPNS_QOS_SETTINGS(PLAIN_IN_QOS)
	LPNS_GUARANTEE_SETTINGS(PLAIN_IN_QOS)
	{}
};

/* Controllers and block devices have these files alike. */
#define TENANT_TARGETS_AND_LIMITS \
	LPNS_TARGET_SETTINGS(NUMBER, TEXT) \
	FACT("latency_target_state", WORD, .metric_word = "unmeetable", \
	     METRIC("latency_target_unmeetable", "1 if the target for the mean cannot be met.")), \
	FACT("latency_tail_state", WORD, .metric_word = "unmeetable", \
	     METRIC("latency_tail_unmeetable", "1 if the tail target cannot be met.")), \
	FACT("latency_hindered_by_host", COUNT, \
	     METRIC("latency_hindered_by_host", \
		    "1 while the host's own I/O makes the tenant miss a target.")), \
	LPNS_QOS_BUCKETS(RATE_IN_QOS) \
	LPNS_QOS_SETTINGS(IN_QOS) \
	LPNS_GUARANTEE_SETTINGS(IN_QOS) \
	LPNS_QOS_BUCKETS(RATE_IN_OWN_QOS) \
	LPNS_GUARANTEE_SETTINGS(IN_OWN_QOS) \
	LPNS_QOS_SETTINGS(IN_OWN_QOS)

#define TENANT_STATS \
	FACT("stats/active", COUNT, .listed = true, \
	     METRIC("active", "1 if the tenant has had I/O in the last 500 ms.")), \
	FACT("stats/backlog", COUNT, \
	     METRIC("backlog_commands", "Commands that are waiting or in flight.")), \
	FACT("stats/commands", COUNT, METRIC("commands_total", "I/O commands that have ended.")), \
	FACT("stats/read_bytes", BYTES, \
	     METRIC("read_bytes_total", "Bytes that successful commands read.")), \
	FACT("stats/written_bytes", BYTES, \
	     METRIC("written_bytes_total", "Bytes that successful commands wrote.")), \
	FACT("stats/device_ns", NANOSECONDS, \
	     METRIC("device_seconds_total", "Total time that commands spent in the SSD.")), \
	FACT("stats/held_ns", NANOSECONDS, \
	     METRIC("throttled_seconds_total", "Total time that commands were held in lpns.")), \
	FACT("stats/target_misses", COUNT, \
	     METRIC("target_misses_total", \
		    "Periods of 200 ms with a mean above the target, or the default.")), \
	FACT("stats/tail_misses", COUNT, \
	     METRIC("tail_misses_total", \
		    "Periods of 200 ms with more late commands than the percentile allows.")), \
	FACT("stats/busy_ns", NANOSECONDS, \
	     METRIC("busy_seconds_total", "Time in which the tenant has done I/O.")), \
	FACT("stats/ssd_ns", NANOSECONDS, \
	     METRIC("ssd_seconds_total", "The SSD's time that it has taken, as estimated.")), \
	FACT("stats/no_space_errors", COUNT, \
	     METRIC("no_space_errors_total", "Commands that failed for lack of space.")), \
	FACT("stats/media_errors", COUNT, \
	     METRIC("media_errors_total", "Commands that met a bad block or a bad checksum.")), \
	FACT("stats/other_errors", COUNT, \
	     METRIC("other_errors_total", "Commands that the device failed for another reason.")),

static const struct field controller_fields[] = {
	LPNS_NAME_SETTING(TEXT)
	LPNS_SERIAL_SETTING(TEXT)
	FACT("default_serial", WORD),
	LPNS_TENANT_SETTINGS(NUMBER, TEXT)
	LPNS_MIGRATION_SETTINGS(NUMBER)
	TENANT_TARGETS_AND_LIMITS
	LPNS_ARRIVAL_SETTINGS(NUMBER)
	LPNS_OWNER_SETTING(TEXT)
	FACT("longest_wait_ms", MILLISECONDS,
	     METRIC("longest_wait_seconds",
		    "How long the rate limits make a command wait if all queues are full.")),
	FACT("user_pid", COUNT),
	FACT("doorbells_in_use", WORD),
	FACT("isolation", WORD),
	FACT("isolation_advice", WORD),
	TENANT_STATS
	FACT("stats/migration_bytes", BYTES,
	     METRIC("migration_bytes", "Bytes of the latest migration's stream so far.")),
	FACT("stats/migration_stopped_bytes", BYTES,
	     METRIC("migration_stopped_bytes", "Those that were sent with the guest stopped.")),
	FACT("stats/migration_left_bytes", BYTES,
	     METRIC("migration_left_bytes", "Bytes that a migration has yet to send of disks.")),
	FACT("stats/migration_left_ms", MILLISECONDS,
	     METRIC("migration_left_seconds", "How long they take at its mean rate so far.")),
	FACT("stats/pinned_pages", COUNT,
	     METRIC("pinned_pages", "Pages of the guest's memory that are pinned.")),
	{}
};

static_assert(ARRAY_SIZE(controller_fields) <= MAX_FIELDS);

static const struct field namespace_fields[] = {
	FACT("backing", WORD, .listed = true),
	FACT("state", WORD, .listed = true),
	FACT("size_bytes", BYTES, .listed = true,
	     METRIC("size_bytes", "The size of the namespace as its guest sees it.")),
	FACT("block_bytes", COUNT, .listed = true),
	FACT("read_only", COUNT, .listed = true),
	FACT("shared", COUNT),
	{}
};

static const struct field blockdev_fields[] = {
	FACT("pool", WORD, .listed = true),
	FACT("type", WORD, .listed = true),
	FACT("backing", WORD, .listed = true),
	FACT("state", WORD, .listed = true, .metric_word = "gone",
	     METRIC("backing_gone", "1 if the device below has been removed.")),
	FACT("mapper", WORD),
	TENANT_TARGETS_AND_LIMITS
	TENANT_STATS
	{}
};

static const struct field cgroup_fields[] = {
	FACT("pool", WORD, .listed = true),
	{}
};

static const struct field qos_fields[] = {
	LPNS_QOS_BUCKETS(BUCKET)
	LPNS_QOS_SETTINGS(PLAIN)
	LPNS_GUARANTEE_SETTINGS(PLAIN)
	{}
};

const struct field * const fields[NR_KINDS] = {
	pool_fields, volume_fields, profile_fields, controller_fields, namespace_fields,
	blockdev_fields, cgroup_fields, qos_fields,
};

const struct field *find_field(enum kind kind, const char *key)
{
	for_each_field(field, kind)
		if (same(field->name, key) || same(last_part(field->name), key))
			return field;
	return NULL;
}
