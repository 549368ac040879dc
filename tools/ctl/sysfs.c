// SPDX-License-Identifier: GPL-2.0
/*
 * Reads and writes sysfs files. A refused write returns only an errno, so the module's reason is
 * fetched from the kernel's log and printed with advice.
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

#define LOG_PREFIX	";lpns: "

/*
 * What to do next, chosen by a phrase in the module's message. Each phrase must stay in step with
 * the module's wording; if several match, the last one wins.
 */
static const struct {
	const char *cause;
	const char *advice;
} advices[] = {
	{ "is mounted", "\"lsblk\" shows which" },
	{ "already assigned",
	  "see who has it with \"lpnsctl namespace list\" or \"namespace find\"" },
	{ "a controller's namespace",
	  "see which with \"lpnsctl namespace list\", and remove that" },
	{ "were made from them", "\"lpnsctl profile list\" counts them" },
	{ "still has controllers", "see them with \"lpnsctl controller list\", and remove them" },
	{ "not on the pool's SSD", "use a controller in that SSD's own pool" },
	{ "does not exist", "\"lsblk\" lists the block devices" },
	{ "is not a UPI unit", "make units with \"lpnsctl upi format\"" },
	{ "no UPI units", "assemble them with \"lpnsctl upi assemble\"" },
	{ "is missing:", "\"lpnsctl upi show\" tells which unit a device is" },
	{ "no volume", "see the volumes with \"lpnsctl volume list\"" },
	{ "while a guest has", "stop the guest first" },
	{ "already has pool", "see it with \"lpnsctl pool list\"" },
};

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

/*
 * Returns the first message from lpns in @log, or NULL. The module logs why it refuses a write, and
 * @log is /dev/kmsg, which the caller moved to its end just before writing.
 */
static const char *logged_cause(int log)
{
	const char *cause = NULL;
	char record[2048];
	ssize_t bytes;

	while ((bytes = read(log, record, sizeof(record) - 1)) > 0) {
		const char *message;

		record[bytes] = '\0';
		message = strstr(record, LOG_PREFIX);
		if (message && !cause) {
			message += strlen(LOG_PREFIX);
			cause = text("%.*s", (int)strcspn(message, "\n"), message);
		}
	}
	return cause;
}

static void explain(const char *path, const char *value, int error, const char *cause)
{
	const char *advice = cause ? NULL : "\"dmesg\" may say more";

	for (size_t i = 0; cause && i < ARRAY_SIZE(advices); i++)
		advice = strstr(cause, advices[i].cause) ? advices[i].advice : advice;
	if (error == EUSERS) {
		cause = "a pool has at most 256 controllers, besides those of its profiles";
		advice = "remove one first";
	}
	if (error == EACCES || (error == EPERM && !cause))
		advice = "run lpnsctl as root";
	warnx("%s%s%s",
	      cause ?: text("cannot write \"%s\" to %s: %s", value, path, strerror(error)),
	      advice ? "; " : "", advice ?: "");
}

bool write_line(const char *path, const char *value)
{
	int log = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC), fd, error = 0;
	const char *line = text("%s\n", value);

	lseek(log, 0, SEEK_END);
	fd = open(path, O_WRONLY | O_CLOEXEC);
	if (fd < 0 || write(fd, line, strlen(line)) < 0)
		error = errno;
	if (error)
		explain(path, value, error, fd < 0 ? NULL : logged_cause(log));
	close(fd);
	close(log);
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
