// SPDX-License-Identifier: GPL-2.0
/* lpns-load's command line: its help, its options, and the checks that need no controller. */
#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "../lib/number.h"
#include "options.h"

#define DEFAULT_SECONDS	10

static const char usage[] =
"Usage: lpns-load [options] <controller's UUID or name, or block device's path>\n"
"Use an lpns controller as a guest would, or a block device through io_uring,\n"
"and report throughput and latency. A controller must not be in use. Defaults\n"
"are in parentheses.\n"
"\n"
"Which commands to send:\n"
"  --nsid N           Use this namespace (1)\n"
"  --queues N         Create this many I/O queue pairs (1)\n"
"  --depth N          Keep up to this many commands in flight on each queue (1)\n"
"  --size BYTES       Transfer this much with each command (4k)\n"
"  --min-size BYTES   Mix sizes: this, twice this, and so on up to --size\n"
"  --memory BYTES     Take each command's buffer at random from this much memory,\n"
"                     as a guest's page cache does (one for each in flight)\n"
"  --span BYTES       Use only this much of the namespace, from its start (all)\n"
"  --read-percent N   Make this share of the commands reads (100); the rest are\n"
"                     writes, WHICH DESTROY DATA\n"
"  --sequential       Go through the namespace in order, not at random\n"
"  --verify           Check each read against what was written, and read all of\n"
"                     that back at the end; a run without writes checks against\n"
"                     an earlier run with the same --seed\n"
"  --seed N           Derive offsets, data and arrival times from this seed (1)\n"
"\n"
"When to send them (whenever a queue has room):\n"
"  --rate N           Send this many commands a second, evenly spaced\n"
"  --mmpp N[/N]...    Send N commands a second at random (Poisson) times; with\n"
"                     several rates, switch among them at random\n"
"  --dwell N          Stay at each --mmpp rate this many seconds on average (1)\n"
"  --trace FILE       Replay a block trace, which may be gzip or a pipe\n"
"  --format NAME      Read the trace as mqsim, msr, spc, alibaba, tencent,\n"
"                     blkparse or fio (recognised from the file)\n"
"  --disk NAME        Replay only this disk of the trace (all, as one)\n"
"  --repeat N         Play the trace this many times (1)\n"
"  --speed N          Replay the trace this many times as fast (1)\n"
"  --allow-writes     Accept a trace that has writes, WHICH DESTROY DATA\n"
"\n"
"How long to run:\n"
"  --seconds N        Stop after this long (10; none with --count or --trace)\n"
"  --count N          Stop after this many commands\n"
"  --warmup N         First run this many seconds without counting commands\n"
"\n"
"How to drive the disk:\n"
"  --poll             Spin for completions instead of waiting for interrupts\n"
"  --trapped          Write every doorbell to its register, which traps to lpns,\n"
"                     instead of using shadow doorbells in memory\n"
"  --guest NAME       Behave as the driver of windows or freebsd does: use no\n"
"                     shadow doorbells, ring for each command, keep to the sizes\n"
"                     that are offered, and give up on a command when it would\n"
"\n"
"What to print:\n"
"  --json             Report in JSON\n"
"  --timeline N       With --json, also report each period of N seconds\n"
"  -h, --help         Print this help\n"
"  --version          Print the version of lpns-load\n"
"\n"
"SIGINT or SIGTERM ends the run early, with a report.\n"
"The exit status is 0 on success, 1 after a failure or wrong data, and 2 for bad\n"
"options. See lpns-load(1) for more.\n";

static const struct option long_options[] = {
	{ "nsid", required_argument, NULL, 'n' },
	{ "queues", required_argument, NULL, 'q' },
	{ "depth", required_argument, NULL, 'd' },
	{ "size", required_argument, NULL, 's' },
	{ "min-size", required_argument, NULL, 'm' },
	{ "memory", required_argument, NULL, 'M' },
	{ "span", required_argument, NULL, 'S' },
	{ "read-percent", required_argument, NULL, 'r' },
	{ "sequential", no_argument, NULL, 'o' },
	{ "verify", no_argument, NULL, 'v' },
	{ "rate", required_argument, NULL, 'a' },
	{ "mmpp", required_argument, NULL, 'a' },
	{ "dwell", required_argument, NULL, 'a' },
	{ "trace", required_argument, NULL, 'a' },
	{ "format", required_argument, NULL, 'a' },
	{ "disk", required_argument, NULL, 'a' },
	{ "repeat", required_argument, NULL, 'a' },
	{ "speed", required_argument, NULL, 'a' },
	{ "allow-writes", no_argument, NULL, 'W' },
	{ "timeline", required_argument, NULL, 'l' },
	{ "seconds", required_argument, NULL, 't' },
	{ "count", required_argument, NULL, 'c' },
	{ "warmup", required_argument, NULL, 'w' },
	{ "seed", required_argument, NULL, 'e' },
	{ "poll", no_argument, NULL, 'p' },
	{ "trapped", no_argument, NULL, 'T' },
	{ "guest", required_argument, NULL, 'g' },
	{ "json", no_argument, NULL, 'j' },
	{ "version", no_argument, NULL, 'V' },
	{ "help", no_argument, NULL, 'h' },
	{}
};

static const struct guest *find_guest(const char *name)
{
	static const struct guest guests[] = { { "Windows", 10 }, { "FreeBSD", 30 }, {} };

	for (const struct guest *guest = guests; guest->name; guest++)
		if (!strcasecmp(name, guest->name))
			return guest;
	errx(EXIT_USAGE, "--guest must be windows or freebsd");
}

static void take_option(struct options *options, int key, const char *name)
{
	switch (key) {
	case 'n':
		options->nsid = parse_count(name, optarg, 1, 0xfffffffe);
		break;
	case 'q':
		options->queues = parse_count(name, optarg, 1, MAX_QUEUES);
		break;
	case 'd':
		options->depth = parse_count(name, optarg, 1, 1023);
		break;
	case 's':
		options->size_bytes = parse_bytes(name, optarg);
		break;
	case 'm':
		options->min_size_bytes = parse_bytes(name, optarg);
		break;
	case 'M':
		options->memory_bytes = parse_bytes(name, optarg);
		break;
	case 'S':
		options->span_bytes = parse_bytes(name, optarg);
		break;
	case 'r':
		options->read_percent = parse_count(name, optarg, 0, 100);
		break;
	case 'a':
		pattern_option(&options->pattern, name, optarg);
		break;
	case 'l':
		options->timeline_seconds = parse_seconds(name, optarg);
		break;
	case 't':
		options->seconds = parse_seconds(name, optarg);
		break;
	case 'c':
		options->count = parse_count(name, optarg, 1, ~0ULL);
		break;
	case 'w':
		options->warmup_seconds = parse_seconds(name, optarg);
		break;
	case 'e':
		options->seed = parse_count(name, optarg, 0, ~0ULL);
		break;
	case 'g':
		options->guest = find_guest(optarg);
		break;
	case 'V':
		exit(puts("lpns-load " LPNS_VERSION) < 0);
	case 'h':
		fputs(usage, stdout);
		exit(EXIT_SUCCESS);
	case '?':
		errx(EXIT_USAGE, "see --help for the options");
	}
	options->writes |= key == 'W';
	options->sequential |= key == 'o';
	options->verify |= key == 'v';
	options->poll |= key == 'p';
	options->trapped |= key == 'T';
	options->json |= key == 'j';
}

/* Reads the trace's file once as far as the run can get, so that a bad line stops it beforehand. */
static struct trace_summary survey_file(const struct options *options)
{
	double warmup_ns = options->warmup_seconds * 1e9;
	struct pattern pattern = options->pattern;
	struct trace_summary summary;
	struct arrivals arrivals;
	struct arrival next;
	__u64 counted = 0;

	pattern.file.quiet = true;
	pattern.repeat = 1;
	pattern_open(&pattern, 1);
	arrivals_init(&arrivals, &pattern, 0);
	while (arrivals_next(&arrivals, &next)) {
		if (options->seconds && next.at_ns > warmup_ns + options->seconds * 1e9)
			break;
		if (next.at_ns >= warmup_ns && ++counted == options->count)
			break;
	}
	summary = *trace_summary(pattern.trace);
	arrivals_free(&arrivals);
	pattern_close(&pattern);
	return summary;
}

/* Finds out what the run must be ready for. A long pipe may yet bring any command. */
static struct trace_summary survey(const struct options *options)
{
	struct trace_summary summary = *trace_summary(options->pattern.trace);
	struct stat status;

	if (summary.complete)
		return summary;
	if (!stat(options->pattern.file.path, &status) && S_ISREG(status.st_mode))
		return survey_file(options);
	summary.has_writes |= options->writes;
	summary.max_bytes = TRACE_MAX_BYTES;
	return summary;
}

/* A trace decides the size and direction of commands, so it replaces the options for those. */
static void adopt_trace(struct options *options)
{
	struct trace_summary summary;

	if (options->verify || options->sequential || options->read_percent < 100)
		errx(EXIT_USAGE, "--trace cannot be combined with --verify, --sequential or --read-percent");
	pattern_open(&options->pattern, 1);
	summary = survey(options);
	if (summary.has_writes && !options->writes)
		errx(EXIT_USAGE, "the trace has writes, which destroy data; add --allow-writes");
	options->writes = summary.has_writes;
	options->size_bytes = roundup(summary.max_bytes, 4096);
}

static void check_combination(const struct options *options)
{
	if (options->block &&
	    (options->nsid != 1 || options->queues != 1 || options->trapped || options->guest))
		errx(EXIT_USAGE, "--nsid, --queues, --trapped and --guest are only for a controller");
	if (!options->min_size_bytes)
		return;
	if (options->verify || options->sequential || options->pattern.file.path)
		errx(EXIT_USAGE, "--min-size cannot be combined with --verify, --sequential or --trace");
	if (options->size_bytes % options->min_size_bytes ||
	    __builtin_popcountll(options->size_bytes / options->min_size_bytes) != 1)
		errx(EXIT_USAGE, "--size must be --min-size times a power of two");
}

void options_parse(struct options *options, int argc, char **argv)
{
	int key, index = 0;

	*options = (struct options){
		.nsid = 1,
		.queues = 1,
		.depth = 1,
		.size_bytes = 4096,
		.read_percent = 100,
		.seed = 1,
	};
	while ((key = getopt_long(argc, argv, "h", long_options, &index)) != -1)
		take_option(options, key, long_options[index].name);

	if (optind != argc - 1)
		errx(EXIT_USAGE, "name one controller by its UUID or its name, or one block device by its path; see --help");
	options->target = argv[optind];
	options->block = strchr(options->target, '/');
	check_combination(options);
	pattern_check(&options->pattern);
	options->open_loop = pattern_is_open(&options->pattern);
	if (options->pattern.file.path)
		adopt_trace(options);
	else
		options->writes = options->read_percent < 100;
	if (!options->seconds && !options->count && !options->pattern.trace)
		options->seconds = DEFAULT_SECONDS;
}
