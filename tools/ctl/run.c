// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl run" runs a job in a cgroup of its own, whose io.max follows what the pools can spare.
 *
 * There are three processes. The command itself waits for the job, and passes signals on to it. A
 * keeper follows the pools, and removes the cgroup once that is empty and its dirty pages are
 * written. The keeper has a session of its own and blocks all signals, so that no way of ending the
 * command leaves a job under a limit that has stopped moving. It holds a lock on the cgroup's
 * folder, by which a later command can tell that a keeper has been killed.
 */
#include <fcntl.h>
#include <limits.h>
#include <mntent.h>
#include <poll.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cgroup.h"
#include "command.h"

/* The exit statuses of env(1) and the shell. */
#define EXIT_NOT_STARTED	125
#define EXIT_CANNOT_EXECUTE	126
#define EXIT_NOT_FOUND		127
#define EXIT_SIGNAL		128

static const int forwarded_signals[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2 };

/* The job's cgroup. It is not from text(), because the keeper calls forget_all(). */
static char job_folder[PATH_MAX];

/* Returns a descriptor that holds the lock on @folder, or -1. */
static int lock_folder(const char *folder, int flags)
{
	int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd >= 0 && !flock(fd, LOCK_EX | flags))
		return fd;
	close(fd);
	return -1;
}

/* The job may have made cgroups of its own. One that has a process cannot be removed. */
static void remove_with_children(const char *folder)
{
	for (char **name = list_folder(folder); *name; name++)
		if (exists(text("%s/%s/cgroup.procs", folder, *name)))
			remove_with_children(text("%s/%s", folder, *name));
	rmdir(folder);
}

static bool is_populated(const char *folder)
{
	return cgroup_number(folder, "cgroup.events", "populated");
}

static void remove_stale_cgroups(const char *home)
{
	for (char **name = list_folder(home); *name; name++) {
		const char *folder = text("%s/%s", home, *name);
		int lock = starts_with(*name, "run-") ? lock_folder(folder, LOCK_NB) : -1;

		if (lock < 0)
			continue;
		lift_limits(folder, NULL);
		if (!is_populated(folder))
			remove_with_children(folder);
		close(lock);
	}
}

/*
 * Makes job_folder and returns its lock; or -1, having printed why. The lock on the folder above
 * keeps another command from taking the new cgroup for a stale one.
 */
static int make_cgroup(void)
{
	const char *root = cgroup_root(), *home, *why;
	int home_lock, lock;

	if (!root)
		return -1;
	home = text("%s/" JOBS_CGROUP, root);
	mkdir(home, 0755);
	home_lock = lock_folder(home, 0);
	remove_stale_cgroups(home);
	snprintf(job_folder, sizeof(job_folder), "%s/run-%d-XXXXXX", home, getpid());
	lock = mkdtemp(job_folder) && !chmod(job_folder, 0755) ? lock_folder(job_folder, 0) : -1;
	why = lock >= 0 ? enable_controllers(root, job_folder) :
	      text("cannot make a cgroup in %s: %s", home,
		   geteuid() ? "run lpnsctl as root" : strerror(errno));
	close(home_lock);
	if (!why)
		return lock;
	warnx("%s", why);
	rmdir(job_folder);
	return -1;
}

/* Takes a step when it is due. Returns true instead as soon as the pipe @fd, if any, is closed. */
static bool step_unless_closed(struct follower *follower, int fd)
{
	struct pollfd closing = { .fd = fd, .events = POLLIN };

	if (poll(&closing, 1, ms_until_step()) > 0)
		return true;
	follower_step(follower);
	forget_all();
	return false;
}

static bool has_dirty_pages(void)
{
	return cgroup_number(job_folder, "memory.stat", "file_dirty") ||
	       cgroup_number(job_folder, "memory.stat", "file_writeback");
}

static bool is_on_followed_ssd(const char *path, const char *chosen)
{
	const char *why, *name = starts_with(path, "/dev/") ? device_name(path, &why) : NULL;

	for_each_object(pool, POOL)
		if (name && (!chosen || same(chosen, pool->name)) &&
		    lies_on(name, get(pool, "ssd") ?: ""))
			return true;
	return false;
}

/* The kernel cannot be asked to write one cgroup's pages, and sync() would wait for NFS too. */
static void sync_file_systems(const char *pool)
{
	FILE *mounts = setmntent("/proc/self/mounts", "re");

	for (struct mntent *mount; mounts && (mount = getmntent(mounts));) {
		int fd = is_on_followed_ssd(mount->mnt_fsname, pool) ?
			 open(mount->mnt_dir, O_RDONLY | O_NONBLOCK) : -1;

		syncfs(fd);
		close(fd);
	}
}

/* Once the cgroup is removed, nothing could change the limit under which its pages are written. */
static void write_dirty_pages(struct follower *follower, const char *pool, int report)
{
	int ends[2];

	if (!has_dirty_pages() || pipe(ends))
		return;
	if (!fork()) {
		close(report);
		sync_file_systems(pool);
		_exit(EXIT_SUCCESS);
	}
	close(ends[1]);
	while (!step_unless_closed(follower, ends[0]) && has_dirty_pages())
		;
}

/* The keeper must not hold up a reader of the command's output, nor keep a file system busy. */
static bool let_go_of_files(int lock, int lifeline, int report)
{
	for (char **name = list_folder("/proc/self/fd"); *name; name++)
		if (atoi(*name) != lock && atoi(*name) != lifeline && atoi(*name) != report)
			close(atoi(*name));
	return !chdir("/");
}

/*
 * The pipe @lifeline is closed when the job or the command has ended. The command waits until
 * @report is closed, and a byte on it says that the job has left processes behind.
 */
static void keep_cgroup(struct follower *follower, const char *pool, int lifeline, int report)
{
	while (!step_unless_closed(follower, lifeline))
		;
	/* A job's last processes may take a moment longer to end than the job. */
	if (is_populated(job_folder))
		step_unless_closed(follower, -1);
	if (is_populated(job_folder))
		dprintf(report, "\n");
	while (is_populated(job_folder))
		step_unless_closed(follower, -1);
	write_dirty_pages(follower, pool, report);
	follower_step(follower);
	follower_end(follower);
	remove_with_children(job_folder);
}

/* Returns the command's ends of the two pipes of keep_cgroup(). */
static bool start_keeper(struct follower *follower, const char *pool, int lock, int *lifeline,
			 int *report)
{
	int down[2], up[2];
	pid_t keeper = pipe2(down, O_CLOEXEC) || pipe2(up, O_CLOEXEC) ? -1 : fork();
	sigset_t all;

	if (keeper < 0)
		return failure("cannot start a process: %s", strerror(errno));
	if (!keeper) {
		sigfillset(&all);
		sigprocmask(SIG_BLOCK, &all, NULL);
		setsid();
		let_go_of_files(lock, down[0], up[1]);
		keep_cgroup(follower, pool, down[0], up[1]);
		_exit(EXIT_SUCCESS);
	}
	close(lock);
	close(down[0]);
	close(up[1]);
	*lifeline = down[1];
	*report = up[0];
	return true;
}

static void become_job(char * const *arguments, const sigset_t *mask)
{
	int procs = open(text("%s/cgroup.procs", job_folder), O_WRONLY | O_CLOEXEC), error;

	if (procs < 0 || write(procs, "0", 1) < 0)
		err(EXIT_NOT_STARTED, "cannot move the job into %s", job_folder);
	sigprocmask(SIG_SETMASK, mask, NULL);
	execvp(*arguments, arguments);
	error = errno;
	warn("cannot run %s", *arguments);
	_exit(error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE);
}

/* The terminal sends Ctrl-C to the job as well, which must not get it twice. */
static int await_job(pid_t job, int signals)
{
	struct signalfd_siginfo got;
	int status = 0;

	while (!waitpid(job, &status, WNOHANG))
		if (read(signals, &got, sizeof(got)) > 0 && got.ssi_signo != SIGCHLD &&
		    (got.ssi_code != SI_KERNEL || got.ssi_signo == SIGHUP))
			kill(job, got.ssi_signo);
	return WIFSIGNALED(status) ? EXIT_SIGNAL + WTERMSIG(status) : WEXITSTATUS(status);
}

/* A signal ends the wait, and the keeper then finishes by itself. */
static void await_keeper(int report, int signals)
{
	struct pollfd fds[] = { { report, POLLIN }, { signals, POLLIN } };
	struct signalfd_siginfo got;

	while (poll(fds, ARRAY_SIZE(fds), -1) > 0 && !fds[0].revents)
		if (read(signals, &got, sizeof(got)) > 0 && got.ssi_signo != SIGCHLD)
			return;
	if (read(report, &(char){ 0 }, 1) > 0)
		warnx("the job has left processes in %s, which stay limited until they end",
		      job_folder);
}

static bool check_pools(const char *chosen)
{
	const struct object *pool = chosen ? lookup(POOL, chosen) : all_objects(POOL);

	if (!pool && chosen)
		return failure("there is no pool \"%s\"; see \"lpnsctl pool list\"", chosen);
	if (!pool)
		return failure("there is no pool, and so no tenant to protect; run the job without lpnsctl");
	return exists(text("%s/cgroups", pool->path)) ||
	       failure("the loaded lpns.ko cannot limit cgroups; load the one that came with this lpnsctl");
}

/* This ends the program, with the job's exit status. */
bool run_job(const struct request *request)
{
	int lock = check_pools(request->pool) ? make_cgroup() : -1;
	struct follower *follower = follower_new(job_folder, request->pool);
	int lifeline, report, signals, status;
	sigset_t caught, before;
	pid_t job;

	if (lock < 0)
		exit(EXIT_NOT_STARTED);
	sigemptyset(&caught);
	sigaddset(&caught, SIGCHLD);
	for (size_t i = 0; i < ARRAY_SIZE(forwarded_signals); i++)
		sigaddset(&caught, forwarded_signals[i]);
	sigprocmask(SIG_BLOCK, &caught, &before);
	signal(SIGCHLD, SIG_DFL);
	if (!(follower_step(follower) ||
	      failure("cannot write to %s/io.max: %s", job_folder, strerror(errno))) ||
	    !start_keeper(follower, request->pool, lock, &lifeline, &report)) {
		rmdir(job_folder);
		exit(EXIT_NOT_STARTED);
	}
	signals = signalfd(-1, &caught, SFD_CLOEXEC);
	job = signals < 0 ? -1 : fork();
	if (job < 0)
		err(EXIT_NOT_STARTED, "cannot start a process");
	if (!job)
		become_job(request->words, &before);
	status = await_job(job, signals);
	close(lifeline);
	await_keeper(report, signals);
	exit(status);
}
