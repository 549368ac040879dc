/* SPDX-License-Identifier: GPL-2.0 */
/*
 * "lpns-sim upi" simulates volumes on flash chips, placed by the module's own code in
 * drivers/lpns/upi/. A chip stands for a unit, a flash page for a block, and an erase block for a
 * segment. Metadata takes a page for each of its blocks.
 */
#ifndef SIM_UPI_H
#define SIM_UPI_H

#include <lpns/format.h>

#include "../../drivers/lpns/upi/metadata.h"
#include "../../drivers/lpns/upi/space.h"
#include "../lib/events.h"
#include "../lib/tally.h"

#define MAX_SIM_VOLUMES	16

enum flash_kind { FLASH_READ, FLASH_PROGRAM, FLASH_ERASE, FLASH_NR_KINDS };

/**
 * struct flash_op - a read or program of one page, or an erase of one block
 * @node: in the chip's queue, until the operation starts
 * @kind: what the chip is to do
 * @chip: the chip's number
 * @background: the operation starts only when no guest's operation waits for the chip
 */
struct flash_op {
	struct list_head node;
	enum flash_kind kind;
	u32 chip;
	bool background;
};

struct chip {
	struct list_head waiting[2];	/* guests' operations, then the background's */
	bool busy;
};

/**
 * struct flash - the chips, and the channels that they share
 * @channels: how many channels there are
 * @chips_per_channel: how many chips share each channel
 * @blocks: erase blocks in a chip
 * @block_shift: log2 of the pages in an erase block
 * @page_bytes: the size of a page
 * @ns: how long a chip takes for each kind of operation, without the transfer
 * @channel_bytes_per_ns: the speed of a channel
 * @chips: the state of each chip
 * @channel_free_ns: when each channel will have carried all pages that are booked on it
 */
struct flash {
	u32 channels;
	u32 chips_per_channel;
	u32 blocks;
	u32 block_shift;
	u32 page_bytes;
	u64 ns[FLASH_NR_KINDS];
	double channel_bytes_per_ns;

	struct chip chips[LPNS_MAX_UNITS];
	u64 channel_free_ns[LPNS_MAX_UNITS];
};

/*
 * The kind of the event that ends an operation. The event's subject is the struct flash_op, which
 * the caller must pass to flash_end().
 */
#define FLASH_EVENT	0

void flash_init(struct flash *flash);
void flash_submit(struct flash *flash, struct events *events, struct flash_op *op, u64 now_ns);
void flash_end(struct flash *flash, struct events *events, const struct flash_op *op, u64 now_ns);

/**
 * struct locality - how a tenant's requests are spread over its volume, and over time
 * @size_bytes: the size of the volume
 * @sequential_percent: this share of the requests start where the last one ended
 * @hot_percent: this share of the others go to the volume's first 100 - @hot_percent percent;
 *	0 spreads them evenly
 * @burst_seconds: the mean length of a burst at the peak rate
 */
struct locality {
	u64 size_bytes;
	u32 sequential_percent;
	u32 hot_percent;
	double burst_seconds;
};

/**
 * struct stream - a tenant's reads, or its writes
 * @iops: the mean rate
 * @peak_iops: the rate during a burst; there are no bursts unless this is above @iops
 * @mean_bytes: the mean size of a request
 * @random: the state of the random numbers
 * @bursting: the stream is at its peak rate
 * @state_ends_ns: when the current burst, or the calm between two, ends
 * @at_ns: when the next request arrives
 * @offset_bytes: where the next request starts
 * @bytes: the length of the next request
 */
struct stream {
	double iops;
	double peak_iops;
	double mean_bytes;

	u64 random;
	bool bursting;
	double state_ends_ns;
	double at_ns;
	u64 offset_bytes;
	u32 bytes;
};

/* Draws the next request into @stream, whose @iops must not be 0. */
void stream_advance(struct stream *stream, const struct locality *locality);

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
