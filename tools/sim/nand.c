// SPDX-License-Identifier: GPL-2.0
/*
 * A read goes to a die at random, and waits for what that die was given before. A write completes
 * as soon as the buffer has taken it. Each full page of the buffer is then programmed, and so are
 * the pages that garbage collection moves on its account. Those programs go round the dies, where
 * they hold up reads long after the write has completed.
 */
#include <linux/kernel.h>
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/string.h>

#include "nand.h"

#define NS_PER_US	1000ULL
#define READ_BYTES	(16 << 10)
/* A discard keeps a die as busy as a read does, for each of these. */
#define DISCARD_BYTES	(1 << 20)

/* Documentation/reference/lpns-sim.1.rst says which drive each is fitted to, and how well. */
static const struct nand_preset presets[] = {
	{ "small", {
		.dies = 8, .read_us = 320, .program_us = 2800, .page_kib = 32, .buffer_pages = 8,
		.amplification = 300, .gc_burst = 1, .overhead_us = 10,
	} },
	{ "p3700", {
		.dies = 36, .read_us = 78, .program_us = 1100, .page_kib = 32, .buffer_pages = 72,
		.amplification = 150, .suspend_us = 40, .gc_burst = 1, .overhead_us = 15,
	} },
	{ "p4500", {
		.dies = 32, .read_us = 65, .program_us = 1680, .page_kib = 32, .buffer_pages = 64,
		.amplification = 400, .gc_burst = 1, .overhead_us = 20,
	} },
	{ "reflex", {
		.dies = 64, .read_us = 70, .program_us = 1400, .page_kib = 16, .buffer_pages = 256,
		.amplification = 200, .gc_burst = 128, .overhead_us = 10,
	} },
	{ "pm9a3", {
		.dies = 32, .read_us = 55, .program_us = 640, .page_kib = 16, .buffer_pages = 256,
		.amplification = 261, .suspend_us = 15, .gc_burst = 1, .overhead_us = 10,
		.read_spread = 30, .finish_us = 300, .stall_programs = 3,
	} },
	{ "p5520", {
		.dies = 32, .read_us = 55, .program_us = 560, .page_kib = 16, .buffer_pages = 256,
		.amplification = 191, .suspend_us = 20, .gc_burst = 1, .overhead_us = 10,
		.read_spread = 30, .finish_us = 360, .stall_programs = 2,
	} },
	{ "pe8110", {
		.dies = 32, .read_us = 50, .program_us = 620, .page_kib = 16, .buffer_pages = 256,
		.amplification = 260, .suspend_us = 20, .gc_burst = 1, .overhead_us = 10,
		.read_spread = 30, .finish_us = 370, .stall_programs = 15,
	} },
	{ "7450", {
		.dies = 32, .read_us = 45, .program_us = 640, .page_kib = 16, .buffer_pages = 256,
		.amplification = 293, .suspend_us = 15, .gc_burst = 224, .overhead_us = 10,
		.read_spread = 30, .finish_us = 390, .rush_load = 70,
	} },
};

const struct nand_settings *nand_preset(const char *name)
{
	unsigned int i;

	for (i = 0; i < ARRAY_SIZE(presets); i++)
		if (!strcmp(presets[i].name, name))
			return &presets[i].settings;
	return NULL;
}

bool nand_settings_are_valid(const struct nand_settings *settings)
{
	return settings->dies && settings->dies <= NAND_MAX_DIES && settings->read_us &&
	       settings->program_us && settings->page_kib && settings->page_kib <= 1024 &&
	       settings->buffer_pages && settings->buffer_pages <= NAND_MAX_BUFFER_PAGES &&
	       settings->amplification >= 100 && settings->amplification <= 10000 &&
	       settings->gc_burst && settings->gc_burst <= 10000 &&
	       settings->read_spread <= 100 && settings->stall_programs <= 10000 &&
	       settings->rush_load < 100;
}

void nand_init(struct nand *nand, const struct nand_settings *settings, u64 seed)
{
	memset(nand, 0, sizeof(*nand));
	nand->settings = *settings;
	nand->random = seed;
	INIT_LIST_HEAD(&nand->waiting);
}

/* Knuth's linear congruential generator, of which the high bits are good. */
static u32 random_below(struct nand *nand, u32 limit)
{
	nand->random = nand->random * 6364136223846793005ULL + 1442695040888963407ULL;
	return (nand->random >> 32) * limit >> 32;
}

/* The pages of a cell that holds several bits take different numbers of steps to sense. */
static u64 read_ns(struct nand *nand)
{
	u32 spread = nand->settings.read_spread * 10;
	u64 thousandths = 1000;

	if (spread)
		thousandths += random_below(nand, 2 * spread + 1);
	return nand->settings.read_us * (thousandths - spread);
}

/*
 * Returns how long a read waits for a die that has @backlog_ns of programs to do, and no other
 * read. The wait ends with a program, so 0 means that the read suspends one.
 */
static u64 program_wait_ns(struct nand *nand, u64 backlog_ns, u64 now_ns)
{
	const struct nand_settings *settings = &nand->settings;
	u64 program_ns = settings->program_us * NS_PER_US;
	u64 left_ns = backlog_ns - div64_u64(backlog_ns - 1, program_ns) * program_ns;

	if (now_ns < nand->rush_end_ns)
		return backlog_ns;
	if (settings->stall_programs && !list_empty(&nand->waiting)) {
		left_ns += random_below(nand, settings->stall_programs) * program_ns;
		return min(left_ns, backlog_ns);
	}
	return left_ns <= settings->finish_us * NS_PER_US ? left_ns : 0;
}

static u64 read_die(struct nand *nand, struct nand_die *die, u64 now_ns)
{
	u64 busy_ns = read_ns(nand);
	u64 start_ns = max(die->free_ns, now_ns);

	if (nand->settings.suspend_us && die->free_ns > max(die->reads_done_ns, now_ns)) {
		start_ns = max(die->reads_done_ns, now_ns);
		if (die->reads_done_ns <= now_ns) {
			start_ns += program_wait_ns(nand, die->free_ns - now_ns, now_ns);
			if (start_ns == now_ns)
				busy_ns += nand->settings.suspend_us * NS_PER_US;
		}
	}
	die->reads_done_ns = start_ns + busy_ns;
	die->free_ns = max(die->free_ns, now_ns) + busy_ns;
	nand->busy_ns += busy_ns;
	return die->reads_done_ns;
}

/* A long read is striped over neighbouring dies. */
static u64 read_dies(struct nand *nand, u32 count, u64 now_ns)
{
	u32 die = random_below(nand, nand->settings.dies);
	u64 end_ns = now_ns;

	for (; count; count--, die = (die + 1) % nand->settings.dies)
		end_ns = max(end_ns, read_die(nand, &nand->dies[die], now_ns));
	return end_ns;
}

static u64 program(struct nand *nand, u64 now_ns)
{
	struct nand_die *die = &nand->dies[nand->next_die];

	nand->next_die = (nand->next_die + 1) % nand->settings.dies;
	nand->busy_ns += nand->settings.program_us * NS_PER_US;
	nand->programmed_ns += nand->settings.program_us * NS_PER_US;
	die->free_ns = max(die->free_ns, now_ns) + nand->settings.program_us * NS_PER_US;
	return die->free_ns;
}

/*
 * Garbage collection that is short of idle time rushes some bursts, and from halfway between
 * rush_load and a full load it rushes them all. It has no need to while the buffer holds the host
 * back.
 */
static bool must_rush(struct nand *nand, u64 now_ns)
{
	u64 available_ns = (now_ns - nand->gc_ns) * nand->settings.dies;
	u32 from = nand->settings.rush_load * 10;

	if (!from || nand->stalled)
		return false;
	return div64_u64(nand->programmed_ns * 1000, available_ns + 1) >
	       from + random_below(nand, (1000 - from) / 2);
}

static void collect_garbage(struct nand *nand, u64 now_ns)
{
	u64 end_ns = now_ns;

	for (; nand->gc_debt >= 100; nand->gc_debt -= 100)
		end_ns = max(end_ns, program(nand, now_ns));
	if (must_rush(nand, now_ns))
		nand->rush_end_ns = end_ns;
	nand->gc_ns = now_ns;
	nand->programmed_ns = 0;
	nand->stalled = false;
}

static void program_page(struct nand *nand, u64 now_ns)
{
	nand->page_free_ns[nand->page] = program(nand, now_ns);
	nand->page = (nand->page + 1) % nand->settings.buffer_pages;
	nand->filled_bytes = 0;

	nand->gc_debt += nand->settings.amplification - 100;
	if (nand->gc_debt >= nand->settings.gc_burst * 100)
		collect_garbage(nand, now_ns);
}

static u64 all_programmed_ns(const struct nand *nand, u64 now_ns)
{
	u32 page;

	for (page = 0; page < nand->settings.buffer_pages; page++)
		now_ns = max(now_ns, nand->page_free_ns[page]);
	return now_ns;
}

static void set_end(struct nand *nand, struct nand_command *command, u64 end_ns,
		    struct list_head *timed)
{
	command->end_ns = end_ns + nand->settings.overhead_us * NS_PER_US;
	list_add_tail(&command->node, timed);
}

u64 nand_due_ns(const struct nand *nand)
{
	return list_empty(&nand->waiting) ? U64_MAX : nand->page_free_ns[nand->page];
}

/* A caller that comes late changes nothing: each write is taken when there was room for it. */
void nand_advance(struct nand *nand, u64 now_ns, struct list_head *timed)
{
	u32 page_bytes = nand->settings.page_kib << 10;

	while (nand_due_ns(nand) <= now_ns) {
		struct nand_command *write = list_first_entry(&nand->waiting, typeof(*write), node);
		u32 bytes = min(write->bytes, page_bytes - nand->filled_bytes);

		nand->accepted_ns = max(nand->accepted_ns, max(write->end_ns, nand_due_ns(nand)));
		if (nand->accepted_ns > write->end_ns)
			nand->stalled = true;
		write->bytes -= bytes;
		nand->filled_bytes += bytes;
		if (nand->filled_bytes == page_bytes)
			program_page(nand, nand->accepted_ns);
		if (!write->bytes) {
			list_del(&write->node);
			set_end(nand, write, nand->accepted_ns, timed);
		}
	}
}

void nand_submit(struct nand *nand, struct nand_command *command, u64 now_ns,
		 struct list_head *timed)
{
	nand_advance(nand, now_ns, timed);
	switch (command->op) {
	case NAND_READ:
		set_end(nand, command,
			read_dies(nand, DIV_ROUND_UP(command->bytes, READ_BYTES), now_ns), timed);
		break;
	case NAND_DISCARD:
		set_end(nand, command,
			read_dies(nand, DIV_ROUND_UP(command->bytes, DISCARD_BYTES), now_ns),
			timed);
		break;
	case NAND_FLUSH:
		set_end(nand, command, all_programmed_ns(nand, now_ns), timed);
		break;
	case NAND_WRITE:
		command->end_ns = now_ns;
		list_add_tail(&command->node, &nand->waiting);
		nand_advance(nand, now_ns, timed);
		break;
	}
}
