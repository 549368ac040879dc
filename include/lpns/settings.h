/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every setting of lpns. The module's sysfs files, the keys of lpnsctl and lpns.conf, and those of
 * lpns-sim are all made from these rows, so a new setting needs a row here and the code that uses
 * it. Documentation/internals/source.rst has an example.
 *
 * Each list is a macro, which applies the macros that it is given to its rows:
 *
 *	NUMBER(name, unit, default, min, max, words, help)
 *		A 32-bit member of the list's structure. If the unit is WORD, it holds the position
 *		of one of the words, which are joined by '|'. With any other unit, a word stands for
 *		%LPNS_AUTO. A PERCENTILE and its range are in hundredths.
 *	TEXT(name, unit, default, max, help)
 *		A text of at most max characters, which has its own functions in sysfs.
 *	BUCKET(name, unit, max, scope, measure, which, help)
 *		One setting of a token bucket. Its default is 0, which means that it is not set.
 *
 * A default is written as it would be to the file. A row may end with members of lpnsctl's struct
 * field, which say whether "list" has a column for it, and so on.
 */
#ifndef LPNS_SETTINGS_H
#define LPNS_SETTINGS_H

#include <linux/kernel.h>
#include <linux/types.h>

#include "label.h"
#include "limits.h"

#define LPNS_AUTO	U32_MAX

/* The files of /sys/class/lpns/<pool>/. */
#define LPNS_THROTTLE_SETTINGS(NUMBER) \
	NUMBER(throttle, WORD, "window", 0, 0, "window|ratio|off", \
	       "The rule by which tenants are held back for latency tenants.", .listed = true) \
	NUMBER(omega, COUNT, "auto", 0, LPNS_MAX_OMEGA, "auto", \
	       "How much I/O is let into the SSD at once; 0 for no limit.", .listed = true) \
	NUMBER(default_slowdown, COUNT, "300", 100, 100000, NULL, \
	       "A latency tenant's limit without a target, in percent of idle.") \
	NUMBER(latency_depth, COUNT, "1", 1, 256, NULL, \
	       "The commands that a fixed omega reserves for each latency tenant.") \
	NUMBER(size_weight, COUNT, "100", 0, 10000, NULL, \
	       "The cost of each 4 KiB of a command after the first, in percent.") \
	NUMBER(write_weight, COUNT, "100", 1, 10000, NULL, \
	       "The cost of a write, in percent of a read's.") \
	NUMBER(service_iops, COUNT, "0", 0, U32_MAX, NULL, \
	       "The SSD's 4 KiB reads a second, for the bound; 0 to estimate them.") \
	NUMBER(service_latency_ns, NANOSECONDS, "0", 0, U32_MAX, NULL, \
	       "The SSD's own latency, for the bound; 0 to estimate it.")

#define LPNS_POLLER_SETTINGS(NUMBER, TEXT) \
	TEXT(poll_cpus, CPU_LIST, "all", 0, "The CPUs that the pollers may run on.") \
	NUMBER(poll_mode, WORD, "adaptive", 0, 0, "adaptive|always", \
	       "Whether pollers spin only while that pays, or always.") \
	NUMBER(throughput_pollers, COUNT, "1", 1, LPNS_MAX_TENANTS, NULL, \
	       "The most pollers that the throughput tenants share.")

/* <pool>/limits/ */
#define LPNS_LIMIT_BUCKETS(BUCKET) \
	BUCKET(iops, COUNT, LPNS_MAX_RATE, TOTAL, IOPS, RATE, \
	       "The commands a second of all tenants together.") \
	BUCKET(read_iops, COUNT, LPNS_MAX_RATE, READS, IOPS, RATE, "Their reads a second.") \
	BUCKET(write_iops, COUNT, LPNS_MAX_RATE, WRITES, IOPS, RATE, "Their writes a second.") \
	BUCKET(bps, BYTE_RATE, LPNS_MAX_RATE, TOTAL, BPS, RATE, "Their bytes a second.") \
	BUCKET(read_bps, BYTE_RATE, LPNS_MAX_RATE, READS, BPS, RATE, \
	       "The bytes that they read a second.") \
	BUCKET(write_bps, BYTE_RATE, LPNS_MAX_RATE, WRITES, BPS, RATE, \
	       "The bytes that they write a second.")

#define LPNS_LIMIT_SETTINGS(NUMBER) \
	NUMBER(burst_ms, MILLISECONDS, "100", 1, 1000, NULL, \
	       "For how long the unused rate of each of these limits is saved up.")

/* <pool>/hwq/ */
#define LPNS_HWQ_SETTINGS(NUMBER) \
	NUMBER(exclusive, COUNT, "0", 0, LPNS_MAX_HWQS, NULL, \
	       "The hardware queues that each serve one latency queue (1-1); 0 lets lpns choose.") \
	NUMBER(shared, COUNT, "0", 0, LPNS_MAX_HWQS, NULL, \
	       "The hardware queues that tenants share (1-N); 0 lets lpns choose.")

/* <pool>/upi/. The default times are those of the UPI paper's chips, with four blocks a page. */
#define LPNS_UPI_SETTINGS(NUMBER) \
	NUMBER(policy, WORD, "upi", 0, 0, "upi|partitioned|unified", \
	       "How the units are divided among the volumes.") \
	NUMBER(relocation, WORD, "lazy", 0, 0, "lazy|eager", \
	       "Whether much-read data is moved even while no space is needed.") \
	NUMBER(window_ms, MILLISECONDS, "1000", 10, 60000, NULL, \
	       "How often a unit may go to another volume.") \
	NUMBER(read_ns, NANOSECONDS, "50000", 1, 1000000000, NULL, \
	       "How long reading one block occupies a unit.") \
	NUMBER(program_ns, NANOSECONDS, "125000", 1, 1000000000, NULL, \
	       "How long writing one block occupies a unit.")

/* <pool>/upi/volumes/<name>/ */
#define LPNS_VOLUME_SETTINGS(NUMBER) \
	NUMBER(exponent, COUNT, "0", 0, LPNS_MAX_EXPONENT, NULL, \
	       "How much busy units lower the volume's utility; 0 goes by the tenant's type.")

/* <pool>/profiles/<name>/ */
#define LPNS_PROFILE_SETTINGS(NUMBER) \
	NUMBER(missing_devices, COUNT, "0", 0, LPNS_MAX_TENANTS, NULL, \
	       "Devices that the profile should have, and lacks.", \
	       .transient = true, .metric = "missing_devices") \
	NUMBER(defined_instances, COUNT, "0", 0, LPNS_MAX_TENANTS, NULL, \
	       "Controllers that start at boot, even if their guarantees do not fit.", \
	       .transient = true)

/* /sys/bus/mdev/devices/<uuid>/. A profile has the first three lists too, and passes them on. */
#define LPNS_TENANT_SETTINGS(NUMBER, TEXT) \
	NUMBER(queues, COUNT, "4", 1, LPNS_MAX_IO_QUEUES, NULL, \
	       "The I/O queues that the guest is offered.") \
	NUMBER(doorbells, WORD, "trapped", 0, 0, "trapped|mapped", \
	       "Whether the next guest's doorbells are mapped, as Windows and FreeBSD need.") \
	NUMBER(guest_timeout_ms, MILLISECONDS, "30000", LPNS_MIN_GUEST_TIMEOUT_MS, \
	       LPNS_GUEST_TIMEOUT_MS, NULL, \
	       "After how long the guest gives up on a command; 10s for Windows.") \
	TEXT(model, LABEL, LPNS_DEFAULT_MODEL, LPNS_MODEL_MAX, "The model that the guest sees.")

/* The names of the targets start with "latency_", and only a latency tenant may have them. */
#define LPNS_TARGET_SETTINGS(NUMBER, TEXT) \
	NUMBER(latency_target_us, MICROSECONDS, "0", 0, 60000000, NULL, \
	       "The mean latency asked for; 0 if none.", \
	       .listed = true, .metric = "latency_target_seconds") \
	NUMBER(latency_tail_us, MICROSECONDS, "0", 0, 60000000, NULL, \
	       "The tail latency asked for; 0 if none.", .metric = "latency_tail_seconds") \
	NUMBER(latency_tail_percentile, PERCENTILE, "99", 5000, 9999, NULL, \
	       "The percentage of commands that must meet the tail target.", \
	       .metric = "latency_tail_percentile") \
	TEXT(qos_set, NAME, "", LPNS_NAME_MAX, \
	     "The QoS set whose limits it shares; without one it has its own.", .listed = true)

#define LPNS_MIGRATION_SETTINGS(NUMBER) \
	NUMBER(migrate_disks, COUNT, "0", 0, 1, NULL, \
	       "1 if a migration carries the disks from here, or may overwrite them here.") \
	NUMBER(migrate_min_bps, BYTE_RATE, "0", 0, U32_MAX, NULL, \
	       "The rate that a migration or a backup gets whatever it does to the targets.")

#define LPNS_NAME_SETTING(TEXT) \
	TEXT(name, NAME, "", LPNS_NAME_MAX, \
	     "A name that stands for the UUID in commands, tables, metrics and the log.")

#define LPNS_SERIAL_SETTING(TEXT) \
	TEXT(serial, LABEL, "", LPNS_SERIAL_MAX, "The serial number that the guest sees.")

#define LPNS_ARRIVAL_SETTINGS(NUMBER) \
	NUMBER(same_disks, COUNT, "0", 0, 1, NULL, \
	       "1 vouches that disks that the next migration does not carry are the source's.")

#define LPNS_OWNER_SETTING(TEXT) \
	TEXT(owner, UUID, "", 0, "The guest that opens a profile's controller next.", \
	     .transient = true)

#define LPNS_CONTROLLER_SETTINGS(NUMBER) \
	LPNS_TENANT_SETTINGS(NUMBER, LPNS_SKIP) \
	LPNS_TARGET_SETTINGS(NUMBER, LPNS_SKIP) \
	LPNS_MIGRATION_SETTINGS(NUMBER) \
	LPNS_ARRIVAL_SETTINGS(NUMBER)

/* <pool>/qos_sets/<name>/, and qos/ of a controller or a profile. */
#define LPNS_QOS_BUCKETS(BUCKET) \
	BUCKET(iops_rate, COUNT, LPNS_MAX_RATE, TOTAL, IOPS, RATE, \
	       "The commands a second.", .listed = true) \
	BUCKET(iops_peak_rate, COUNT, LPNS_MAX_RATE, TOTAL, IOPS, PEAK_RATE, \
	       "The commands a second while others leave the SSD unused.", .listed = true) \
	BUCKET(iops_burst, COUNT, LPNS_MAX_BURST, TOTAL, IOPS, BURST, \
	       "The commands that can be saved up.") \
	BUCKET(iops_threshold, COUNT, LPNS_MAX_BURST, TOTAL, IOPS, THRESHOLD, \
	       "The saved commands below which the peak rate and low priority apply.") \
	BUCKET(iops_burst_rate, COUNT, LPNS_MAX_RATE, TOTAL, IOPS, BURST_RATE, \
	       "The most commands a second in a burst.") \
	BUCKET(iops_burst_ms, MILLISECONDS, LPNS_MAX_BURST_MS, TOTAL, IOPS, BURST_MS, \
	       "For how long a burst can keep that rate; a minute if it is not set.") \
	BUCKET(bps_rate, BYTE_RATE, LPNS_MAX_RATE, TOTAL, BPS, RATE, \
	       "The bytes a second.", .listed = true) \
	BUCKET(bps_peak_rate, BYTE_RATE, LPNS_MAX_RATE, TOTAL, BPS, PEAK_RATE, \
	       "The bytes a second while others leave the SSD unused.", .listed = true) \
	BUCKET(bps_burst, BYTES, LPNS_MAX_BURST, TOTAL, BPS, BURST, \
	       "The bytes that can be saved up.") \
	BUCKET(bps_threshold, BYTES, LPNS_MAX_BURST, TOTAL, BPS, THRESHOLD, \
	       "The saved bytes below which the peak rate and low priority apply.") \
	BUCKET(bps_burst_rate, BYTE_RATE, LPNS_MAX_RATE, TOTAL, BPS, BURST_RATE, \
	       "The most bytes a second in a burst.") \
	BUCKET(bps_burst_ms, MILLISECONDS, LPNS_MAX_BURST_MS, TOTAL, BPS, BURST_MS, \
	       "For how long a burst can keep that rate; a minute if it is not set.") \
	BUCKET(read_iops_rate, COUNT, LPNS_MAX_RATE, READS, IOPS, RATE, "The reads a second.") \
	BUCKET(write_iops_rate, COUNT, LPNS_MAX_RATE, WRITES, IOPS, RATE, "The writes a second.") \
	BUCKET(read_bps_rate, BYTE_RATE, LPNS_MAX_RATE, READS, BPS, RATE, \
	       "The bytes read a second.") \
	BUCKET(write_bps_rate, BYTE_RATE, LPNS_MAX_RATE, WRITES, BPS, RATE, \
	       "The bytes written a second.")

#define LPNS_QOS_SETTINGS(NUMBER) \
	NUMBER(weight, COUNT, "100", 1, 10000, NULL, "The weight of the controller's QoS set.", \
	       .metric = "qos_weight")

/* Reads come first, as in struct lpns_guarantee. A file also takes LPNS_FORCE after the number. */
#define LPNS_GUARANTEE_SETTINGS(NUMBER) \
	NUMBER(guaranteed_read_iops, COUNT, "0", 0, LPNS_MAX_GUARANTEE, NULL, \
	       "The reads of 4 KiB a second that it is sure to get.", \
	       .metric = "guaranteed_read_iops") \
	NUMBER(guaranteed_write_iops, COUNT, "0", 0, LPNS_MAX_GUARANTEE, NULL, \
	       "The writes of 4 KiB a second that it is sure to get.", \
	       .metric = "guaranteed_write_iops")

#define LPNS_FORCE	" force"

/* These stand for the words of the rows above, in the same order. */
enum lpns_throttle_rule {
	LPNS_THROTTLE_WINDOW,	/* cap the total cost in flight */
	LPNS_THROTTLE_RATIO,	/* tie throughput tenants to the slowest latency tenant's rate */
	LPNS_THROTTLE_OFF,	/* apply only the token buckets */
};

enum lpns_poll_mode { LPNS_POLL_ADAPTIVE, LPNS_POLL_ALWAYS };

enum lpns_doorbells { LPNS_DOORBELLS_TRAPPED, LPNS_DOORBELLS_MAPPED };

enum lpns_upi_policy {
	LPNS_PLACE_UPI,		/* units move between allocation sets by utility */
	LPNS_PLACE_PARTITIONED,	/* the allocation sets stay as they were laid out */
	LPNS_PLACE_UNIFIED,	/* every volume writes to every unit */
};

enum lpns_relocation { LPNS_RELOCATE_LAZILY, LPNS_RELOCATE_EAGERLY };

#define LPNS_SKIP(...)
#define LPNS_MEMBER(name, ...)	u32 name;

struct lpns_throttle_settings { LPNS_THROTTLE_SETTINGS(LPNS_MEMBER) };
struct lpns_poller_settings { LPNS_POLLER_SETTINGS(LPNS_MEMBER, LPNS_SKIP) };
struct lpns_limit_settings { LPNS_LIMIT_SETTINGS(LPNS_MEMBER) };
struct lpns_hwq_settings { LPNS_HWQ_SETTINGS(LPNS_MEMBER) };
struct lpns_upi_settings { LPNS_UPI_SETTINGS(LPNS_MEMBER) };
struct lpns_controller_settings { LPNS_CONTROLLER_SETTINGS(LPNS_MEMBER) };

/* The object of each of these lists keeps each row in a member of its own. */
static_assert(sizeof(struct {
	LPNS_VOLUME_SETTINGS(LPNS_MEMBER)
	LPNS_PROFILE_SETTINGS(LPNS_MEMBER)
	LPNS_QOS_SETTINGS(LPNS_MEMBER)
}) == 4 * sizeof(u32), "give the list a structure, and make its sysfs files from the rows");

enum lpns_setting_unit {
	LPNS_UNIT_WORD,
	LPNS_UNIT_COUNT,
	LPNS_UNIT_BYTES,
	LPNS_UNIT_BYTE_RATE,
	LPNS_UNIT_NANOSECONDS,
	LPNS_UNIT_MICROSECONDS,
	LPNS_UNIT_MILLISECONDS,
	LPNS_UNIT_PERCENTILE,
};

/**
 * struct lpns_setting - a row of the kind NUMBER or BUCKET, as the module and lpns-sim use it
 * @name: the name of the file; NULL ends a table
 * @unit: what the number counts
 * @preset: the default
 * @min: the smallest number that may be written
 * @max: the largest
 * @words: the words that may be written, or NULL
 * @help: a sentence that says what it sets
 * @scope: for a bucket, its enum lpns_scope
 * @measure: its enum lpns_measure
 * @which: the enum lpns_bucket_setting
 */
struct lpns_setting {
	const char *name;
	enum lpns_setting_unit unit;
	const char *preset;
	u64 min;
	u64 max;
	const char *words;
	const char *help;
	u8 scope;
	u8 measure;
	u8 which;
};

/* drivers/lpns/qos/settings.c makes a table of each list, and has these functions. */
extern const struct lpns_setting lpns_throttle_table[], lpns_poller_table[], lpns_limit_buckets[],
	lpns_limit_table[], lpns_hwq_table[], lpns_upi_table[], lpns_volume_table[],
	lpns_profile_table[], lpns_controller_table[], lpns_qos_buckets[], lpns_qos_table[],
	lpns_guarantee_table[];

const struct lpns_setting *lpns_setting_find(const struct lpns_setting *table, const char *name);
u32 *lpns_setting_member(const struct lpns_setting *table, void *values, const char *name);
void lpns_settings_reset(const struct lpns_setting *table, void *values);
int lpns_setting_parse(const struct lpns_setting *setting, const char *text, u64 *value);
void lpns_setting_format(const struct lpns_setting *setting, u64 value, char *text, size_t size);
void lpns_setting_rule(const struct lpns_setting *setting, char *text, size_t size);

#endif /* LPNS_SETTINGS_H */
