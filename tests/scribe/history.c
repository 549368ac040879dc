// SPDX-License-Identifier: GPL-2.0
/*
 * A round is sent only when the one before has ended. So at any instant the disk has all rounds up
 * to some round, any part of that one, and nothing of a later one.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#include "history.h"

/* The sectors have the data of the command @serial, or zeroes for 0. No @sectors end a round. */
struct change {
	__u32 sector;
	__u32 sectors;
	__u32 serial;
};

static FILE *history;

void history_open(const char *path)
{
	history = fopen(path, "a");
	if (!history)
		err(EXIT_FAILURE, "%s", path);
}

void history_add(__u32 sector, __u32 sectors, struct version version)
{
	struct change change = { sector, sectors, version.zero ? 0 : version.serial };

	if (history && fwrite(&change, sizeof(change), 1, history) != 1)
		err(EXIT_FAILURE, "the history");
}

void history_end_round(void)
{
	history_add(0, 0, (struct version){});
	if (history && fflush(history))
		err(EXIT_FAILURE, "the history");
}

static const void *map_file(const char *path, size_t *bytes)
{
	int fd = open(path, O_RDONLY);
	void *data;

	*bytes = lseek(fd, 0, SEEK_END);
	data = mmap(NULL, *bytes, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fd, 0);
	if (data == MAP_FAILED)
		err(EXIT_FAILURE, "%s", path);
	return data;
}

/* Returns the serial number of each sector's data, having checked all of that data. */
static __u32 *serials_in(const char *image, size_t *sectors)
{
	const char *data = map_file(image, sectors);
	__u64 wanted[SECTOR_BYTES / sizeof(__u64)];
	__u32 *serials;

	*sectors /= SECTOR_BYTES;
	serials = calloc(*sectors, sizeof(*serials));
	for (__u32 sector = 0; sector < *sectors; sector++, data += SECTOR_BYTES) {
		serials[sector] = *(const __u32 *)data;
		ledger_fill(&(struct ledger){ .nsid = 1 }, sector,
			    (struct version){ .serial = serials[sector] }, wanted);
		if (memcmp(data, wanted, SECTOR_BYTES))
			errx(EXIT_FAILURE, "sector %u of %s was never written so", sector, image);
	}
	return serials;
}

bool history_has_image(const char *path, const char *image, size_t least_bytes)
{
	size_t bytes, sectors, wrong = 0, spoilt = 0, fewest = -1;
	const struct change *changes = map_file(path, &bytes);
	__u32 *found = serials_in(image, &sectors), *disk = calloc(sectors, sizeof(*disk));

	for (size_t sector = 0; sector < sectors; sector++)
		wrong += !!found[sector];
	/* What a round has spoilt counts only from the next, since it may not have been done. */
	for (size_t i = 0; i < bytes / sizeof(*changes); i++) {
		const struct change *change = &changes[i];

		if (change->sector + change->sectors > sectors)
			errx(EXIT_FAILURE, "%s is smaller than the disk", image);
		for (__u32 at = change->sector; at < change->sector + change->sectors; at++) {
			wrong -= disk[at] != found[at] && change->serial == found[at];
			spoilt += disk[at] == found[at] && change->serial != found[at];
			disk[at] = change->serial;
		}
		if (change->sectors)
			continue;
		if ((i + 1) * sizeof(*changes) >= least_bytes)
			fewest = MIN(fewest, wrong);
		wrong += spoilt;
		spoilt = 0;
	}
	if (fewest)
		warnx("%s differs from the disk at every instant, in %zu sectors or more", image,
		      fewest);
	return !fewest;
}
