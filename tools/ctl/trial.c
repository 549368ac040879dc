// SPDX-License-Identifier: GPL-2.0
/*
 * One trial of "lpnsctl benchmark": sets up what its loads run on, runs them, and takes it down.
 *
 * lpns gives a writable disk to one tenant only, so several loads each get a slice of the
 * partition, which device-mapper makes as it would a logical volume. That is so under any control.
 *
 * A trial is one turn in the sense of turn.c, whose changes are always undone. So a benchmark that
 * is killed leaves nothing behind, and "lpnsctl save" never sees its tenants.
 */
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "benchmark.h"
#include "cgroup.h"
#include "mapper.h"

#define NAME		"lpns_benchmark"
#define SLICE_ALIGNMENT	(1 << 20)
/* This is the most that io.weight takes, where the default is 100. */
#define DATABASE_WEIGHT	"10000"

/**
 * struct load - one lpns-load
 * @disk: its last argument, a device's path or a controller's UUID
 * @cgroup: the folder of the cgroup that it runs in, or NULL
 * @output: a file in memory that takes its report
 * @minder: the process that waits for it
 */
struct load {
	const char *disk;
	const char *cgroup;
	int output;
	pid_t minder;
};

/* The cause has been printed. Ending the program undoes the trial's changes. */
static void must(bool done)
{
	if (!done)
		exit(EXIT_FAILURE);
}

static const char *make_slice(const struct benchmark *benchmark, unsigned int number)
{
	u64 bytes = size_of(benchmark->partition) / NR_LOADS / SLICE_ALIGNMENT * SLICE_ALIGNMENT;
	const char *name = text(NAME "%u", number);

	if (mapper_openers(name) >= 0)
		errx(EXIT_FAILURE, "there is a device " MAPPER_FOLDER "%s already; remove it",
		     name);
	to_undo(BLOCK_DEVICES, UNDO_MAPPING, name);
	if (!mapper_create(name) ||
	    !mapper_load(name, bytes / 512, "linear",
			 text("/dev/%s %llu", benchmark->partition, number * bytes / 512), false) ||
	    !mapper_resume(name))
		err(EXIT_FAILURE, "cannot make a slice of %s", benchmark->partition);
	/* udev may yet remove the link in /dev/mapper, on behalf of the last trial's slice. */
	return text("/dev/dm-%d", mapper_minor(name));
}

static void put_under_lpns(const struct benchmark *benchmark, const struct trial *trial,
			   struct load *loads)
{
	const struct object *pool, *controller;

	must(make_pool_on(NAME, benchmark->disk, (char *[]){ NULL }));
	pool = find_object(POOL, NAME);
	must(!trial->throttle || put(pool, "throttle", trial->throttle));
	for (unsigned int i = 0; trial->options[i]; i++) {
		/* The one load that measures the cost is a latency tenant too. */
		bool latency = i < trial->databases || trial->chapter == COST;
		uuid_t uuid;

		uuid_generate_random(uuid);
		must(make_controller(pool, latency ? "latency" : "throughput", uuid_text(uuid)));
		controller = find_object(CONTROLLER, uuid_text(uuid));
		must(put(controller, "add_namespace", loads[i].disk));
		must(!latency ||
		     put(controller, "latency_target_us", text("%llu", trial->target_us)));
		loads[i].disk = controller->name;
	}
}

/* What the operator has set in the root cgroup's @file comes back afterwards, or else @preset. */
static void set_io_cost(const struct benchmark *benchmark, const char *file, const char *words,
			const char *preset)
{
	const char *path = text("%s/%s", benchmark->cgroups, file);
	const char *number = disk_number(benchmark);
	const char *before = cgroup_line(benchmark->cgroups, file, number);

	to_undo(path, path, text("%s %s", number, strstr(before, "ctrl=user") ? before : preset));
	must(write_line(path, text("%s %s", number, words)));
}

static const char *make_cgroup(const struct benchmark *benchmark, unsigned int number)
{
	const char *folder = text("%s/" NAME "%u", benchmark->cgroups, number), *why;

	to_undo(folder, UNDO_FOLDER, folder);
	if (mkdir(folder, 0755))
		err(EXIT_FAILURE, "cannot make the cgroup %s", folder);
	why = enable_controllers(benchmark->cgroups, folder);
	if (why)
		errx(EXIT_FAILURE, "%s", why);
	return folder;
}

static void put_under_io_cost(const struct benchmark *benchmark, const struct trial *trial,
			      struct load *loads)
{
	for (unsigned int i = 0; trial->options[i]; i++) {
		loads[i].cgroup = make_cgroup(benchmark, i);
		must(i >= trial->databases ||
		     write_line(text("%s/io.weight", loads[i].cgroup), DATABASE_WEIGHT));
	}
	set_io_cost(benchmark, "io.cost.model", trial->model, "ctrl=auto");
	set_io_cost(benchmark, "io.cost.qos", text("enable=1 ctrl=user %s", trial->qos),
		    "enable=0 ctrl=auto");
}

/*
 * Runs @arguments, and returns their exit status. The minder keeps the turn open, so that the
 * trial is undone only after its loads have let go of their disks. It gets SIGTERM if lpnsctl
 * dies, and then kills its load.
 */
static int mind_load(const struct load *load, char * const *arguments)
{
	sigset_t all, before;
	int status = 0;
	pid_t child;

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &before);
	prctl(PR_SET_PDEATHSIG, SIGTERM);
	child = fork();
	if (!child) {
		sigprocmask(SIG_SETMASK, &before, NULL);
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		dup2(load->output, STDOUT_FILENO);
		if (!load->cgroup || write_line(text("%s/cgroup.procs", load->cgroup), "0"))
			execvp(*arguments, arguments);
		_exit(EXIT_FAILURE);
	}
	while (child > 0 && !waitpid(child, &status, WNOHANG))
		if (sigwaitinfo(&all, NULL) == SIGTERM)
			kill(child, SIGKILL);
	return child < 0 || status ? EXIT_FAILURE : EXIT_SUCCESS;
}

/*
 * The cost has no warm-up, since the CPUs' time is taken for the whole run. No two loads of a
 * benchmark have one seed: an SSD has an easy time with writes that repeat an earlier sequence.
 */
static void start_load(const struct benchmark *benchmark, const struct trial *trial,
		       unsigned int number, struct load *load)
{
	const char *times = trial->count ? text("--count %llu", trial->count) :
			    trial->chapter == COST ? text("--seconds %f", benchmark->seconds) :
			    text("--warmup %f --seconds %f", benchmark->seconds / 2,
				 benchmark->seconds);
	char **arguments = split(text("lpns-load --json --seed %u %s %s %s",
				      benchmark->nr_trials * NR_LOADS + number, times,
				      trial->options[number], load->disk), " ");

	load->output = memfd_create("report", MFD_CLOEXEC);
	load->minder = load->output < 0 ? -1 : fork();
	if (load->minder < 0)
		err(EXIT_FAILURE, "cannot start a process");
	if (!load->minder)
		_exit(mind_load(load, arguments));
}

static bool load_succeeds(const struct load *load)
{
	int status;

	return waitpid(load->minder, &status, 0) > 0 && !status;
}

static double number_at(json_object *report, const char *pointer)
{
	json_object *value;

	return json_pointer_get(report, pointer, &value) ? 0 : json_object_get_double(value);
}

/* Adds the report of load @number to the results of @trial. Returns its count of commands. */
static double take_report(struct trial *trial, unsigned int number, const struct load *load)
{
	json_object *report = lseek(load->output, 0, SEEK_SET) ? NULL :
			      json_object_from_fd(load->output);
	double commands = number_at(report, "/commands");

	/* A control may starve a writer, but any other load's figures would mean nothing. */
	if (!commands && (number < trial->databases || !trial->databases))
		errx(EXIT_FAILURE, "a load completed no command; give more --seconds");
	if (trial->count && commands != trial->count)
		errx(EXIT_FAILURE, "lpns-load was stopped before it had filled the partition");
	if (number >= trial->databases)
		trial->iops += number_at(report, "/iops");
	if (number < trial->databases || !trial->databases) {
		trial->mean_ns = fmax(trial->mean_ns, number_at(report, "/read/latency_ns/mean"));
		trial->p99_ns = fmax(trial->p99_ns, number_at(report, "/read/latency_ns/p99"));
	}
	json_object_put(report);
	close(load->output);
	return commands;
}

/* The first line of /proc/stat has ticks of user, nice, system, idle, iowait, irq and softirq. */
static double busy_ns(void)
{
	char **ticks = split(read_line("/proc/stat") ?: "", " ");
	double sum = 0;

	for (size_t i = 1; i <= 7 && i < count_words(ticks); i++)
		sum += i == 4 || i == 5 ? 0 : atof(ticks[i]);
	return sum * 1e9 / sysconf(_SC_CLK_TCK);
}

void run_trial(const struct benchmark *benchmark, struct trial *trial)
{
	unsigned int nr = count_words((char * const *)trial->options), succeeded = 0;
	struct load loads[NR_LOADS] = {};
	double commands = 0, before_ns;

	/* Filling a large partition takes long, and leaves nothing to undo. */
	if (nr > 1 || trial->control != BARE)
		take_turn();
	for (unsigned int i = 0; i < nr; i++)
		loads[i].disk = nr > 1 ? make_slice(benchmark, i) :
					 text("/dev/%s", benchmark->partition);
	if (trial->control == UNDER_LPNS)
		put_under_lpns(benchmark, trial, loads);
	if (trial->control == UNDER_IO_COST)
		put_under_io_cost(benchmark, trial, loads);

	before_ns = busy_ns();
	for (unsigned int i = 0; i < nr; i++)
		start_load(benchmark, trial, i, &loads[i]);
	for (unsigned int i = 0; i < nr; i++)
		succeeded += load_succeeds(&loads[i]);
	trial->cpu_ns = busy_ns() - before_ns;
	if (succeeded < nr)
		errx(EXIT_FAILURE, "lpns-load has failed, so there is no report");
	for (unsigned int i = 0; i < nr; i++)
		commands += take_report(trial, i, &loads[i]);
	trial->cpu_ns /= commands;
	undo_changes();
	end_turn();
}
