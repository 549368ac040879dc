// SPDX-License-Identifier: GPL-2.0
/*
 * The lock on the set-up is a file, which also lists the steps that undo the present command. A
 * child process waits for the command to end, by whatever signal, and carries out those that are
 * left. If the child is killed too, the next command does that before anything else.
 */
#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "mapper.h"
#include "state.h"
#include "sysfs.h"

#define LOCK	RUN_FOLDER "/lock"

static int lock = -1, lifeline = -1;
static pid_t watcher;

bool has_turn(void)
{
	return lock >= 0;
}

void to_undo(const char *object, const char *path, const char *value)
{
	const char *line = text("%s\t%s\t%s\n", object, path, value);

	if (has_turn() && write(lock, line, strlen(line)) != (ssize_t)strlen(line))
		err(EXIT_FAILURE, "cannot write to " LOCK);
}

static void cut_steps_to(off_t bytes)
{
	if (has_turn() && ftruncate(lock, bytes))
		err(EXIT_FAILURE, "cannot write to " LOCK);
}

void keep_changes(void)
{
	cut_steps_to(0);
}

/* A guest may have found a new controller meanwhile. It keeps that, and the disks on it. */
static bool would_rob_a_guest(const char *path)
{
	const char *file = last_part(path);
	const char *user = read_line(text("%.*suser_pid", (int)(file - path), path));

	return starts_with(file, "remove") && user && !same(user, "0");
}

static void undo_step(char *step)
{
	const char *object = strsep(&step, "\t"), *path = strsep(&step, "\t");
	int fd;

	if (!step || !exists(object) || would_rob_a_guest(path))
		return;
	if (same(path, UNDO_MAPPING)) {
		mapper_remove(step);
		return;
	}
	if (same(path, UNDO_FOLDER)) {
		rmdir(step);
		return;
	}
	fd = open(path, O_WRONLY | O_TRUNC | O_CLOEXEC);
	dprintf(fd, "%s\n", step);
	fsync(fd);
	close(fd);
}

void undo_changes(void)
{
	off_t bytes = has_turn() ? lseek(lock, 0, SEEK_END) : 0;
	char *steps = allocate(bytes + 1), *end;

	if (!bytes || pread(lock, steps, bytes, 0) != bytes)
		return;
	while ((end = strrchr(steps, '\n'))) {
		char *step;

		*end = '\0';
		step = strrchr(steps, '\n') ? strrchr(steps, '\n') + 1 : steps;
		undo_step(step);
		cut_steps_to(step - steps);
	}
}

/* The child has the lock too, so the next command waits for it. It holds up no reader of output. */
static void watch(int command_alive)
{
	int nothing = open("/dev/null", O_RDWR);
	sigset_t all;

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, NULL);
	setsid();
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		dup2(nothing, fd);
	if (!read(command_alive, &(char){ 0 }, 1))
		undo_changes();
	_exit(EXIT_SUCCESS);
}

void end_turn(void)
{
	if (!has_turn())
		return;
	close(lifeline);
	waitpid(watcher, NULL, 0);
	close(lock);
	lock = -1;
}

/* Whoever may not open the lock may not change anything either, and will be told so. */
void take_turn(void)
{
	int ends[2];

	if (has_turn())
		return;
	mkdir(RUN_FOLDER, 0755);
	lock = open(LOCK, O_RDWR | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
	if (!has_turn())
		return;
	if (flock(lock, LOCK_EX) || pipe2(ends, O_CLOEXEC))
		err(EXIT_FAILURE, "cannot lock " LOCK);
	undo_changes();
	watcher = fork();
	if (watcher < 0)
		err(EXIT_FAILURE, "fork");
	if (!watcher) {
		close(ends[1]);
		watch(ends[0]);
	}
	close(ends[0]);
	lifeline = ends[1];
	atexit(end_turn);
}
