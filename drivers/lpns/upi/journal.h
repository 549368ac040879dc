/* SPDX-License-Identifier: GPL-2.0 */
/* The journal records each change to a map, so that the maps can be restored after a crash. */
#ifndef LPNS_UPI_JOURNAL_H
#define LPNS_UPI_JOURNAL_H

#include "store.h"

/* These may sleep. */
int lpns_journal_init(struct lpns_journal *journal);
int lpns_journal_start(struct lpns_store *store);
int lpns_journal_checkpoint(struct lpns_store *store);
void lpns_journal_stop(struct lpns_store *store);
void lpns_journal_exit(struct lpns_store *store);

/* These need the store's lock. Check for room, change the map and record that in one hold of it. */
bool lpns_journal_has_room(const struct lpns_journal *journal, u32 records);
void lpns_journal_record(struct lpns_store *store, const struct lpns_volume *volume, u32 block,
			 u32 place, u32 count);
u64 lpns_journal_want_commit(struct lpns_store *store);

#endif /* LPNS_UPI_JOURNAL_H */
