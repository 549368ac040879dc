/* SPDX-License-Identifier: GPL-2.0 */
/* What each sector of a namespace may hold, now and after a power cut. It is kept in a file. */
#ifndef SCRIBE_LEDGER_H
#define SCRIBE_LEDGER_H

#include <linux/types.h>
#include <stdbool.h>

#define SECTOR_BYTES	512

/* What the command with this serial number left. Serial 0 is the zeroes of a new volume. */
struct version {
	__u32 serial;
	bool zero;
};

struct entry {
	struct version acknowledged;
	struct version durable;
	__u32 last_zeroing;		/* serial of the last one sent, even if it failed */
};

struct ledger {
	__u32 nsid;
	__u32 sectors;
	__u32 serial;			/* the serial number of the last command sent */
	__u32 settled;			/* the last serial number before the last recovery */
	struct entry entries[];
};

struct ledger *ledger_open(const char *prefix, __u32 nsid, __u32 sectors);
void ledger_fill(const struct ledger *ledger, __u32 sector, struct version version, void *data);
bool ledger_is_current(const struct ledger *ledger, __u32 sector, const void *data);
void ledger_flushed(struct ledger *ledger);

/* After a power cut: whether @data is allowed. It is then taken as both current and durable. */
bool ledger_recover(struct ledger *ledger, __u32 sector, const void *data);

#endif /* SCRIBE_LEDGER_H */
