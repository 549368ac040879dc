/* SPDX-License-Identifier: GPL-2.0 */
/*
 * sim/ owns lpns-sim, a discrete-event simulation of tenants and an SSD. It calls the module's
 * own policy code, in drivers/lpns/qos/ and the pure files of drivers/lpns/upi/, and the
 * helpers in tools/lib/. It runs in one thread, and the same seed gives the same run. Pollers
 * are ideal: they take no time.
 *
 * This header describes the simulation of the throttle. upi.h describes that of placement.
 */
#ifndef SIM_SIM_H
#define SIM_SIM_H

#include <lpns/settings.h>

#include "../../drivers/lpns/qos/admission.h"
#include "../lib/arrivals.h"
#include "../lib/events.h"
#include "../lib/number.h"
#include "../lib/tally.h"
#include "nand.h"

#define MAX_TENANTS	256
#define MAX_SERVERS	1024

/**
 * struct device - the simulated SSD: one queue in front of several servers, then a fixed delay
 * @servers: the number of commands that the device serves in parallel
 * @iops: the 4 KiB reads a second that all servers do together
 * @latency_ns: the delay after service, which any number of commands can be in at once
 * @weights: what commands really cost, which may differ from the pool's settings
 * @jitter_percent: each service time varies evenly by up to this much in either direction
 * @free_ns: when each server will have finished the commands that it has been given
 * @flash: the settings of a flash model that stands in place of all that; all 0 if there is none
 * @nand: that model
 */
struct device {
	unsigned int servers;
	double iops;
	double latency_ns;
	struct lpns_weights weights;
	unsigned int jitter_percent;
	u64 free_ns[MAX_SERVERS];
	struct nand_settings flash;
	struct nand nand;
};

struct named_qos_set {
	const char *name;		/* NULL if the QoS set is private to one tenant */
	struct lpns_arbiter_qos_set arbiter_view;
};

/**
 * struct tenant - a simulated tenant: first its options, then its state
 * @latency: the tenant is a latency tenant
 * @host: this is not a tenant but the host's own I/O, which goes past lpns
 * @depth: the most commands that the tenant has outstanding
 * @size_bytes: the size of each command, unless a trace gives it
 * @read_percent: the share of commands that are reads, unless a trace gives their direction
 * @flush_percent: the share of commands that are flushes; @read_percent divides the others
 * @discards: the commands that are not reads are discards, and not writes
 * @alternate_bytes: if not 0, the size of each command in every other second
 * @targets: the latency targets
 * @think_ns: the pause between a completion and the reuse of its slot
 * @begin_ns: when the tenant starts to issue commands
 * @end_ns: when the tenant stops issuing commands
 * @pattern: how the commands arrive
 * @qos_set: the QoS set whose limits apply
 * @guaranteed_iops: the reads and the writes a second that it asks to be guaranteed
 * @refused: those did not fit
 * @governor_view: the tenant's state in the policy
 * @arrivals: generates the arrivals of @pattern
 * @random: the state of the generator that picks the kind of each command
 * @next: the next arrival that has not been issued
 * @more: @next is valid
 * @waiting: @next has arrived, but all @depth slots are in use
 * @active: the tenant is in the governor's list
 * @scouting: a scout is in the device on its behalf
 * @in_flight: the number of slots in use, including those that are pausing for @think_ns
 * @unfinished: the number of commands that were issued and have not completed
 * @completed_ns: when the last command completed
 * @max_device_ns: the longest time that a command spent in the device, after the warm-up
 * @late: how many commands of each kind took longer than the tail target, after the warm-up
 * @tally: the counts and latencies for the report
 */
struct tenant {
	bool latency;
	bool host;
	unsigned int depth;
	u32 size_bytes;
	unsigned int read_percent;
	unsigned int flush_percent;
	bool discards;
	u32 alternate_bytes;
	struct lpns_targets targets;
	u64 think_ns;
	u64 begin_ns;
	u64 end_ns;
	struct pattern pattern;
	struct lpns_arbiter_qos_set *qos_set;
	u32 guaranteed_iops[2];

	bool refused;
	struct lpns_governor_tenant governor_view;
	struct arrivals arrivals;
	u64 random;
	struct arrival next;
	bool more;
	bool waiting;
	bool active;
	bool scouting;
	unsigned int in_flight;
	unsigned int unfinished;
	u64 completed_ns;
	u64 max_device_ns;
	u64 late[NR_TALLY_KINDS];
	struct tally tally;
};

struct sim {
	struct device device;
	struct lpns_governor gov;
	struct tenant *tenants[MAX_TENANTS];
	unsigned int nr_tenants;
	struct named_qos_set qos_sets[MAX_TENANTS];
	unsigned int nr_qos_sets;

	u64 warmup_ns;
	u64 length_ns;			/* the time to simulate after the warm-up */
	bool length_given;		/* if not, the run goes on to the end of every trace */
	u64 slice_ns;			/* the step of --timeline; 0 for no timeline */
	u64 seed;
	bool json;
	u64 admit_ns;			/* when the guarantees are asked for */
	bool overbook;			/* they are set even if they do not fit */
	struct lpns_room room;		/* what could be guaranteed after that */
	u64 halve_ns;			/* when the device loses half its servers; 0 for never */
	u64 cost;			/* the real cost of the commands since the warm-up */
	u64 warm_busy_ns;		/* the flash model's busy time at the end of the warm-up */
};

/* Fills the zeroed @sim from the command line. Exits on --help, --version and a bad option. */
void sim_parse(struct sim *sim, int argc, char **argv);

/* Runs the simulation to its end, and leaves the results in @sim and its tenants. */
void sim_run(struct sim *sim);

/* Options have the form key=value,key=value. A bad one ends the program with status 2. */

/* Tests whether the calling function's variable "key" equals @name. */
#define IS(name)	(!strcmp(key, name))

/*
 * Splits @keys, the argument of --@option, in place and calls @take for each key and value.
 * @take returns false for a key that it does not know.
 */
void parse_keys(void *context, const char *option, char *keys,
		bool (*take)(void *context, const char *key, const char *value));

/* Parses @value for one of lpns's own settings. */
u64 setting_value(const struct lpns_setting *setting, const char *value);
/* Sets @key in @values, which is the structure of @table. Returns false if it has no such key. */
bool setting_key(const struct lpns_setting *table, void *values, const char *key,
		 const char *value);
/* Prints the help for the first @nr settings of @table, or for all that it has. */
void print_settings(const struct lpns_setting *table, unsigned int nr);

/* These convert @value, in seconds or microseconds, to nanoseconds. Errors name @key. */
u64 seconds_ns(const char *key, const char *value);
u64 micros_ns(const char *key, const char *value);

/*
 * Returns the index of @value in @names, which ends with NULL. @all lists the names in words,
 * for the error message.
 */
unsigned int choice(const char *key, const char *value, const char * const *names, const char *all);

#endif /* SIM_SIM_H */
