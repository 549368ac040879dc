// SPDX-License-Identifier: GPL-2.0
/*
 * QEMU does not open its disks exclusively. It announces its use of one with shared locks on single
 * bytes of the file or device node: byte 100 + n says that it does the n-th kind of access, and
 * byte 200 + n that nobody else may. Each user first takes its own locks, and then looks for those
 * of others that contradict them. lpns does the same, so that the second user is refused whichever
 * of the two comes first.
 *
 * A lock lasts only as long as its open file. lpnsctl ends at once, and a namespace that is made
 * through sysfs has no process at all, so only the module can hold these. Without them a QEMU would
 * open a disk that an lpns guest is writing to, and neither would be told.
 */
#include <linux/fs.h>
#include <linux/namei.h>
#include <linux/slab.h>
#include <lpns/qemu_locks.h>

#include "claim.h"

/**
 * struct lpns_image_lock - the locks of lpns on one file
 * @node: links the structure into the list of all
 * @file: owns the locks, as an open file description
 * @holders: how many callers of lpns_image_lock_get() have the structure
 * @users: how many of those have taken the locks
 * @writers: how many of those write
 */
struct lpns_image_lock {
	struct list_head node;
	struct file *file;
	unsigned int holders;
	unsigned int users;
	unsigned int writers;
};

static DEFINE_MUTEX(locks_mutex);	/* guards the list and its entries */
static LIST_HEAD(locks);

static void image_describe(struct file_lock *request, struct file *file, int type, loff_t byte)
{
	locks_init_lock(request);
	lpns_flc(request, owner) = file;
	lpns_flc(request, file) = file;
	lpns_flc(request, pid) = current->tgid;
	lpns_flc(request, flags) = FL_POSIX | FL_OFDLCK;
	lpns_flc(request, type) = type;
	request->fl_start = byte;
	request->fl_end = byte;
}

/* A file system that has no locks cannot have QEMU's either, so only two errors count. */
static int set_byte(struct file *file, int type, loff_t byte)
{
	struct file_lock request;
	int err;

	image_describe(&request, file, type, byte);
	err = vfs_lock_file(file, F_SETLK, &request, NULL);
	locks_release_private(&request);
	return err == -EAGAIN ? -EBUSY : err == -ENOMEM ? err : 0;
}

/* Returns -EBUSY, and sets @other, if somebody else has locked @byte. */
static int test_byte(struct file *file, loff_t byte, pid_t *other)
{
	struct file_lock request;
	bool locked;

	image_describe(&request, file, F_WRLCK, byte);
	locked = !vfs_test_lock(file, &request) && lpns_flc(&request, type) != F_UNLCK;
	if (locked)
		*other = lpns_flc(&request, pid);
	locks_release_private(&request);
	return locked ? -EBUSY : 0;
}

/*
 * A device node is opened as a path only. That is enough for locks, and it does not keep the
 * operator from removing a device that has ceased to be part of a stack.
 */
static struct file *open_for_locks(const char *path)
{
	struct file *file = filp_open(path, O_PATH, 0);

	if (IS_ERR(file) || !S_ISREG(file_inode(file)->i_mode))
		return file;
	fput(file);
	return filp_open(path, O_RDONLY | O_LARGEFILE, 0);
}

static struct lpns_image_lock *find_or_add(struct file *file)
{
	struct lpns_image_lock *lock;

	list_for_each_entry(lock, &locks, node)
		if (file_inode(lock->file) == file_inode(file))
			return lock;
	lock = kzalloc(sizeof(*lock), GFP_KERNEL);
	if (!lock)
		return ERR_PTR(-ENOMEM);
	lock->file = get_file(file);
	list_add(&lock->node, &locks);
	return lock;
}

static void image_leave(struct lpns_image_lock *lock, bool write)
{
	if (write && !--lock->writers)
		set_byte(lock->file, F_UNLCK, QEMU_WRITES);
	if (--lock->users)
		return;
	set_byte(lock->file, F_UNLCK, QEMU_READS);
	set_byte(lock->file, F_UNLCK, QEMU_FORBIDS_WRITES);
}

static int image_enter(struct lpns_image_lock *lock, bool write, pid_t *other)
{
	struct file *file = lock->file;
	int err;

	lock->users++;
	lock->writers += write;
	err = set_byte(file, F_RDLCK, QEMU_READS) ?: set_byte(file, F_RDLCK, QEMU_FORBIDS_WRITES);
	if (!err && write)
		err = set_byte(file, F_RDLCK, QEMU_WRITES) ?:
		      test_byte(file, QEMU_FORBIDS_WRITES, other);
	if (err != -ENOMEM)
		err = test_byte(file, QEMU_WRITES, other) ?:
		      test_byte(file, QEMU_FORBIDS_READS, other) ?: err;
	if (err)
		image_leave(lock, write);
	return err;
}

struct lpns_image_lock *lpns_image_lock_get(const char *path)
{
	struct file *file = open_for_locks(path);
	struct lpns_image_lock *lock;

	if (IS_ERR(file))
		return ERR_CAST(file);
	mutex_lock(&locks_mutex);
	lock = find_or_add(file);
	if (!IS_ERR(lock))
		lock->holders++;
	mutex_unlock(&locks_mutex);
	fput(file);
	return lock;
}

void lpns_image_lock_put(struct lpns_image_lock *lock)
{
	mutex_lock(&locks_mutex);
	if (!--lock->holders) {
		fput(lock->file);
		list_del(&lock->node);
		kfree(lock);
	}
	mutex_unlock(&locks_mutex);
}

int lpns_image_lock(struct lpns_image_lock *lock, bool write, pid_t *other)
{
	int err;

	mutex_lock(&locks_mutex);
	err = image_enter(lock, write, other);
	mutex_unlock(&locks_mutex);
	return err;
}

void lpns_image_unlock(struct lpns_image_lock *lock, bool write)
{
	mutex_lock(&locks_mutex);
	image_leave(lock, write);
	mutex_unlock(&locks_mutex);
}
