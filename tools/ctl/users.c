// SPDX-License-Identifier: GPL-2.0
/* Finds the host's own users of a block device, in sysfs and /proc. */
#include <fcntl.h>
#include <glob.h>
#include <lpns/qemu_locks.h>
#include <sys/stat.h>
#include <unistd.h>

#include "device.h"
#include "sysfs.h"
#include "users.h"

bool is_in_use(const char *name)
{
	int fd = open(text("/dev/%s", name), O_RDONLY | O_EXCL | O_CLOEXEC);

	if (fd >= 0)
		close(fd);
	return fd < 0 && errno == EBUSY;
}

const char *holders_of(const char *name)
{
	const char *all = join(list_folder(text(BLOCK_DEVICES "%s/holders", name)), " ");

	for (char **entry = list_folder(text(BLOCK_DEVICES "%s", name)); *entry; entry++)
		if (starts_with(*entry, name))
			all = text("%s %s", all, holders_of(*entry));
	return join(split(all, " "), " ");
}

const char *process_name(unsigned long pid)
{
	return text("%s (pid %lu)", read_line(text("/proc/%lu/comm", pid)) ?: "a program", pid);
}

/* A line of fdinfo for a lock ends with its first and last byte. */
static bool has_locked(unsigned long pid, const char *fd, unsigned long byte)
{
	FILE *info = fopen(text("/proc/%lu/fdinfo/%s", pid, fd), "re");
	bool locked = false;
	char line[256];

	while (info && !locked && fgets(line, sizeof(line), info)) {
		char **words = split(line, " \t\n");
		size_t nr = count_words(words);

		locked = nr > 2 && same(words[0], "lock:") && strstr(line, "OFDLCK") &&
			 strtoul(words[nr - 2], NULL, 10) <= byte &&
			 strtoul(words[nr - 1], NULL, 10) >= byte;
	}
	if (info)
		fclose(info);
	return locked;
}

/*
 * A lock belongs to a device node and not to the device. libvirt gives each QEMU a /dev of its own,
 * so the module, which looks at the host's nodes, cannot see that QEMU's locks.
 */
static const char *hidden_qemu_at(const char *name, bool write)
{
	const char *found = NULL;
	struct stat node, file;
	glob_t fds;

	if (stat(text("/dev/%s", name), &node) ||
	    glob("/proc/[0-9]*/fd/*", GLOB_NOSORT, NULL, &fds))
		return NULL;
	for (char **fd = fds.gl_pathv; *fd && !found; fd++) {
		unsigned long pid = strtoul(*fd + strlen("/proc/"), NULL, 10);

		/* A stat() of a file on a dead NFS server would hang, so the path is read first. */
		if (!starts_with(link_target(*fd) ?: "", "/dev/") || stat(*fd, &file) ||
		    !S_ISBLK(file.st_mode) || file.st_rdev != node.st_rdev ||
		    (file.st_dev == node.st_dev && file.st_ino == node.st_ino))
			continue;
		if (has_locked(pid, last_part(*fd), QEMU_WRITES) ||
		    (write && has_locked(pid, last_part(*fd), QEMU_FORBIDS_WRITES)))
			found = process_name(pid);
	}
	globfree(&fds);
	return found;
}

const char *hidden_qemu_on(const char *name, bool write)
{
	const char *found = NULL;

	for (char **layer = stack_of(name); *layer && !found; layer++)
		found = hidden_qemu_at(*layer, write);
	return found;
}
