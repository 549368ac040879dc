// SPDX-License-Identifier: GPL-2.0
/*
 * Does in simulated time what the mapper, the journal's worker and the collector of
 * drivers/lpns/upi/ do in the module. The decisions are made by the module's own code.
 */
#include <err.h>

#include "../lib/number.h"
#include "../lib/random.h"
#include "upi.h"

/* The most extents that a tenant's mapper has in flight. Here each is one page. */
#define MAX_EXTENTS	256

/* The kinds of event, besides the end of a flash operation. */
enum { PERIOD = FLASH_EVENT + 1, READ_ARRIVES, WRITE_ARRIVES };

/**
 * struct request - a guest's read or write
 * @node: in the tenant's backlog, while a write has pages that are not yet issued; then among
 *	a unit's paced writes
 * @tenant: the tenant that made the request
 * @write: the request is a write
 * @bytes: its length
 * @block: the next of its pages that has no operation yet
 * @end: the page after its last
 * @pending: its operations in flight, plus one while there are more to issue
 * @ticket: what a write waits for the collector to earn
 * @arrived_ns: when it arrived
 */
struct request {
	struct list_head node;
	struct upi_tenant *tenant;
	bool write;
	u32 bytes;
	u32 block;
	u32 end;
	u32 pending;
	u64 ticket;
	u64 arrived_ns;
};

/**
 * struct op - a flash operation, and what it is for
 * @flash: what the chip sees
 * @request: the guest's request; NULL for a collector's operations, metadata and erases
 * @collector: the collector whose operation it is, or NULL
 * @volume: the volume whose data it is; NULL for summaries and erases
 * @block: the volume's block
 * @place: where the operation reads, writes or erases
 * @old_place: where the collector read the block that it is writing
 */
struct op {
	struct flash_op flash;
	struct request *request;
	struct collector *collector;
	struct lpns_volume *volume;
	u32 block;
	u32 place;
	u32 old_place;
};

static void *allocate(size_t nr, size_t bytes)
{
	void *memory = calloc(nr, bytes);

	if (!memory)
		err(EXIT_FAILURE, "cannot get memory for the simulation");
	return memory;
}

static void complete(struct upi_sim *sim, struct request *request)
{
	if (sim->timed)
		tally_add(&request->tenant->tally, request->write, request->bytes,
			  sim->now_ns - request->arrived_ns, sim->now_ns);
	free(request);
}

static void put_request(struct upi_sim *sim, struct request *request)
{
	if (--request->pending)
		return;
	if (lpns_credit_is_earned(&sim->space, request->ticket))
		complete(sim, request);
	else
		list_add_tail(&request->node, &sim->paced[request->ticket % LPNS_MAX_UNITS]);
}

/* Completes the writes that the collector of @unit has caught up with. */
static void end_paced(struct upi_sim *sim, u32 unit)
{
	for (struct list_head *node = sim->paced[unit].next, *next; node != &sim->paced[unit];
	     node = next) {
		struct request *request = container_of(node, struct request, node);

		next = node->next;
		if (lpns_credit_is_earned(&sim->space, request->ticket)) {
			list_del(node);
			complete(sim, request);
		}
	}
}

/* Ends @op. A write enters the map, unless it is a move that a guest's write has overtaken. */
static void take_effect(struct upi_sim *sim, const struct op *op)
{
	if (op->flash.kind == FLASH_PROGRAM && op->volume) {
		op->volume->writes_in_flight -= !!op->request;
		if (op->request || lpns_map_get(&op->volume->map, op->block) == op->old_place) {
			lpns_place_written(&sim->space, op->volume, op->block, op->place);
			if (sim->timed)
				lpns_records_add(&sim->records, &sim->space, op->volume, op->block,
						 op->place, 1);
		} else {
			lpns_place_abandoned(&sim->space, op->place);
		}
	}
	if (op->request)
		put_request(sim, op->request);
	else if (op->collector)
		op->collector->in_flight--;
}

static void issue(struct upi_sim *sim, enum flash_kind kind, struct op op)
{
	struct op *copy;

	op.flash.kind = kind;
	op.flash.chip = lpns_segment_at(&sim->space, op.place)->unit;
	op.flash.background = !op.request;
	if (op.request)
		op.request->pending++;
	else if (op.collector)
		op.collector->in_flight++;
	if (kind == FLASH_PROGRAM)
		sim->block_at[op.place] = op.block;

	if (!sim->timed) {
		take_effect(sim, &op);
		return;
	}
	copy = allocate(1, sizeof(*copy));
	*copy = op;
	flash_submit(&sim->flash, &sim->events, &copy->flash, sim->now_ns);
}

/* Metadata occupies its chip, but nothing waits for it. The chip's first summary stands for it. */
static int write_metadata(struct lpns_metadata *metadata, struct lpns_spot spot, u32 count,
			  void *buffer __attribute((unused)))
{
	struct upi_sim *sim = container_of(metadata, struct upi_sim, metadata);
	u32 place = spot.unit * metadata->geo->segments << metadata->geo->segment_shift;

	while (count--)
		issue(sim, FLASH_PROGRAM, (struct op){ .place = place });
	return 0;
}

static int flush(struct lpns_metadata *metadata __attribute((unused)),
		 u64 units __attribute((unused)))
{
	return 0;
}

/* Issues an operation for each remaining page. Returns false if a write has to wait. */
static bool cut(struct upi_sim *sim, struct request *request)
{
	struct op op = { .request = request, .volume = request->tenant->volume };

	for (; request->block < request->end; request->block++) {
		u32 count = 1;

		if (request->write &&
		    (lpns_write_must_wait(op.volume) || op.volume->writes_in_flight == MAX_EXTENTS))
			return false;
		op.block = request->block;
		op.place = request->write ? lpns_take_places(&sim->space, op.volume, op.block,
							     &count) :
					    lpns_map_get(&op.volume->map, op.block);
		if (!op.place)
			return false;
		if (request->write)
			lpns_credit_spend(&sim->space, op.volume, op.place, 1, &request->ticket);
		else
			lpns_count_reads(&sim->space, op.volume, op.place, 1);
		issue(sim, request->write ? FLASH_PROGRAM : FLASH_READ, op);
	}
	return true;
}

static void drain_backlog(struct upi_sim *sim, struct upi_tenant *tenant)
{
	while (!list_empty(&tenant->backlog)) {
		struct request *request = list_first_entry(&tenant->backlog, struct request, node);

		if (!cut(sim, request))
			return;
		list_del(&request->node);
		put_request(sim, request);
	}
}

/*
 * Writes the pages that the collector has read, or else reads the valid pages of the victim's next
 * stripe. Returns false if the collector has to wait for space.
 */
static bool collect(struct upi_sim *sim, struct collector *collector)
{
	struct lpns_space *space = &sim->space;
	u32 start = collector->victim << space->geo.segment_shift, count = 1;
	struct op op = {
		.collector = collector,
		.volume = space->volumes[space->segments[collector->victim].volume],
	};

	if (collector->nr) {
		for (; collector->nr; collector->nr--) {
			op.old_place = collector->places[collector->nr - 1];
			op.block = sim->block_at[op.old_place];
			op.place = lpns_take_relocation(space, op.volume, &op.block, &count);
			if (!op.place)
				return false;
			issue(sim, FLASH_PROGRAM, op);
		}
		return true;
	}
	do {
		op.place = start + collector->offset;
		if (lpns_map_get(&op.volume->map, sim->block_at[op.place] % op.volume->blocks) !=
		    op.place || !collector->offset)
			continue;
		collector->places[collector->nr++] = op.place;
		issue(sim, FLASH_READ, op);
	} while (++collector->offset % LPNS_STRIPE_BLOCKS);
	lpns_credit_earn(space, space->segments[collector->victim].unit,
			 LPNS_STRIPE_BLOCKS - collector->nr);
	end_paced(sim, space->segments[collector->victim].unit);
	return true;
}

static void let_go(struct upi_sim *sim, struct collector *collector)
{
	u32 unit = sim->space.segments[collector->victim].unit;

	sim->space.collecting &= ~BIT_ULL(unit);
	sim->space.changed = true;
	lpns_credit_settle(&sim->space, unit);
	end_paced(sim, unit);
	lpns_feed_hungry(&sim->space);
	*collector = (struct collector){
		.victim = LPNS_NO_SEGMENT, .in_flight = collector->in_flight,
	};
}

/* Goes on with the victim, or picks the next one. Returns false if the collector can do nothing. */
static bool collector_step(struct upi_sim *sim, struct collector *collector, bool *may_pick)
{
	struct lpns_space *space = &sim->space;

	if (collector->in_flight)
		return false;
	if (collector->victim != LPNS_NO_SEGMENT) {
		if (collector->nr || collector->offset <= lpns_segment_blocks(space))
			return collect(sim, collector);
		let_go(sim, collector);
		return true;
	}
	if (!*may_pick || (!space->changed && !space->nr_hungry))
		return false;
	collector->victim = lpns_pick_victim(space);
	*may_pick = collector->victim != LPNS_NO_SEGMENT;
	space->changed = *may_pick;
	if (*may_pick)
		space->collecting |= BIT_ULL(space->segments[collector->victim].unit);
	return *may_pick;
}

static void commit(struct upi_sim *sim)
{
	u64 avoid = lpns_latency_units(&sim->space);

	sim->commit_due = false;
	if (!sim->records.nr)
		return;
	if (lpns_records_commit(&sim->records, &sim->metadata, &sim->space, avoid) ||
	    (lpns_rings_used_percent(&sim->metadata, avoid) >= LPNS_CHECKPOINT_PERCENT &&
	     lpns_checkpoint_take(&sim->metadata, &sim->space)))
		errx(EXIT_FAILURE, "the simulated journal has run out of room");
}

/* Writes summaries, commits, and erases empty segments. Nothing waits for any of that. */
static void tidy(struct upi_sim *sim)
{
	struct lpns_space *space = &sim->space;
	u32 shift = space->geo.segment_shift;

	while (!list_empty(&space->closing)) {
		struct lpns_head *head = list_first_entry(&space->closing, struct lpns_head, node);

		issue(sim, FLASH_PROGRAM, (struct op){ .place = head->segment << shift });
		lpns_head_closed(space, head);
	}
	if (sim->timed && !sim->commit_due && sim->records.nr < LPNS_COMMIT_RECORDS / 2 &&
	    !lpns_dying_are_needed(space))
		return;
	commit(sim);
	for (u32 number = lpns_take_dying(space), next; number != LPNS_NO_SEGMENT; number = next) {
		next = space->segments[number].next;
		issue(sim, FLASH_ERASE, (struct op){ .place = number << shift });
		/* The module pins a victim against reuse. Here its collector drops it. */
		for (u32 i = 0; i < LPNS_MAX_COLLECTORS; i++)
			if (number == sim->collectors[i].victim)
				let_go(sim, &sim->collectors[i]);
		lpns_segment_free(space, number);
	}
}

/* Starts everything that can start at the present time. */
static void go_on(struct upi_sim *sim)
{
	bool more = true;

	while (more) {
		bool may_pick = true;

		tidy(sim);
		for (u32 i = 0; i < sim->nr_tenants; i++)
			drain_backlog(sim, &sim->tenants[i]);
		more = false;
		for (u32 i = 0; i < LPNS_MAX_COLLECTORS; i++)
			more |= collector_step(sim, &sim->collectors[i], &may_pick);
	}
}

static void request(struct upi_sim *sim, struct upi_tenant *tenant, bool write, u64 offset_bytes,
		    u32 bytes)
{
	struct request *request = allocate(1, sizeof(*request));

	*request = (struct request){
		.tenant = tenant,
		.write = write,
		.bytes = bytes,
		.block = offset_bytes / sim->flash.page_bytes,
		.end = (offset_bytes + bytes - 1) / sim->flash.page_bytes + 1,
		.pending = 1,
		.arrived_ns = sim->now_ns,
	};
	if (write) {
		list_add_tail(&request->node, &tenant->backlog);
		return;
	}
	cut(sim, request);
	put_request(sim, request);
}

static void make_space(struct upi_sim *sim)
{
	struct lpns_geometry geo = {
		.nr_units = sim->flash.channels * sim->flash.chips_per_channel,
		.segment_shift = sim->flash.block_shift,
		.segments = sim->flash.blocks,
	};
	u32 all = geo.nr_units * geo.segments;
	struct lpns_space *space = &sim->space;
	LIST_HEAD(heads);

	geo.capacity = min(100ULL * all / (100 + sim->spare_percent), all - LPNS_MIN_SPARE + 0ULL);
	geo.area_stripes = lpns_area_stripes_for(geo.nr_units, (u64)all << geo.segment_shift);
	if (lpns_space_init(space, &geo) || lpns_space_make_heads(space, sim->nr_tenants, &heads))
		err(EXIT_FAILURE, "cannot get memory for the chips");
	lpns_space_add_heads(space, &heads);
	sim->block_at = allocate((size_t)all << geo.segment_shift, sizeof(*sim->block_at));
	while (all--)
		lpns_segment_free(space, all);
	space->allocation.settings = sim->settings;
	space->max_run_blocks = 1;
	for (u32 unit = 0; unit < geo.nr_units; unit++)
		INIT_LIST_HEAD(&sim->paced[unit]);

	for (u32 i = 0; i < sim->nr_tenants; i++) {
		struct upi_tenant *tenant = &sim->tenants[i];
		u64 blocks = tenant->locality.size_bytes / sim->flash.page_bytes;

		if (blocks > lpns_space_room_for(space, NULL))
			errx(EXIT_USAGE,
			     "volume %u does not fit: %llu bytes are left; make it smaller, or give --flash more blocks",
			     i + 1, (u64)lpns_space_room_for(space, NULL) * sim->flash.page_bytes);
		tenant->locality.size_bytes = blocks * sim->flash.page_bytes;
		tenant->volume = lpns_volume_make("", blocks, LPNS_BLOCK_SHIFT);
		if (!tenant->volume)
			err(EXIT_FAILURE, "cannot get memory for the volumes");
		tenant->volume->id = i;
		tenant->volume->allocation_set.exponent = tenant->exponent;
		tenant->volume->latency = tenant->latency;
		lpns_space_add(space, tenant->volume);
		INIT_LIST_HEAD(&tenant->backlog);
	}
	lpns_space_lay_out(space);
}

/* Takes the first checkpoint, while operations still take no time. */
static void make_metadata(struct upi_sim *sim)
{
	struct lpns_metadata *metadata = &sim->metadata;

	metadata->write = write_metadata;
	metadata->flush = flush;
	metadata->header = allocate(1, LPNS_STRIPE_BYTES);
	metadata->geo = &sim->space.geo;
	metadata->version = LPNS_FORMAT_VERSION;
	metadata->slots = allocate(BITS_TO_LONGS(lpns_area_blocks(metadata->geo)), sizeof(long));
	metadata->checkpoint.batch = allocate(LPNS_BATCH_BLOCKS, LPNS_BLOCK_BYTES);
	sim->records.blocks = allocate(LPNS_COMMIT_BLOCKS, LPNS_BLOCK_BYTES);
	if (lpns_checkpoint_take(metadata, &sim->space))
		errx(EXIT_FAILURE, "the simulated maps do not fit their area");
}

/*
 * Writes every page in a scattered order, and then half as many again at random, so that the
 * collector is at work when the timing starts.
 */
static void precondition(struct upi_sim *sim, u64 *random)
{
	u32 page_bytes = sim->flash.page_bytes, most = 0;
	/* A prime above any count of pages, so that stepping by it visits each once. */
	const u64 stride = 4294967311;

	for (u32 i = 0; i < sim->nr_tenants; i++)
		most = max(most, sim->tenants[i].volume->blocks);
	for (u64 turn = 0; turn < most * 3ULL / 2; turn++) {
		for (u32 i = 0; i < sim->nr_tenants; i++) {
			u64 blocks = sim->tenants[i].volume->blocks;
			u64 block = turn < blocks ? turn * (stride % blocks) % blocks :
						    random_below(random, blocks);

			if (turn < blocks * 3 / 2)
				request(sim, &sim->tenants[i], true, block * page_bytes,
					page_bytes);
		}
		go_on(sim);
	}
	for (u32 i = 0; i < sim->nr_tenants; i++) {
		struct lpns_volume *volume = sim->tenants[i].volume;

		volume->allocation_set.seen = volume->activity;
		volume->written_blocks = 0;
		volume->moved_blocks = 0;
		volume->spills = 0;
	}
}

/* Draws the tenant's next read or write, and schedules its arrival. */
static void await(struct upi_sim *sim, struct upi_tenant *tenant, bool write)
{
	stream_advance(&tenant->streams[write], &tenant->locality);
	events_add(&sim->events, tenant->streams[write].at_ns, READ_ARRIVES + write, tenant);
}

static void handle(struct upi_sim *sim, struct event event)
{
	struct upi_tenant *tenant = event.subject;
	bool write = event.kind == WRITE_ARRIVES;
	struct op *op = event.subject;

	if (event.kind == FLASH_EVENT) {
		flash_end(&sim->flash, &sim->events, &op->flash, sim->now_ns);
		take_effect(sim, op);
		free(op);
	} else if (event.kind == PERIOD) {
		lpns_space_fade(&sim->space);
		lpns_space_end_period(&sim->space);
		sim->space.changed = true;
		sim->commit_due = true;
		events_add(&sim->events, sim->now_ns + sim->settings.window_ms * NSEC_PER_MSEC,
			   PERIOD, NULL);
	} else {
		request(sim, tenant, write, tenant->streams[write].offset_bytes,
			tenant->streams[write].bytes);
		await(sim, tenant, write);
	}
}

void upi_run(struct upi_sim *sim)
{
	u64 random = sim->seed;

	flash_init(&sim->flash);
	make_space(sim);
	for (u32 i = 0; i < LPNS_MAX_COLLECTORS; i++)
		sim->collectors[i].victim = LPNS_NO_SEGMENT;
	for (u32 i = 0; i < 2 * sim->nr_tenants; i++) {
		sim->tenants[i / 2].streams[i % 2].random = random_next(&random);
		if (sim->tenants[i / 2].streams[i % 2].iops)
			await(sim, &sim->tenants[i / 2], i % 2);
	}
	precondition(sim, &random);
	make_metadata(sim);

	sim->timed = true;
	events_add(&sim->events, 0, PERIOD, NULL);
	while ((sim->now_ns = sim->events.heap[0].at_ns) < sim->length_ns) {
		handle(sim, events_take(&sim->events));
		go_on(sim);
	}
	for (u32 i = 0; i < sim->nr_tenants; i++)
		sim->tenants[i].tally.elapsed_ns = sim->length_ns;
}
