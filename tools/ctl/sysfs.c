// SPDX-License-Identifier: GPL-2.0
/*
 * Reads and writes sysfs files. A refused write returns only an errno, so the module's reason is
 * read from the file that it has for that.
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <sys/wait.h>
#include <sys/file.h>
#include <unistd.h>

#include "sysfs.h"

#define REFUSAL	"/sys/bus/mdev/drivers/lpns/refusal"

const char *read_line(const char *path)
{
	char line[4096] = "";
	FILE *file = fopen(path, "re");
	bool got = file && (fgets(line, sizeof(line), file) || !ferror(file));

	if (file)
		fclose(file);
	return got ? text("%.*s", (int)strcspn(line, "\n"), line) : NULL;
}

bool exists(const char *path)
{
	return !access(path, F_OK);
}

char **list_folder(const char *path)
{
	struct dirent **entries = NULL;
	int nr = max(scandir(path, &entries, NULL, versionsort), 0);
	char **names = allocate((nr + 1) * sizeof(*names)), **next = names;

	for (int i = 0; i < nr; i++) {
		if (entries[i]->d_name[0] != '.')
			*next++ = text("%s", entries[i]->d_name);
		free(entries[i]);
	}
	free(entries);
	return names;
}

const char *resolve(const char *path)
{
	char resolved[PATH_MAX];

	return realpath(path, resolved) ? text("%s", resolved) : NULL;
}

const char *link_target(const char *path)
{
	char target[PATH_MAX];
	int length = readlink(path, target, sizeof(target));

	return length < 0 ? NULL : text("%.*s", length, target);
}

static void explain(const char *path, const char *value, int error)
{
	const char *cause = read_line(REFUSAL);

	if (error == EUSERS)
		warnx("a pool has at most 256 controllers, besides those of its profiles; remove one first");
	else if (cause && *cause)
		warnx("%s", cause);
	else
		warnx("cannot write \"%s\" to %s: %s; %s", value, path, strerror(error),
		      error == EACCES || error == EPERM ? "run lpnsctl as root" :
							  "\"dmesg\" may say more");
}

/* The first read makes the module forget any refusal that an earlier write has left unread. */
bool write_line(const char *path, const char *value)
{
	const char *line = text("%s\n", value);
	int fd, error = 0;

	read_line(REFUSAL);
	fd = open(path, O_WRONLY | O_CLOEXEC);
	if (fd < 0 || write(fd, line, strlen(line)) < 0)
		error = errno;
	if (error)
		explain(path, value, error);
	close(fd);
	return !error;
}

const char *read_file(const char *path, size_t most, size_t *bytes)
{
	FILE *file = fopen(path, "re");
	char *data = allocate(most + 2);
	int error;

	if (!file)
		return NULL;
	*bytes = fread(data, 1, most + 1, file);
	error = ferror(file) ? errno : *bytes > most ? EFBIG : 0;
	fclose(file);
	errno = error;
	return error ? NULL : data;
}

/* The descriptor stays open on purpose. */
void lock_file(const char *path)
{
	flock(open(path, O_RDONLY | O_CLOEXEC), LOCK_EX);
}

const char *output_of(char * const *arguments)
{
	posix_spawn_file_actions_t actions;
	const char *output = "";
	int ends[2], status = 1;
	char piece[4096];
	ssize_t bytes;
	pid_t child;
	bool started;

	if (pipe2(ends, O_CLOEXEC))
		return NULL;
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	started = !posix_spawnp(&child, *arguments, &actions, NULL, arguments, environ);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	while ((bytes = read(ends[0], piece, sizeof(piece))) > 0)
		output = text("%s%.*s", output, (int)bytes, piece);
	close(ends[0]);
	if (started)
		waitpid(child, &status, 0);
	return status ? NULL : output;
}

bool load_module(void)
{
	if (!exists(POOLS))
		output_of(split("modprobe lpns", " "));
	if (exists(POOLS))
		return true;
	warnx("lpns.ko is not loaded, and modprobe could not load it; as root, run \"lpnsctl doctor\"");
	return false;
}
