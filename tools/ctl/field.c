// SPDX-License-Identifier: GPL-2.0
/*
 * The sysfs files of each kind of object. These tables drive "list", "show", "set", "metrics", the
 * help and the configuration file, so a new sysfs file needs only a row here. Defaults and ranges
 * must match the module's.
 */
#include <lpns/label.h>

#include "field.h"

#define MAX_RATE	(1ULL << 40)
#define MAX_BURST	(1ULL << 32)

/*
 * FACT() is any file, read-only unless given a .preset. NUMBER() is a numeric setting with its
 * default and range, and CHOICE() is a setting that takes one of a few keywords.
 */
#define FACT(path, its_unit, ...)	{ .name = path, .unit = its_unit, __VA_ARGS__ }
#define NUMBER(path, its_unit, value, least, most, ...) \
	FACT(path, its_unit, .preset = value, .min = least, .max = most, __VA_ARGS__)
#define CHOICE(path, value, all, ...)	FACT(path, WORD, .preset = value, .words = all, __VA_ARGS__)
#define METRIC(its_name, its_help)	.metric = its_name, .help = its_help

/* The rates and buckets of a QoS set, in its @folder. */
#define RATES(folder) \
	NUMBER(folder "iops_rate", COUNT, "0", 0, MAX_RATE), \
	NUMBER(folder "iops_peak_rate", COUNT, "0", 0, MAX_RATE), \
	NUMBER(folder "iops_burst", COUNT, "0", 0, MAX_BURST), \
	NUMBER(folder "iops_threshold", COUNT, "0", 0, MAX_BURST), \
	NUMBER(folder "bps_rate", BYTE_RATE, "0", 0, MAX_RATE), \
	NUMBER(folder "bps_peak_rate", BYTE_RATE, "0", 0, MAX_RATE), \
	NUMBER(folder "bps_burst", BYTES, "0", 0, MAX_BURST), \
	NUMBER(folder "bps_threshold", BYTES, "0", 0, MAX_BURST), \
	NUMBER(folder "read_iops_rate", COUNT, "0", 0, MAX_RATE), \
	NUMBER(folder "write_iops_rate", COUNT, "0", 0, MAX_RATE), \
	NUMBER(folder "read_bps_rate", BYTE_RATE, "0", 0, MAX_RATE), \
	NUMBER(folder "write_bps_rate", BYTE_RATE, "0", 0, MAX_RATE)

const char * const kind_names[NR_KINDS] = {
	"pool", "volume", "profile", "controller", "namespace", "qos",
};

static const struct field pool_fields[] = {
	FACT("ssd", WORD, .listed = true),
	FACT("state", WORD, .listed = true, .metric_word = "gone",
	     METRIC("ssd_gone", "1 if the pool's SSD has been removed.")),
	CHOICE("throttle", "window", "window|ratio|off", .listed = true),
	NUMBER("omega", COUNT, "auto", 0, 1000000, .words = "auto", .listed = true),
	FACT("omega_current", COUNT, .listed = true,
	     METRIC("omega",
		    "The omega in force, which limits the I/O let into the SSD.")),
	NUMBER("default_slowdown", COUNT, "300", 100, 100000),
	NUMBER("latency_depth", COUNT, "1", 1, 256),
	NUMBER("size_weight", COUNT, "100", 0, 10000),
	NUMBER("write_weight", COUNT, "100", 1, 10000),
	FACT("size_weight_current", COUNT,
	     METRIC("size_weight_percent", "The size_weight in force, as set or learned.")),
	FACT("write_weight_current", COUNT,
	     METRIC("write_weight_percent", "The write_weight in force, as set or learned.")),
	NUMBER("service_iops", COUNT, "0", 0, U32_MAX),
	NUMBER("service_latency_ns", NANOSECONDS, "0", 0, U32_MAX),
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
	NUMBER("limits/iops", COUNT, "0", 0, MAX_RATE),
	NUMBER("limits/read_iops", COUNT, "0", 0, MAX_RATE),
	NUMBER("limits/write_iops", COUNT, "0", 0, MAX_RATE),
	NUMBER("limits/bps", BYTE_RATE, "0", 0, MAX_RATE),
	NUMBER("limits/read_bps", BYTE_RATE, "0", 0, MAX_RATE),
	NUMBER("limits/write_bps", BYTE_RATE, "0", 0, MAX_RATE),
	NUMBER("limits/burst_ms", MILLISECONDS, "100", 1, 1000),
	FACT("poll_cpus", CPU_LIST, .preset = "all"),
	CHOICE("poll_mode", "adaptive", "adaptive|always"),
	NUMBER("throughput_pollers", COUNT, "1", 1, 256),
	NUMBER("hwq/exclusive", COUNT, "0", 0, 64),
	NUMBER("hwq/shared", COUNT, "0", 0, 64),
	FACT("hwq/available", COUNT,
	     METRIC("hardware_queues", "The SSD's poll queues that lpns can use.")),
	FACT("hwq/exclusive_current", COUNT,
	     METRIC("exclusive_queues", "Hardware queues kept for exclusive use (1-1).")),
	FACT("hwq/shared_current", COUNT,
	     METRIC("shared_queues", "Hardware queues that tenants share (1-N).")),
	CHOICE("upi/policy", "upi", "upi|partitioned|unified"),
	CHOICE("upi/relocation", "lazy", "lazy|eager"),
	NUMBER("upi/window_ms", MILLISECONDS, "1000", 10, 60000),
	NUMBER("upi/read_ns", NANOSECONDS, "50000", 1, NSEC_PER_SEC),
	NUMBER("upi/program_ns", NANOSECONDS, "125000", 1, NSEC_PER_SEC),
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
	NUMBER("exponent", COUNT, "0", 0, 8),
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
	NUMBER("missing_devices", COUNT, "0", 0, 256, .transient = true,
	       METRIC("missing_devices", "Devices that the profile should have, and lacks.")),
	FACT("pci_address", WORD, .listed = true),
	FACT("instances", COUNT, .listed = true,
	     METRIC("instances", "Controllers that have been made from the profile.")),
	FACT("available_instances", COUNT, .listed = true,
	     METRIC("available_instances", "How many more controllers can be made from it.")),
	FACT("unwiped_bytes", BYTES,
	     METRIC("unwiped_bytes", "Bytes of the profile's devices that are still to be wiped.")),
	NUMBER("queues", COUNT, "4", 1, 64),
	FACT("model", LABEL, .preset = LPNS_DEFAULT_MODEL, .max = LPNS_MODEL_MAX),
	NUMBER("migrate_disks", COUNT, "0", 0, 1),
	NUMBER("migrate_min_bps", BYTE_RATE, "0", 0, U32_MAX),
	NUMBER("latency_target_us", MICROSECONDS, "0", 0, 60000000),
	NUMBER("latency_tail_us", MICROSECONDS, "0", 0, 60000000),
	NUMBER("latency_tail_percentile", PERCENTILE, "99", 5000, 9999),
	FACT("qos_set", NAME, .preset = ""),
	RATES(QOS_SET_LINK),
	NUMBER(QOS_SET_LINK "weight", COUNT, "100", 1, 10000),
	{}
};

static const struct field controller_fields[] = {
	NUMBER("queues", COUNT, "4", 1, 64),
	FACT("serial", LABEL, .preset = "", .max = LPNS_SERIAL_MAX),
	FACT("default_serial", WORD),
	FACT("model", LABEL, .preset = LPNS_DEFAULT_MODEL, .max = LPNS_MODEL_MAX),
	NUMBER("migrate_disks", COUNT, "0", 0, 1),
	NUMBER("migrate_min_bps", BYTE_RATE, "0", 0, U32_MAX),
	NUMBER("latency_target_us", MICROSECONDS, "0", 0, 60000000, .listed = true,
	       METRIC("latency_target_seconds", "The mean latency asked for; 0 if none.")),
	FACT("latency_target_state", WORD, .metric_word = "unmeetable",
	     METRIC("latency_target_unmeetable", "1 if the target for the mean cannot be met.")),
	NUMBER("latency_tail_us", MICROSECONDS, "0", 0, 60000000,
	       METRIC("latency_tail_seconds", "The tail latency asked for; 0 if none.")),
	NUMBER("latency_tail_percentile", PERCENTILE, "99", 5000, 9999,
	       METRIC("latency_tail_percentile",
		      "The percentage of commands that must meet the tail target.")),
	FACT("latency_tail_state", WORD, .metric_word = "unmeetable",
	     METRIC("latency_tail_unmeetable", "1 if the tail target cannot be met.")),
	FACT("qos_set", NAME, .preset = "", .listed = true),
	RATES(QOS_SET_LINK),
	NUMBER(QOS_SET_LINK "weight", COUNT, "100", 1, 10000,
	       METRIC("qos_weight", "The weight of the controller's QoS set.")),
	RATES(OWN_QOS),
	NUMBER(OWN_QOS "weight", COUNT, "100", 1, 10000),
	NUMBER("same_disks", COUNT, "0", 0, 1),
	FACT("owner", UUID, .preset = "", .transient = true),
	FACT("longest_wait_ms", MILLISECONDS,
	     METRIC("longest_wait_seconds",
		    "How long the rate limits make a command wait if all queues are full.")),
	FACT("user_pid", COUNT),
	FACT("isolation", WORD),
	FACT("isolation_advice", WORD),
	FACT("stats/active", COUNT, .listed = true,
	     METRIC("active", "1 if the controller has had I/O in the last 500 ms.")),
	FACT("stats/backlog", COUNT,
	     METRIC("backlog_commands", "Commands that are waiting or in flight.")),
	FACT("stats/commands", COUNT, METRIC("commands_total", "I/O commands that have ended.")),
	FACT("stats/read_bytes", BYTES,
	     METRIC("read_bytes_total", "Bytes that successful commands read.")),
	FACT("stats/written_bytes", BYTES,
	     METRIC("written_bytes_total", "Bytes that successful commands wrote.")),
	FACT("stats/device_ns", NANOSECONDS,
	     METRIC("device_seconds_total", "Total time that commands spent in the SSD.")),
	FACT("stats/held_ns", NANOSECONDS,
	     METRIC("throttled_seconds_total", "Total time that commands were held in lpns.")),
	FACT("stats/target_misses", COUNT,
	     METRIC("target_misses_total",
		    "Periods of 200 ms with a mean above the target, or the default.")),
	FACT("stats/tail_misses", COUNT,
	     METRIC("tail_misses_total",
		    "Periods of 200 ms with more late commands than the percentile allows.")),
	FACT("stats/no_space_errors", COUNT,
	     METRIC("no_space_errors_total", "Commands that failed for lack of space.")),
	FACT("stats/media_errors", COUNT,
	     METRIC("media_errors_total", "Commands that met a bad block or a bad checksum.")),
	FACT("stats/other_errors", COUNT,
	     METRIC("other_errors_total", "Commands that the device failed for another reason.")),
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

static const struct field qos_fields[] = {
	NUMBER("iops_rate", COUNT, "0", 0, MAX_RATE, .listed = true),
	NUMBER("iops_peak_rate", COUNT, "0", 0, MAX_RATE, .listed = true),
	NUMBER("iops_burst", COUNT, "0", 0, MAX_BURST),
	NUMBER("iops_threshold", COUNT, "0", 0, MAX_BURST),
	NUMBER("bps_rate", BYTE_RATE, "0", 0, MAX_RATE, .listed = true),
	NUMBER("bps_peak_rate", BYTE_RATE, "0", 0, MAX_RATE, .listed = true),
	NUMBER("bps_burst", BYTES, "0", 0, MAX_BURST),
	NUMBER("bps_threshold", BYTES, "0", 0, MAX_BURST),
	NUMBER("read_iops_rate", COUNT, "0", 0, MAX_RATE),
	NUMBER("write_iops_rate", COUNT, "0", 0, MAX_RATE),
	NUMBER("read_bps_rate", BYTE_RATE, "0", 0, MAX_RATE),
	NUMBER("write_bps_rate", BYTE_RATE, "0", 0, MAX_RATE),
	NUMBER("weight", COUNT, "100", 1, 10000),
	{}
};

const struct field * const fields[NR_KINDS] = {
	pool_fields, volume_fields, profile_fields, controller_fields, namespace_fields, qos_fields,
};

const struct field *find_field(enum kind kind, const char *key)
{
	for_each_field(field, kind)
		if (same(field->name, key) || same(last_part(field->name), key))
			return field;
	return NULL;
}
