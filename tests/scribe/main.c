// SPDX-License-Identifier: GPL-2.0
/*
 * lpns-scribe <UUID> <ledger prefix> <seed> <rounds> [<history>]
 * lpns-scribe --image <history> <image> <bytes of the history>
 *
 * A tenant that knows what its namespaces must hold. It checks all of them against the ledgers
 * of its last run, and then sends rounds of random commands of every kind and alignment, which
 * run concurrently but do not overlap. It stops at the first that fails, as at a power cut.
 * SIGTERM stops it after the present round.
 *
 * It can append its changes to a history, against which the second form checks a backup.
 *
 * Exit status: 0 after all rounds, 3 after a failed command, and 1 for wrong data.
 */
#include <err.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "../../tools/driver/ctrl.h"
#include "../../tools/lib/random.h"
#include "history.h"
#include "ledger.h"

#define EXIT_CUT	3
#define MAX_NAMESPACES	4
#define DEPTH		12
#define MAX_SECTORS	256
#define PAGE_SECTORS	(PAGE_BYTES / SECTOR_BYTES)
#define FUA		(1U << 30)

struct command {
	__u8 opcode;
	bool fua;
	struct ledger *ledger;
	__u32 block_sectors;
	__u32 sector;
	__u32 sectors;
	struct version version;
	__u32 skew;		/* where the data starts in its buffer */
};

static struct ctrl ctrl;
static struct sq sq;
static struct cq cq;
static struct dma buffers[DEPTH], lists[DEPTH];
static struct command commands[DEPTH];
static struct command namespaces[MAX_NAMESPACES];	/* only the first four fields */
static unsigned int nr_namespaces;
static __u64 state;
static sig_atomic_t stopping;

static void *data_of(const struct command *command, __u32 sector)
{
	return buffers[command - commands].ptr + command->skew +
	       (sector - command->sector) * SECTOR_BYTES;
}

static bool changes_data(const struct command *command)
{
	return command->opcode == nvme_cmd_write || command->version.zero;
}

static void send(struct command *command)
{
	struct sqe sqe = io_command(command->opcode, command->ledger->nsid,
				    command->sector / command->block_sectors,
				    command->sectors / command->block_sectors);
	size_t bytes = command->sectors * SECTOR_BYTES;
	struct ledger *ledger = command->ledger;

	command->version.serial = ++ledger->serial;
	for (__u32 sector = command->sector; sector < command->sector + command->sectors;
	     sector++) {
		if (command->version.zero)
			ledger->entries[sector].last_zeroing = ledger->serial;
		else
			ledger_fill(ledger, sector, command->opcode == nvme_cmd_compare ?
				    ledger->entries[sector].acknowledged : command->version,
				    data_of(command, sector));
	}
	if (command->opcode == nvme_cmd_dsm) {
		*(struct nvme_dsm_range *)data_of(command, command->sector) =
			(struct nvme_dsm_range){ .nlb = sqe.cdw12 + 1, .slba = sqe.cdw10 };
		sqe = (struct sqe){ .opcode = nvme_cmd_dsm,
				    .nsid = sqe.nsid,
				    .cdw11 = NVME_DSMGMT_AD };
		bytes = sizeof(struct nvme_dsm_range);
	}
	sqe.cid = command - commands;
	sqe.cdw12 |= command->fua ? FUA : 0;
	if (bytes)
		sqe_set_prps(&sqe, buffers[sqe.cid].iova + command->skew, bytes, &lists[sqe.cid]);
	sq_push(&sq, &sqe);
}

static void judge(const struct command *command, bool recovering)
{
	struct ledger *ledger = command->ledger;

	if (command->opcode == nvme_cmd_flush)
		ledger_flushed(ledger);
	for (__u32 sector = command->sector; sector < command->sector + command->sectors;
	     sector++) {
		struct entry *entry = &ledger->entries[sector];

		if (changes_data(command))
			entry->acknowledged = command->version;
		if (changes_data(command) && command->fua)
			entry->durable = command->version;
		if (command->opcode == nvme_cmd_read &&
		    !(recovering ? ledger_recover(ledger, sector, data_of(command, sector)) :
				   ledger_is_current(ledger, sector, data_of(command, sector))))
			errx(EXIT_FAILURE, "sector %u of namespace %u starts %#llx; %#x is durable, and %#x acknowledged",
			     sector, ledger->nsid, *(__u64 *)data_of(command, sector),
			     entry->durable.serial, entry->acknowledged.serial);
	}
}

static void run(unsigned int nr, bool recovering)
{
	__u16 failure = 0;
	struct cqe cqe;

	for (unsigned int i = 0; i < nr; i++)
		send(&commands[i]);
	for (const struct command *command = commands; command < commands + nr; command++)
		if (changes_data(command) && command->ledger->nsid == 1)
			history_add(command->sector, command->sectors, command->version);
	history_end_round();
	sq_ring(&sq);
	while (nr--) {
		if (!cq_wait(&cq, &cqe, COMMAND_TIMEOUT_MS))
			errx(EXIT_FAILURE, "a command timed out");
		if (cqe_status(&cqe) == (NVME_SCT_MEDIA << 8 | NVME_SC_COMPARE_FAILED))
			errx(EXIT_FAILURE, "a compare at sector %u failed",
			     commands[cqe.cid].sector);
		if (!cqe_status(&cqe))
			judge(&commands[cqe.cid], recovering);
		failure = failure ?: cqe_status(&cqe);
	}
	if (failure)
		errx(recovering ? EXIT_FAILURE : EXIT_CUT, "a command failed with status %#x",
		     failure);
}

static void recover(const struct command *ns)
{
	for (__u32 sector = 0, nr; sector < ns->ledger->sectors; run(nr, true)) {
		for (nr = 0; nr < DEPTH && sector < ns->ledger->sectors; nr++) {
			commands[nr] = *ns;
			commands[nr].opcode = nvme_cmd_read;
			commands[nr].sector = sector;
			commands[nr].sectors = MIN(MAX_SECTORS, ns->ledger->sectors - sector);
			sector += commands[nr].sectors;
		}
	}
	ns->ledger->settled = ns->ledger->serial;
}

static __u32 below(__u32 bound)
{
	return random_below(&state, bound);
}

/* Half of them start where the one before ends, and so may share a block with it. */
static void draw(struct command *command, const struct command *previous)
{
	static const __u8 opcodes[32] = {
		[0 ... 22] = nvme_cmd_write,
		[23 ... 27] = nvme_cmd_read,
		[28 ... 29] = nvme_cmd_compare,
		[30] = nvme_cmd_write_zeroes,
		[31] = nvme_cmd_dsm,
	};
	__u32 grain, all;

	*command = namespaces[below(nr_namespaces)];
	command->opcode = opcodes[below(sizeof(opcodes))];
	command->version.zero = command->opcode == nvme_cmd_write_zeroes ||
				command->opcode == nvme_cmd_dsm;
	command->fua = command->opcode != nvme_cmd_dsm && !below(24);
	command->skew = below(4) ? 0 : below(2) ? SECTOR_BYTES : 4;
	all = command->ledger->sectors;
	grain = command->opcode == nvme_cmd_dsm || below(3) ? PAGE_SECTORS : command->block_sectors;
	command->sectors = grain * (1 + below(below(8) ? 4 : MAX_SECTORS / grain));
	command->sector = previous && below(2) ? previous->sector + previous->sectors : below(all);
	command->sector = MIN(roundup(command->sector, grain), all - command->sectors);
}

static bool overlaps(const struct command *command)
{
	for (const struct command *other = commands; other < command; other++)
		if (other->ledger == command->ledger &&
		    other->sector < command->sector + command->sectors &&
		    command->sector < other->sector + other->sectors)
			return true;
	return false;
}

static void round_of_commands(void)
{
	for (unsigned int nr = 0; nr < DEPTH; nr += !overlaps(&commands[nr]))
		draw(&commands[nr], nr ? &commands[nr - 1] : NULL);
	run(DEPTH, false);
	if (!below(4)) {
		commands[0] = namespaces[below(nr_namespaces)];
		commands[0].opcode = nvme_cmd_flush;
		run(1, false);
	}
}

static void stop(int number)
{
	stopping = number;
}

int main(int argc, char **argv)
{
	if (argc == 5 && !strcmp(argv[1], "--image"))
		return !history_has_image(argv[2], argv[3], strtoull(argv[4], NULL, 10));
	if (argc != 5 && argc != 6)
		errx(2, "usage: <controller UUID> <ledger prefix> <seed> <rounds> [<history>]");
	if (argv[5])
		history_open(argv[5]);
	signal(SIGTERM, stop);
	state = strtoull(argv[3], NULL, 10);
	ctrl_open(&ctrl, argv[1]);
	ctrl_enable(&ctrl, 32);
	ctrl_create_cq(&ctrl, &cq, 1, 64, NO_VECTOR);
	ctrl_create_sq(&ctrl, &sq, 1, 64, 1);
	for (int i = 0; i < DEPTH; i++) {
		buffers[i] = dma_alloc(&ctrl.vdev, MAX_SECTORS * SECTOR_BYTES + PAGE_BYTES);
		lists[i] = dma_alloc(&ctrl.vdev, PAGE_BYTES);
	}
	for (struct ns ns; nr_namespaces < MAX_NAMESPACES &&
	     (ns = ctrl_namespace(&ctrl, nr_namespaces + 1)).blocks; nr_namespaces++) {
		struct command *own = &namespaces[nr_namespaces];

		own->block_sectors = ns.block_bytes / SECTOR_BYTES;
		own->ledger = ledger_open(argv[2], ns.nsid, ns.blocks * own->block_sectors);
		recover(own);
	}
	puts("recovered");
	fflush(stdout);
	for (__u64 rounds = strtoull(argv[4], NULL, 10); rounds && !stopping; rounds--)
		round_of_commands();
	return EXIT_SUCCESS;
}
