// SPDX-License-Identifier: GPL-2.0
/* Makes the data that lpns-scribe writes, and judges what it reads against the ledger. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "ledger.h"

struct ledger *ledger_open(const char *prefix, __u32 nsid, __u32 sectors)
{
	size_t bytes = sizeof(struct ledger) + sectors * sizeof(struct entry);
	struct ledger *ledger;
	char path[256];
	int fd;

	snprintf(path, sizeof(path), "%s.%u", prefix, nsid);
	fd = open(path, O_RDWR | O_CREAT, 0600);
	ledger = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (ledger == MAP_FAILED || ftruncate(fd, bytes))
		err(EXIT_FAILURE, "%s", path);
	ledger->nsid = nsid;
	ledger->sectors = sectors;
	return ledger;
}

/* The first word tells the serial number, the sector and the namespace; the rest follow from it. */
void ledger_fill(const struct ledger *ledger, __u32 sector, struct version version, void *data)
{
	__u64 first = version.serial | (__u64)sector << 32 | (__u64)ledger->nsid << 59,
	      *word = data;

	for (size_t i = 0; i < SECTOR_BYTES / sizeof(*word); i++)
		word[i] = version.zero || !version.serial ? 0 : first * (2 * i + 1);
}

static bool holds(const struct ledger *ledger, __u32 sector, struct version version,
		  const void *data)
{
	__u64 wanted[SECTOR_BYTES / sizeof(__u64)];

	ledger_fill(ledger, sector, version, wanted);
	return !memcmp(data, wanted, SECTOR_BYTES);
}

bool ledger_is_current(const struct ledger *ledger, __u32 sector, const void *data)
{
	return holds(ledger, sector, ledger->entries[sector].acknowledged, data);
}

void ledger_flushed(struct ledger *ledger)
{
	for (struct entry *entry = ledger->entries; entry < ledger->entries + ledger->sectors;
	     entry++)
		entry->durable = entry->acknowledged;
}

/* What an earlier power cut lost must stay lost. */
bool ledger_recover(struct ledger *ledger, __u32 sector, const void *data)
{
	struct entry *entry = &ledger->entries[sector];
	struct version found = { .serial = *(const __u32 *)data };

	if (!found.serial)
		found = (struct version){ entry->last_zeroing, true };
	if (holds(ledger, sector, entry->durable, data))
		found = entry->durable;
	else if (found.serial <= entry->durable.serial || found.serial <= ledger->settled ||
		 !holds(ledger, sector, found, data))
		return false;
	entry->acknowledged = found;
	entry->durable = found;
	return true;
}
