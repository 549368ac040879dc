// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "../lib/number.h"
#include "options.h"

#define DEFAULT_SECONDS	10

static const char usage[] =
"Usage: lpns-load [options] <controller UUID>\n"
"Act as a tenant of an lpns controller, and report throughput and latency.\n"
"\n"
"  --nsid N           the namespace (1)\n"
"  --queues N         I/O queue pairs (1)\n"
"  --depth N          commands in flight on each (1)\n"
"  --size BYTES       of each command (4k)\n"
"  --span BYTES       use only this much of the namespace (all)\n"
"  --read-percent N   the rest are writes, WHICH DESTROY DATA (100)\n"
"  --sequential       in order, not at random\n"
"  --verify           check reads against what was written, and all of it at the end;\n"
"                     with no writes, against an earlier run with this seed\n"
"  --rate N           commands a second, evenly spaced, instead of all there is room for\n"
"  --mmpp N[/N]...    Poisson arrivals; with several rates, moving among them at random\n"
"  --dwell N          mean seconds at one of those rates (1)\n"
"  --trace FILE       replay a five-column block trace or a fio iolog\n"
"  --speed N          that many times as fast (1)\n"
"  --allow-writes     let the trace DESTROY DATA\n"
"  --seconds N        stop after this long (10, unless --count or --trace is given)\n"
"  --count N          stop after this many commands\n"
"  --warmup N         first run this many seconds uncounted\n"
"  --seed N           for offsets and data (1)\n"
"  --poll             spin for completions instead of taking interrupts\n"
"  --trapped          do not use shadow doorbells\n"
"  --timeline N       with --json, also report each N seconds\n"
"  --json             report in JSON\n"
"\n"
"SIGINT or SIGTERM ends the run early, with a report.\n"
"Exit status: 0, or 1 after a failed command or wrong data, or 2 for bad options.\n";

static const struct option long_options[] = {
	{ "nsid", required_argument, NULL, 'n' },
	{ "queues", required_argument, NULL, 'q' },
	{ "depth", required_argument, NULL, 'd' },
	{ "size", required_argument, NULL, 's' },
	{ "span", required_argument, NULL, 'S' },
	{ "read-percent", required_argument, NULL, 'r' },
	{ "sequential", no_argument, NULL, 'o' },
	{ "verify", no_argument, NULL, 'v' },
	{ "rate", required_argument, NULL, 'a' },
	{ "mmpp", required_argument, NULL, 'a' },
	{ "dwell", required_argument, NULL, 'a' },
	{ "trace", required_argument, NULL, 'a' },
	{ "speed", required_argument, NULL, 'a' },
	{ "allow-writes", no_argument, NULL, 'W' },
	{ "timeline", required_argument, NULL, 'l' },
	{ "seconds", required_argument, NULL, 't' },
	{ "count", required_argument, NULL, 'c' },
	{ "warmup", required_argument, NULL, 'w' },
	{ "seed", required_argument, NULL, 'e' },
	{ "poll", no_argument, NULL, 'p' },
	{ "trapped", no_argument, NULL, 'T' },
	{ "json", no_argument, NULL, 'j' },
	{ "help", no_argument, NULL, 'h' },
	{}
};

static void set(struct options *options, int key, const char *name)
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
		options->timeline_seconds = parse_real(name, optarg);
		break;
	case 't':
		options->seconds = parse_real(name, optarg);
		break;
	case 'c':
		options->count = parse_count(name, optarg, 1, ~0ULL);
		break;
	case 'w':
		options->warmup_seconds = parse_real(name, optarg);
		break;
	case 'e':
		options->seed = parse_count(name, optarg, 0, ~0ULL);
		break;
	case 'h':
		fputs(usage, stdout);
		exit(EXIT_SUCCESS);
	case '?':
		errx(EXIT_USAGE, "see --help");
	}
	options->writes |= key == 'W';
	options->sequential |= key == 'o';
	options->verify |= key == 'v';
	options->poll |= key == 'p';
	options->trapped |= key == 'T';
	options->json |= key == 'j';
}

static void adopt_trace(struct options *options)
{
	const struct trace *trace = &options->pattern.trace;

	if (options->verify || options->sequential || options->read_percent < 100)
		errx(EXIT_USAGE, "a trace goes with none of --verify, --sequential and --read-percent");
	if (trace->has_writes && !options->writes)
		errx(EXIT_USAGE, "the trace has writes, which destroy data; add --allow-writes");
	options->writes = trace->has_writes;
	options->size_bytes = roundup(trace->max_bytes, 4096);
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
		set(options, key, long_options[index].name);

	if (optind != argc - 1)
		errx(EXIT_USAGE, "name one controller by its UUID; see --help");
	options->uuid = argv[optind];
	pattern_check(&options->pattern);
	options->open_loop = pattern_is_open(&options->pattern);
	if (options->pattern.trace.nr)
		adopt_trace(options);
	else
		options->writes = options->read_percent < 100;
	if (!options->seconds && !options->count && !options->pattern.trace.nr)
		options->seconds = DEFAULT_SECONDS;
}
