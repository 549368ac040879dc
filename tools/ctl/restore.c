// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl namespace restore" overwrites the disk of a guest that is off with a raw image. */
#include <fcntl.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "backup.h"

#define SECTOR_BYTES	512

/* Returns why the image may not be meant for the leased disk, as the end of a sentence; or NULL. */
static const char *doubt_about(const struct backup_file *file, const struct lease *lease)
{
	const struct origin *theirs = file->record ? &file->record->origin : NULL;
	const struct origin *ours = &lease->origin;

	if (!theirs)
		return file->unusable ? text("has no usable record: %s", file->unusable) :
					"has no record of whose backup it is";
	if (!same(theirs->user, ours->user))
		return text("has the data of %s, and this disk is for %s", theirs->user,
			    ours->user);
	if (theirs->nsid != ours->nsid && !same(theirs->disk, ours->disk))
		return text("is the backup of namespace %u", theirs->nsid);
	/* All of a guest's disks from a profile have the same namespace ID. */
	if (lease->owner && same(theirs->user, text("guest %s", lease->owner)) &&
	    !same(theirs->disk, ours->disk))
		return text("is the backup of another disk of %s", theirs->user);
	if (!matches_record(file))
		return "has been changed since its backup, or was copied without its times";
	if (theirs->block_bytes != ours->block_bytes)
		return text("is from a disk with blocks of %u bytes, so a guest may not find its partitions in blocks of %u",
			    theirs->block_bytes, ours->block_bytes);
	return NULL;
}

static bool check_image(const struct backup_file *file, const struct lease *lease, bool force)
{
	const char *doubt = doubt_about(file, lease);

	if (!file->status.st_size || file->status.st_size % SECTOR_BYTES)
		return failure("%s is not a raw image, whose size is a multiple of %d bytes",
			       file->path, SECTOR_BYTES);
	/* A guest may have put anything at the start of its own disk. */
	if (!file->record && is_qcow(file->fd))
		return failure("%s is a qcow2 image; make a raw one of it with \"qemu-img convert\"",
			       file->path);
	return force || !doubt ||
	       failure("%s %s; to overwrite %s with it all the same, add --force", file->path,
		       doubt, shown_name(lease->ns));
}

/* @guest is to get the leased disk. If it has one already, that may be the one that was meant. */
static bool has_no_other_disk(const struct lease *lease, const char *guest)
{
	const char *pool = lease->controller->pool;
	const struct object *profile =
		find_object(PROFILE, text("%s/%s", pool, profile_of(lease->controller)));

	for (const struct profile_disk *disk = disks_of(profile); disk; disk = disk->next) {
		const struct object *ns;

		if (!same(disk->owner, guest))
			continue;
		ns = namespace_on(pool, disk->backing);
		if (ns)
			return failure("guest %s already has a disk, %s on %s; restore to that, or add --force to give the guest %s as well",
				       guest, shown_name(ns), disk->backing, shown_name(lease->ns));
		return failure("guest %s already has a disk, %s, which no controller has now; give that up with \"lpnsctl profile wipe\", or add --force to give the guest %s as well",
			       guest, disk->backing, shown_name(lease->ns));
	}
	return true;
}

/*
 * Under a profile with owners, the disk stays its owner's unless the operator names @guest. This
 * puts the one that it is to have in @owner.
 */
static bool choose_owner(struct lease *lease, const char *guest, bool force, uuid_t owner)
{
	const char *wipe = get(lease->controller, "profile/wipe");

	if (same(wipe, "close"))
		return failure("%s is scratch space, which its profile wipes before a guest starts; restore to another disk",
			       shown_name(lease->ns));
	if (!same(wipe, "owner"))
		return !guest ||
		       failure("only a profile with wipe=owner has owners; leave --owner out");
	if (guest && lease->owner && !same(guest, lease->owner) && !force)
		return failure("%s is the disk of guest %s, who may lose its data to this restore; name an unused controller, or add --force",
			       shown_name(lease->ns), lease->owner);
	if (guest && !lease->owner && !force && !has_no_other_disk(lease, guest))
		return false;
	guest = guest ?: lease->owner;
	if (!guest)
		return failure("%s is no guest's disk yet; say whose it is to be with --owner",
			       shown_name(lease->ns));
	lease->origin.user = text("guest %s", guest);
	uuid_parse(guest, owner);
	return true;
}

/* What would spoil a guest's writes, such as a snapshot's pending merge, would spoil these too. */
static bool prepare_as_for_a_guest(const struct object *ns)
{
	const struct object *controller = controller_of(ns);
	struct request request = { .words = (char *[]){ text("%s", controller->name), NULL } };

	if (user_of(controller))
		return failure("namespace %s is in use by %s; stop its guest first", shown_name(ns),
			       process_name(user_of(controller)));
	if (!prepare_controller(&request))
		return false;
	keep_changes();
	end_turn();
	return true;
}

/* Reads the @bytes at @offset into @buffer, with zeroes past the image's end. */
static bool read_image(const struct backup_file *file, char *buffer, off_t offset, size_t bytes)
{
	size_t wanted = min_t(off_t, bytes, file->status.st_size - offset);

	memset(buffer + wanted, 0, bytes - wanted);
	for (size_t done = 0; done < wanted;) {
		ssize_t got = pread(file->fd, buffer + done, wanted - done, offset + done);

		if (got <= 0) {
			end_progress();
			return failure("cannot read %s: %s", file->path,
				       got ? strerror(errno) : "it has become shorter");
		}
		done += got;
	}
	posix_fadvise(file->fd, offset, wanted, POSIX_FADV_DONTNEED);
	return true;
}

static bool is_hole(const struct backup_file *file, off_t offset, size_t bytes)
{
	off_t data;

	if (offset >= file->status.st_size)
		return true;
	data = lseek(file->fd, offset, SEEK_DATA);
	return data < 0 ? errno == ENXIO : data >= offset + (off_t)bytes;
}

static bool copy_image(const struct backup_file *file, const struct lease *lease, u64 disk_bytes)
{
	char *buffer = allocate(LPNS_BACKUP_DATA_BYTES);
	struct lpns_restore_write_args write;

	for (u64 offset = 0; offset < disk_bytes; offset += write.bytes) {
		write.bytes = min_t(u64, disk_bytes - offset, LPNS_BACKUP_DATA_BYTES);
		write.data = is_hole(file, offset, write.bytes) ? 0 : (unsigned long)buffer;
		show_progress("Restoring", offset, disk_bytes - offset);
		if ((write.data && !read_image(file, buffer, offset, write.bytes)) ||
		    !ask_module(lease, LPNS_RESTORE_WRITE, &write))
			return false;
	}
	end_progress();
	if (!is_unchanged(file))
		return failure("something has written to %s meanwhile", file->path);
	return ask_module(lease, LPNS_RESTORE_FINISH, NULL);
}

bool restore_namespace(const struct request *request)
{
	const struct object *ns = find_object(NAMESPACE, request->words[0]);
	struct lpns_restore_start_args start = {};
	struct backup_file file;
	struct lease lease;

	if (!open_backup_file(&file, request->words[1]))
		return false;
	if (file.fd < 0)
		return failure("%s: %s", file.path, strerror(ENOENT));
	if (!prepare_as_for_a_guest(ns) || !take_lease(&lease, ns) ||
	    !choose_owner(&lease, request->owner, request->force, start.owner) ||
	    !check_image(&file, &lease, request->force))
		return false;

	start.bytes = file.status.st_size;
	if (!ask_module(&lease, LPNS_RESTORE_START, &start))
		return false;
	if (!copy_image(&file, &lease, start.bytes))
		return failure("the disk is half copied, and takes no guest's I/O until a restore has succeeded");
	if (start.bytes > (u64)file.status.st_size)
		warnx("the disk is %s larger than the image, and has zeroes there",
		      rounded(BYTES, start.bytes - file.status.st_size));
	return true;
}
