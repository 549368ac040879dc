// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl namespace backup" copies a disk, as it is at one instant, to a sparse raw image.
 *
 * The image is never written in place. A draft beside it starts empty or, if the module knows what
 * has changed since the image was taken, as a clone of that. It gets the module's extents, and
 * takes the image's name once it is whole and durable. The draft has a fixed name and is locked, so
 * two backups cannot write one image, and each clears away what a killed one has left.
 */
#include <fcntl.h>
#include <libgen.h>
#include <linux/fs.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "backup.h"
#include "units.h"

#define DRAFT_SUFFIX	".lpns-draft"
#define BLOCK_BYTES	LPNS_BACKUP_BLOCK_BYTES
#define CLONE_BYTES	(64 << 20)
#define MAKE_HOLE	(FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)

/**
 * struct backup - the state of one backup
 * @lease: the hold on the disk
 * @old: the image that is being replaced, if there is one
 * @follows: @old is an unchanged backup of the same disk, with the same user's data
 * @draft: the new image
 * @modified_ns: its time of modification, once it is whole
 * @holes_from: the draft has no data from this offset on
 * @start: what the module has said at the start
 * @read: what it has said last
 * @done_bytes: how much it has handed over
 * @read_bytes: how much of that it had to read
 */
struct backup {
	struct lease lease;
	struct backup_file old;
	bool follows;
	struct draft draft;
	u64 modified_ns;
	u64 holes_from;
	struct lpns_backup_start_args start;
	struct lpns_backup_read_args read;
	u64 done_bytes;
	u64 read_bytes;
};

static const int ending_signals[] = { SIGHUP, SIGINT, SIGTERM };
static const char *draft_path;

static void remove_draft_and_end(int number)
{
	unlink(draft_path);
	signal(number, SIG_DFL);
	raise(number);
}

/* A signal that is being ignored, as under nohup, stays so. */
static void handle_ending_signals(void (*handler)(int))
{
	for (size_t i = 0; i < ARRAY_SIZE(ending_signals); i++)
		if (signal(ending_signals[i], handler) == SIG_IGN)
			signal(ending_signals[i], SIG_IGN);
}

/* Returns whether @fd is locked now, and is the file at @path. */
static bool lock_draft(int fd, const char *path)
{
	struct stat opened, named;

	return !flock(fd, LOCK_EX | LOCK_NB) && !fstat(fd, &opened) && !lstat(path, &named) &&
	       opened.st_dev == named.st_dev && opened.st_ino == named.st_ino;
}

/* A draft that is there already is never reused, since somebody else may be able to read it. */
static bool open_draft(struct draft *draft, const char *image)
{
	int flags = O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC, left;

	draft->path = image;
	draft->temporary = text("%s" DRAFT_SUFFIX, image);
	left = open(draft->temporary, flags);
	if (left >= 0 && lock_draft(left, draft->temporary))
		unlink(draft->temporary);
	close(left);
	errno = 0;
	draft->fd = open(draft->temporary, flags | O_CREAT | O_EXCL, 0600);
	if (draft->fd >= 0 && lock_draft(draft->fd, draft->temporary)) {
		draft_path = draft->temporary;
		handle_ending_signals(remove_draft_and_end);
		return true;
	}
	if (draft->fd < 0 ? errno != EEXIST || left < 0 : errno == ENOLCK)
		return failure("cannot create and lock %s: %s", draft->temporary, strerror(errno));
	return failure("another backup is writing %s; wait for it to end", image);
}

static bool writing_fails(const struct backup *backup)
{
	end_progress();
	return failure("cannot write the new image of %s: %s", backup->old.path, strerror(errno));
}

/* A disk that was added through sysfs has not been checked against the ledger. */
static bool has_own_data(const struct lease *lease)
{
	const char *backing = get(lease->ns, "backing") ?: "", *pool = lease->ns->pool, *other;

	if (profile_of(lease->controller) || user_of(lease->controller) ||
	    !last_user(identity_of_backing(pool, backing)))
		return true;
	other = earlier_user(pool, backing, lease->origin.user);
	return !other ||
	       failure("namespace %s is on %s, which has the data of %s; remove the namespace, and if that disk is meant, create it again with --keep",
		       shown_name(lease->ns), backing, other);
}

/* Only this disk's own backup is replaced without --force. */
static bool may_replace(struct backup *backup, bool force)
{
	const struct origin *ours = &backup->lease.origin;
	const struct backup_file *old = &backup->old;
	const struct origin *theirs = old->record ? &old->record->origin : NULL;
	bool own = theirs && same(theirs->disk, ours->disk) && same(theirs->user, ours->user);

	backup->follows = old->fd >= 0 && own && matches_record(old);
	if (force || backup->follows || (old->fd < 0 && !old->unusable))
		return true;
	if (old->unusable)
		return failure("%s; name another file, or add --force to replace it",
			       old->unusable);
	if (!theirs)
		return failure("%s exists, and has no record of being a backup; name another file, or add --force to replace it",
			       old->path);
	if (own)
		return failure("%s has been changed since its backup; name another file, or add --force to replace it",
			       old->path);
	return failure("%s is the backup of another disk, namespace %u of %s; name another file, or add --force to replace it",
		       old->path, theirs->nsid, theirs->user);
}

static bool start_backup(struct backup *backup, bool force)
{
	const struct backup_file *old = &backup->old;
	bool wanted = backup->follows && !force;
	bool intact = wanted && same(old->record->stamp, stamp_of(&old->status));

	if (intact)
		uuid_parse(old->record->id ?: "", backup->start.base);
	if (!ask_module(&backup->lease, LPNS_BACKUP_START, &backup->start))
		return false;
	if (wanted && !intact)
		warnx("%s has been copied, moved or touched since its backup, so all of the disk is copied",
		      old->path);
	else if (wanted && !backup->start.incremental)
		warnx("lpns has not seen every write since the last backup to %s, so all of the disk is copied",
		      old->path);
	return true;
}

/* Without reflinks, the old image's data is copied. A file server may do that by itself. */
static bool clone_old_image(struct backup *backup)
{
	off_t size = backup->old.status.st_size, from = 0, to;
	int old = backup->old.fd;

	backup->holes_from = size;
	if (!ioctl(backup->draft.fd, FICLONE, old))
		return true;
	while ((from = lseek(old, from, SEEK_DATA)) >= 0) {
		off_t hole = lseek(old, from, SEEK_HOLE);

		to = from;
		if (hole < 0 || copy_file_range(old, &from, backup->draft.fd, &to,
						min_t(off_t, hole - from, CLONE_BYTES), 0) <= 0)
			return false;
		show_progress("Cloning the image", from, size - min(from, size));
	}
	end_progress();
	return errno == ENXIO;
}

static bool prepare_draft(struct backup *backup)
{
	if ((backup->start.incremental && !clone_old_image(backup)) ||
	    ftruncate(backup->draft.fd, backup->lease.origin.bytes))
		return writing_fails(backup);
	return !backup->start.incremental || is_unchanged(&backup->old) ||
	       failure("something is writing to %s; stop that, and try again", backup->old.path);
}

/* Where the file system cannot make a hole, zeroes are written. */
static bool put_zeroes(struct backup *backup, u64 offset, u64 bytes)
{
	static const char zeroes[64 << 10];
	u64 end = min(offset + bytes, backup->holes_from);

	if (offset >= end || !fallocate(backup->draft.fd, MAKE_HOLE, offset, end - offset))
		return true;
	if (errno != EOPNOTSUPP)
		return false;
	for (; offset < end; offset += sizeof(zeroes))
		if (!write_at(backup->draft.fd, zeroes, min_t(u64, end - offset, sizeof(zeroes)),
			      offset))
			return false;
	return true;
}

/* Stores @bytes of @data at @offset, with a hole for each run of blocks that are zero. */
static bool put_data(struct backup *backup, const char *data, u64 offset, u32 bytes)
{
	for (u32 start = 0, end; start < bytes; start = end) {
		bool zero = is_zero(data + start, min(bytes - start, BLOCK_BYTES));

		end = min(start + BLOCK_BYTES, bytes);
		while (end < bytes && is_zero(data + end, min(bytes - end, BLOCK_BYTES)) == zero)
			end = min(end + BLOCK_BYTES, bytes);
		if (zero ? !put_zeroes(backup, offset + start, end - start) :
			   !write_at(backup->draft.fd, data + start, end - start, offset + start))
			return false;
		if (!zero)
			backup->holes_from = max(backup->holes_from, offset + end);
	}
	return true;
}

static bool copy_disk(struct backup *backup)
{
	struct lpns_backup_extent *extents = allocate(LPNS_BACKUP_EXTENTS * sizeof(*extents));
	char *buffer = allocate(LPNS_BACKUP_DATA_BYTES);
	struct lpns_backup_read_args *read = &backup->read;

	read->data = (unsigned long)buffer;
	read->extents = (unsigned long)extents;
	while (!read->done) {
		const char *data = buffer;

		if (!ask_module(&backup->lease, LPNS_BACKUP_READ, read))
			return false;
		for (const struct lpns_backup_extent *extent = extents;
		     extent < extents + read->nr_extents; extent++) {
			if (extent->zero ? !put_zeroes(backup, extent->offset, extent->bytes) :
					   !put_data(backup, data, extent->offset, extent->bytes))
				return writing_fails(backup);
			backup->done_bytes += extent->bytes;
			if (extent->zero)
				continue;
			backup->read_bytes += extent->bytes;
			data += DIV_ROUND_UP(extent->bytes, BLOCK_BYTES) * BLOCK_BYTES;
		}
		show_progress("Backing up", backup->done_bytes, read->left_bytes);
	}
	end_progress();
	return true;
}

/*
 * The image gets the instant for its time of modification. That is in the past, so a later write
 * changes it even if the file system's clock is coarse.
 */
static bool seal_draft(struct backup *backup)
{
	struct timespec instant = { backup->read.instant_ns / NSEC_PER_SEC,
				    backup->read.instant_ns % NSEC_PER_SEC };
	int fd = backup->draft.fd;
	struct stat status;

	if (fsync(fd) || futimens(fd, (struct timespec[]){ instant, instant }) || fsync(fd) ||
	    fstat(fd, &status))
		return writing_fails(backup);
	backup->modified_ns = modified_ns_of(&status);
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	return true;
}

static bool sync_folder_of(const char *path)
{
	int folder = open(dirname(text("%s", path)), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	return !fsync(folder) && !close(folder);
}

/*
 * The image and its record cannot be replaced in one step. So the record is first made true of both
 * the old image and the new one. If those are of different disks, it has to go.
 */
static bool prepare_record(struct backup *backup)
{
	struct backup_record record = { backup->lease.origin, backup->modified_ns };
	const char *path = backup->old.path;

	if (backup->follows) {
		record = *backup->old.record;
		record.origin.bytes = backup->old.status.st_size;
		record.modified_ns = modified_ns_of(&backup->old.status);
		record.next_modified_ns = backup->modified_ns;
	}
	if (backup->follows || backup->old.fd < 0)
		return write_backup_record(path, &record);
	return ((!unlink(text("%s" RECORD_SUFFIX, path)) || errno == ENOENT) &&
		sync_folder_of(path)) || writing_fails(backup);
}

/* The second descriptor keeps the lock until the program ends. */
static bool store_image(struct backup *backup)
{
	struct backup_record record = {
		.origin = backup->lease.origin,
		.modified_ns = backup->modified_ns,
		.id = uuid_text(backup->start.id),
	};
	int fd = dup(backup->draft.fd);
	struct stat status;

	if (!draft_finish(&backup->draft))
		return false;
	record.stamp = fstat(fd, &status) ? "unknown" : stamp_of(&status);
	if (!write_backup_record(backup->old.path, &record))
		return failure("%s is a whole backup, but the next one will copy all of the disk",
			       backup->old.path);
	return ask_module(&backup->lease, LPNS_BACKUP_KEEP, NULL);
}

static void report_backup(const struct backup *backup, bool json)
{
	time_t instant = backup->read.instant_ns / NSEC_PER_SEC;
	json_object *report = json ? json_object_new_object() : NULL;
	u64 pause_ns = backup->read.pause_ns;
	char when[64];

	if (!json) {
		strftime(when, sizeof(when), "%F %T %Z", localtime(&instant));
		printf("%s has the %s of %s as of %s; %s read%s.\n", backup->old.path,
		       rounded(BYTES, backup->lease.origin.bytes), shown_name(backup->lease.ns),
		       when, rounded(BYTES, backup->read_bytes), pause_ns ?
		       text(", and the guest paused for %s", rounded(NANOSECONDS, pause_ns)) : "");
		return;
	}
	json_add_text(report, "file", backup->old.path);
	json_add_text(report, "namespace", backup->lease.ns->name);
	json_object_object_add(report, "incremental",
			       json_object_new_boolean(backup->start.incremental));
	json_add_count(report, "size_bytes", backup->lease.origin.bytes);
	json_add_count(report, "read_bytes", backup->read_bytes);
	json_add_count(report, "instant_ns", backup->read.instant_ns);
	json_add_count(report, "pause_ns", pause_ns);
	json_finish(report);
}

bool back_up_namespace(const struct request *request)
{
	const struct object *ns = find_object(NAMESPACE, request->words[0]);
	const char *path = resolve(request->words[1]) ?: request->words[1];
	struct backup *backup = allocate(sizeof(*backup));
	struct stat status;
	bool copied;

	if (!*path || (!stat(path, &status) && !S_ISREG(status.st_mode)))
		return failure("\"%s\" is not a plain file; name a file for the image", path);
	if (link_target(path))
		return failure("%s is a symbolic link to %s, which does not exist; name the image itself",
			       path, link_target(path));
	if (!take_lease(&backup->lease, ns) || !has_own_data(&backup->lease) ||
	    !open_draft(&backup->draft, path))
		return false;
	copied = open_backup_file(&backup->old, path) && may_replace(backup, request->force) &&
		 start_backup(backup, request->force) && prepare_draft(backup) &&
		 copy_disk(backup) && seal_draft(backup) && prepare_record(backup);
	/* Once the draft's name is free, it may be another backup's. */
	handle_ending_signals(SIG_DFL);
	if (!copied) {
		unlink(backup->draft.temporary);
		return false;
	}
	if (!store_image(backup))
		return false;
	report_backup(backup, request->json);
	return true;
}
