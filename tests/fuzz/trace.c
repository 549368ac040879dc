// SPDX-License-Identifier: GPL-2.0
/*
 * Block traces in every format, plain and gzip. The reader refuses one by ending the program; here
 * it comes back. A trace that is accepted must play in the order of time, and twice alike.
 */
#include <err.h>
#include <setjmp.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../../tools/lib/trace.h"
#include "../../tools/lib/trace_format.h"
#include "input.h"

/* One short row can stand for 4,096 entries, so only this many are played. */
#define MAX_ENTRIES	10000

static jmp_buf refused;

void errx(int status, const char *format, ...)
{
	longjmp(refused, 1);
}

void warnx(const char *format, ...)
{
}

/* Returns a checksum of the entries. */
static u64 play(struct trace *trace, struct trace_player *player)
{
	const struct trace_summary *summary = trace_summary(trace);
	const struct trace_entry *entry;
	u64 sum = 0, last_ns = 0;

	for (int i = 0; i < MAX_ENTRIES && (entry = trace_player_next(player)); i++) {
		assert(entry->bytes && entry->bytes <= summary->max_bytes);
		assert(summary->max_bytes <= TRACE_MAX_BYTES);
		assert(!entry->write || summary->has_writes);
		assert(i ? entry->at_ns >= last_ns : !entry->at_ns);
		last_ns = entry->at_ns;
		sum = 31 * sum + entry->at_ns + entry->offset_bytes + entry->bytes + entry->write;
	}
	return sum;
}

static void try(const struct trace_options *options)
{
	struct trace *trace = trace_open(options);
	struct trace_player *player = trace_player_new(trace);

	if (!setjmp(refused)) {
		u64 sum;

		trace_start(trace, true);
		sum = play(trace, player);
		trace_player_rewind(player);
		assert(play(trace, player) == sum);
	}
	trace_player_free(player);
	trace_close(trace);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	static const char * const names[] = {
		"mqsim", "msr", "spc", "alibaba", "tencent", "fio", "blkparse", "blkparse-d"
	};
	struct trace_options options = {};
	int file = memfd_create("input", 0);
	char path[32];

	assert(write(file, data, bytes) == bytes);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", file);
	options.path = path;
	/* The length chooses the options, so that the seeds are plain traces. */
	if (bytes % 4 == 1)
		options.format = trace_format_named(names[bytes / 4 % ARRAY_SIZE(names)]);
	if (bytes % 5 == 1)
		options.disk = "0";
	try(&options);
	close(file);
	return 0;
}
