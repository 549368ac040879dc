// SPDX-License-Identifier: GPL-2.0
/*
 * Hands the rows of a trace to its players in the order of time. The file is parsed once, as far as
 * the foremost player has come. A shared trace keeps its rows in a temporary file, the spool, for
 * the players that are behind, because a pipe cannot be read again.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#include "trace.h"
#include "trace_order.h"
#include "trace_reader.h"

/* The spool is written and read this many rows at a time. */
#define BATCH_ROWS	128

/**
 * struct trace - an open trace
 * @options: the file, and how to read it
 * @reader: gives the file's rows
 * @order: the rows that were read ahead
 * @summary: what is known of all rows that were read
 * @nr_taken: how many rows have left @order
 * @first_ns: the file's time for the first of those
 * @last_ns: the file's time for the last of those
 * @spool: the file that holds them, or -1 if the trace is not shared
 */
struct trace {
	struct trace_options options;
	struct reader reader;
	struct order order;
	struct trace_summary summary;
	__u64 nr_taken;
	__u64 first_ns;
	__u64 last_ns;
	int spool;
};

/**
 * struct trace_player - a position in a trace
 * @trace: that trace
 * @nr_fetched: how many rows have been put in @batch since the start
 * @batch: the rows that were fetched last; the current one shrinks as its entries are played
 * @nr: the number of rows in @batch
 * @index: the current row's place in @batch
 * @entry: the entry that was returned last
 */
struct trace_player {
	struct trace *trace;
	__u64 nr_fetched;
	struct row batch[BATCH_ROWS];
	unsigned int nr;
	unsigned int index;
	struct trace_entry entry;
};

struct trace *trace_open(const struct trace_options *options)
{
	struct trace *trace = calloc(1, sizeof(*trace));

	if (!trace)
		err(EXIT_FAILURE, "%s", options->path);
	trace->options = *options;
	trace->spool = -1;
	reader_open(&trace->reader, &trace->options);
	return trace;
}

void trace_close(struct trace *trace)
{
	if (!trace->summary.complete)
		reader_report(&trace->reader);
	if (trace->spool >= 0)
		close(trace->spool);
	order_free(&trace->order);
	reader_close(&trace->reader);
	free(trace);
}

const struct trace_summary *trace_summary(const struct trace *trace)
{
	return &trace->summary;
}

static void read_ahead(struct trace *trace)
{
	struct trace_summary *summary = &trace->summary;
	struct row row;

	while (!summary->complete && trace->order.nr < ORDER_MAX_ROWS) {
		if (!reader_next(&trace->reader, &row)) {
			reader_report(&trace->reader);
			summary->complete = true;
			return;
		}
		if (row.at_ns < trace->last_ns)
			reader_refuse_order(&trace->reader);
		summary->has_writes |= row.write;
		summary->max_bytes = MAX(summary->max_bytes, MIN(row.bytes, TRACE_MAX_BYTES));
		order_add(&trace->order, &row);
	}
}

/* A trace that has been read to its end already is short enough to stay in memory. */
static void make_spool(struct trace *trace)
{
	const char *folder = getenv("TMPDIR") ?: "/var/tmp";
	char name[PATH_MAX];

	if (trace->summary.complete) {
		trace->spool = memfd_create("trace", MFD_CLOEXEC);
	} else {
		snprintf(name, sizeof(name), "%s/lpns-trace.XXXXXX", folder);
		trace->spool = mkstemp(name);
		if (trace->spool >= 0)
			unlink(name);
	}
	if (trace->spool < 0)
		err(EXIT_FAILURE, "%s is played more than once, which needs a temporary file; set TMPDIR to a folder other than %s",
		    trace->options.path, folder);
}

void trace_start(struct trace *trace, bool shared)
{
	read_ahead(trace);
	if (shared)
		make_spool(trace);
}

/* Takes the earliest row that was read ahead, with its time counted from the trace's first. */
static struct row take_row(struct trace *trace)
{
	struct row row = order_take(&trace->order);

	if (!trace->nr_taken)
		trace->first_ns = row.at_ns;
	trace->last_ns = row.at_ns;
	row.at_ns -= trace->first_ns;
	read_ahead(trace);
	if (!trace->order.nr && trace->nr_taken)
		trace->summary.period_ns = row.at_ns + (double)row.at_ns / trace->nr_taken;
	trace->nr_taken++;
	return row;
}

/* Without a spool, rows are taken one by one, so that parsing them causes no long pause. */
static void fetch_new(struct trace_player *player)
{
	struct trace *trace = player->trace;
	unsigned int wanted = trace->spool < 0 ? 1 : BATCH_ROWS;
	ssize_t bytes;

	for (player->nr = 0; player->nr < wanted && trace->order.nr; player->nr++)
		player->batch[player->nr] = take_row(trace);
	bytes = player->nr * sizeof(struct row);
	if (trace->spool >= 0 && write(trace->spool, player->batch, bytes) != bytes)
		errx(EXIT_FAILURE, "%s: its temporary file cannot be written; set TMPDIR to a folder with more room",
		     trace->options.path);
}

static void fetch_spooled(struct trace_player *player)
{
	const struct trace *trace = player->trace;
	ssize_t bytes;

	player->nr = MIN(trace->nr_taken - player->nr_fetched, BATCH_ROWS);
	bytes = player->nr * sizeof(struct row);
	if (pread(trace->spool, player->batch, bytes, player->nr_fetched * sizeof(struct row)) !=
	    bytes)
		err(EXIT_FAILURE, "%s: its temporary file cannot be read", trace->options.path);
}

struct trace_player *trace_player_new(struct trace *trace)
{
	struct trace_player *player = calloc(1, sizeof(*player));

	if (!player)
		err(EXIT_FAILURE, "%s", trace->options.path);
	player->trace = trace;
	return player;
}

const struct trace_entry *trace_player_next(struct trace_player *player)
{
	struct row *row;

	if (player->index == player->nr) {
		if (player->nr_fetched < player->trace->nr_taken)
			fetch_spooled(player);
		else
			fetch_new(player);
		player->nr_fetched += player->nr;
		player->index = 0;
		if (!player->nr)
			return NULL;
	}
	row = &player->batch[player->index];
	player->entry = (struct trace_entry){
		row->at_ns, row->offset_bytes, MIN(row->bytes, TRACE_MAX_BYTES), row->write
	};
	row->offset_bytes += player->entry.bytes;
	row->bytes -= player->entry.bytes;
	player->index += !row->bytes;
	return &player->entry;
}

void trace_player_rewind(struct trace_player *player)
{
	player->nr_fetched = 0;
	player->nr = 0;
	player->index = 0;
}

void trace_player_free(struct trace_player *player)
{
	free(player);
}
