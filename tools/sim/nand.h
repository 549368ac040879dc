/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of how long a flash SSD takes. It keeps no data, and time is an argument. lpns-sim and
 * the test module in tests/flash/ are both built from it, so that they agree.
 */
#ifndef SIM_NAND_H
#define SIM_NAND_H

#include <linux/list.h>

#define NAND_MAX_DIES		256
#define NAND_MAX_BUFFER_PAGES	1024

/**
 * struct nand_settings - what kind of SSD it is
 * @dies: how many there are; each does one thing at a time
 * @read_us: the time that a die takes to read up to 16 KiB
 * @program_us: the time that a die takes to program a page
 * @page_kib: the size of such a page
 * @buffer_pages: the pages that the write buffer holds
 * @amplification: the pages programmed for every 100 that the host writes
 * @suspend_us: the time that it takes to suspend a program for a read; 0 if a read has to wait
 * @gc_burst: garbage collection saves up this many programs, and then issues them at once
 * @overhead_us: the time that the controller adds to every command
 * @read_spread: the percentage by which a die's read is shorter or longer than @read_us, at most
 * @finish_us: a program that has no more than this left to do is not suspended
 * @stall_programs: while writes wait for the buffer, no program is suspended, and a read waits for
 *	up to this many; 0 if a full buffer makes no difference to reads
 * @rush_load: the percentage of the dies' time spent on programs above which garbage collection
 *	begins to rush its bursts, so that reads cannot suspend them; 0 if it never does
 */
struct nand_settings {
	u32 dies;
	u32 read_us;
	u32 program_us;
	u32 page_kib;
	u32 buffer_pages;
	u32 amplification;
	u32 suspend_us;
	u32 gc_burst;
	u32 overhead_us;
	u32 read_spread;
	u32 finish_us;
	u32 stall_programs;
	u32 rush_load;
};

struct nand_preset {
	const char *name;
	struct nand_settings settings;
};

enum nand_op { NAND_READ, NAND_WRITE, NAND_FLUSH, NAND_DISCARD };

/**
 * struct nand_command - a command, from its submission until its end is known
 * @node: in the list of writes that wait for the buffer, and then in the caller's list
 * @op: what it does
 * @bytes: its length; of a write, what the buffer has not taken yet
 * @end_ns: when it completes; until that is known, when it was submitted
 */
struct nand_command {
	struct list_head node;
	enum nand_op op;
	u32 bytes;
	u64 end_ns;
};

/**
 * struct nand_die - a die's queue
 * @free_ns: when it will have done all that it was given
 * @reads_done_ns: when it will have done its reads, which is earlier if it suspends programs
 */
struct nand_die {
	u64 free_ns;
	u64 reads_done_ns;
};

/**
 * struct nand - an SSD
 * @settings: what kind it is
 * @dies: its dies
 * @page_free_ns: when each page of the buffer has been programmed, and can be filled again
 * @page: the page of the buffer that is being filled
 * @filled_bytes: how much of that page is filled
 * @accepted_ns: when the buffer last took data
 * @next_die: the die that gets the next program
 * @gc_debt: the programs that garbage collection has saved up, in hundredths
 * @gc_ns: when garbage collection last issued a burst
 * @programmed_ns: the time that the programs issued since then take together
 * @stalled: whether a write has had to wait for the buffer since then
 * @rush_end_ns: when the last burst that was rushed ends
 * @waiting: the writes that wait for room in the buffer, oldest first
 * @random: the state of the generator of random numbers
 * @busy_ns: the time that all dies together have been given work for
 */
struct nand {
	struct nand_settings settings;
	struct nand_die dies[NAND_MAX_DIES];
	u64 page_free_ns[NAND_MAX_BUFFER_PAGES];
	u32 page;
	u32 filled_bytes;
	u64 accepted_ns;
	u32 next_die;
	u32 gc_debt;
	u64 gc_ns;
	u64 programmed_ns;
	bool stalled;
	u64 rush_end_ns;
	struct list_head waiting;
	u64 random;
	u64 busy_ns;
};

/* Returns NULL if there is no preset of that name. */
const struct nand_settings *nand_preset(const char *name);
bool nand_settings_are_valid(const struct nand_settings *settings);
void nand_init(struct nand *nand, const struct nand_settings *settings, u64 seed);

/* Each of these appends to @timed the commands whose end has become known. */
void nand_submit(struct nand *nand, struct nand_command *command, u64 now_ns,
		 struct list_head *timed);
void nand_advance(struct nand *nand, u64 now_ns, struct list_head *timed);

/* Returns when nand_advance() next has something to do, or U64_MAX. */
u64 nand_due_ns(const struct nand *nand);

#endif /* SIM_NAND_H */
