/* SPDX-License-Identifier: GPL-2.0 */
/*
 * "lpns-sim upi" simulates volumes on flash chips, placed by the module's own code in
 * drivers/lpns/upi/. A chip stands for a unit, a flash page for a block, and an erase block for a
 * segment. Metadata takes a page for each of its blocks.
 */
#ifndef SIM_UPI_H
#define SIM_UPI_H

#include "../../drivers/lpns/upi/metadata.h"
#include "../../drivers/lpns/upi/space.h"
#include "../lib/tally.h"
#include "flash.h"
#include "stream.h"

#define MAX_SIM_VOLUMES	16

/**
 * struct upi_tenant - a volume, and the load on it
 * @locality: the volume's size, and how requests are spread over it
 * @streams: the arrivals of reads, and then of writes
 * @exponent: the exponent in the volume's utility
 * @latency: the volume is a latency tenant's
 * @volume: the volume, as the module's code knows it
 * @backlog: writes that wait for space
 * @tally: the counts and latencies of the requests that have ended
 */
struct upi_tenant {
	struct locality locality;
	struct stream streams[2];
	u32 exponent;
	bool latency;

	struct lpns_volume *volume;
	struct list_head backlog;
	struct tally tally;
};

/**
 * struct collector - moves one victim at a time, a stripe at a time, as each of the module's does
 * @victim: the segment that is being collected, or %LPNS_NO_SEGMENT
 * @offset: the next page of the victim to look at
 * @nr: pages of the current stripe that were read and are not yet being written
 * @places: where those pages are
 * @in_flight: the collector's operations that have not ended
 */
struct collector {
	u32 victim;
	u32 offset;
	u32 nr;
	u32 places[LPNS_STRIPE_BLOCKS];
	u32 in_flight;
};

/**
 * struct upi_sim - the options and the state of one simulation
 * @flash: the chips
 * @spare_percent: the spare space, in percent of the volumes' capacity
 * @settings: UPI's settings, as in sysfs
 * @tenants: the volumes and their loads
 * @nr_tenants: how many of @tenants are in use
 * @length_ns: how much time to simulate
 * @seed: the seed of the random numbers
 * @json: report in JSON
 * @space: the module's record of volumes and segments
 * @block_at: the volume's block at each place, which stands in for the segments' summaries
 * @collectors: the collectors' progress
 * @records: the changes to the maps since the last commit
 * @metadata: the module's record of the journal and the checkpoints
 * @paced: for each unit, the writes that have ended and wait for its collector to catch up
 * @commit_due: a period has ended since the last commit
 * @events: what is due to happen
 * @timed: false while the chips are first filled, when operations take no time
 * @now_ns: the simulated time
 */
struct upi_sim {
	struct flash flash;
	u32 spare_percent;
	struct lpns_upi_settings settings;
	struct upi_tenant tenants[MAX_SIM_VOLUMES];
	u32 nr_tenants;
	u64 length_ns;
	u64 seed;
	bool json;

	struct lpns_space space;
	u32 *block_at;
	struct collector collectors[LPNS_MAX_COLLECTORS];
	struct lpns_records records;
	struct lpns_metadata metadata;
	struct list_head paced[LPNS_MAX_UNITS];
	bool commit_due;
	struct events events;
	bool timed;
	u64 now_ns;
};

/* Runs "lpns-sim upi", and returns its exit status. */
int upi_main(int argc, char **argv);

/* Fills the volumes, and then simulates. The results are in each tenant's tally and volume. */
void upi_run(struct upi_sim *sim);

#endif /* SIM_UPI_H */
