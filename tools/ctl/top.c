// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl top" samples each controller's counters at intervals, and prints them as rates. */
#include <time.h>
#include <unistd.h>

#include "command.h"

#define CLEAR_SCREEN	"\033[H\033[J"
#define HEADINGS \
	"CONTROLLER\tPOOL\tTYPE\tIOPS\tREAD\tWRITE\tLATENCY\tTARGET\tTHROTTLED\tOMEGA\tQUEUES"
#define UUID_BYTES	37
/* The module counts misses in periods of this length. */
#define PERIOD_SECONDS	0.2

enum { COMMANDS, READ_BYTES, WRITTEN_BYTES, DEVICE_NS, HELD_NS, NR_COUNTERS };

static const char * const counter_files[NR_COUNTERS] = {
	"stats/commands", "stats/read_bytes", "stats/written_bytes", "stats/device_ns",
	"stats/held_ns",
};

/* Each is a file in stats/. */
static const char * const error_counts[] = { "no_space_errors", "media_errors", "other_errors" };

/*
 * One controller's counters at one time. A sample comes from malloc(), because it must survive the
 * forget_all() between two reports.
 */
struct sample {
	char uuid[UUID_BYTES];
	double seconds;
	u64 counters[NR_COUNTERS];
	u64 tail_misses;
	struct sample *next;
};

/* How much each counter grew: per second for commands and bytes, per command for the times. */
struct rates {
	double of[NR_COUNTERS];
	bool tail_missed;	/* in most of the periods between the samples */
};

static struct sample *take_sample(const struct object *controller, struct sample *next)
{
	struct sample *sample = malloc(sizeof(*sample));
	struct timespec now;

	if (!sample)
		err(EXIT_FAILURE, "malloc");
	clock_gettime(CLOCK_MONOTONIC, &now);
	*sample = (struct sample){ .seconds = now.tv_sec + now.tv_nsec / 1e9, .next = next };
	snprintf(sample->uuid, sizeof(sample->uuid), "%s", controller->name);
	for (int i = 0; i < NR_COUNTERS; i++)
		sample->counters[i] = get_number(controller, counter_files[i]);
	sample->tail_misses = get_number(controller, "stats/tail_misses");
	return sample;
}

/*
 * Compares @now with the same controller's sample in the list @before. The rates are 0 if the
 * controller is new or idle, or was recreated so that its count went back.
 */
static struct rates rates_since(const struct sample *before, const struct sample *now)
{
	struct rates rates = {};
	u64 commands;

	while (before && !same(before->uuid, now->uuid))
		before = before->next;
	if (!before || now->counters[COMMANDS] <= before->counters[COMMANDS])
		return rates;
	commands = now->counters[COMMANDS] - before->counters[COMMANDS];
	for (int i = 0; i < NR_COUNTERS; i++)
		rates.of[i] = (now->counters[i] - min(now->counters[i], before->counters[i])) /
			      (i < DEVICE_NS ? now->seconds - before->seconds : commands);
	rates.tail_missed = now->tail_misses > before->tail_misses +
			    (now->seconds - before->seconds) / PERIOD_SECONDS / 2;
	return rates;
}

/*
 * Lists the bound queues as in "1:5=exclusive 2:6=shared": the ID of the guest's queue, the ID of
 * its hardware queue, and the kind of binding.
 */
static const char *bindings_of(const struct object *controller)
{
	const char *all = "", *binding;

	for (unsigned int id = 1;
	     (binding = get(controller, text("stats/queue%u/binding", id))); id++)
		if (!same(binding, "unbound"))
			all = text("%s %u:%llu=%s", all, id,
				   get_number(controller, text("stats/queue%u/hwq", id)), binding);
	return all + !!*all;
}

static u64 omega_of(const struct object *controller)
{
	return get_number(&(struct object){ .path = text(POOLS "/%s", controller->pool) },
			  "omega_current");
}

/* Shows the target for the mean, or else the one for the tail, as in "p99:2ms". */
static const char *target_of(const struct object *controller, const struct rates *rates)
{
	u64 mean_us = get_number(controller, "latency_target_us");
	u64 tail_us = get_number(controller, "latency_tail_us");
	bool missed = rates->tail_missed ||
		      (mean_us && rates->of[HELD_NS] + rates->of[DEVICE_NS] > mean_us * 1e3);
	const char *target = mean_us ? rounded(MICROSECONDS, mean_us) : "-";

	if (tail_us && !mean_us)
		target = text("p%s:%s", get(controller, "latency_tail_percentile") ?: "",
			      rounded(MICROSECONDS, tail_us));
	return text("%s%s", target, missed ? " MISSED" : "");
}

/* Returns a further cell, such as "no_space_errors=12", if the controller has had any error. */
static const char *errors_of(const struct object *controller)
{
	const char *all = "";

	for (size_t i = 0; i < ARRAY_SIZE(error_counts); i++) {
		u64 count = get_number(controller, text("stats/%s", error_counts[i]));

		if (count)
			all = text("%s%c%s=%llu", all, *all ? ' ' : '\t', error_counts[i], count);
	}
	return all;
}

static const char *row_of(const struct object *controller, const struct rates *rates)
{
	const char *bindings = bindings_of(controller);

	return text("%.8s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%llu\t%s%s", controller->name,
		    controller->pool, controller_type(controller),
		    rounded(COUNT, rates->of[COMMANDS]),
		    rounded(BYTE_RATE, rates->of[READ_BYTES]),
		    rounded(BYTE_RATE, rates->of[WRITTEN_BYTES]),
		    rounded(NANOSECONDS, rates->of[DEVICE_NS]), target_of(controller, rates),
		    rounded(NANOSECONDS, rates->of[HELD_NS]), omega_of(controller),
		    *bindings ? bindings : "-", errors_of(controller));
}

static json_object *json_of(const struct object *controller, const struct rates *rates)
{
	static const char * const keys[NR_COUNTERS] = {
		"iops", "read_bps", "write_bps", "device_ns", "held_ns",
	};
	json_object *json = json_object_new_object();

	json_add_text(json, "name", controller->name);
	json_add_text(json, "pool", controller->pool);
	json_add_text(json, "type", controller_type(controller));
	for (int i = 0; i < NR_COUNTERS; i++)
		json_add_real(json, keys[i], rates->of[i]);
	json_add_count(json, "latency_target_us", get_number(controller, "latency_target_us"));
	json_add_count(json, "latency_tail_us", get_number(controller, "latency_tail_us"));
	json_add_count(json, "omega_current", omega_of(controller));
	json_add_text(json, "bindings", bindings_of(controller));
	for (size_t i = 0; i < ARRAY_SIZE(error_counts); i++)
		json_add_count(json, error_counts[i],
			       get_number(controller, text("stats/%s", error_counts[i])));
	return json;
}

/* Samples every controller, reports if @print is set, frees @before and returns the new list. */
static struct sample *refresh(const struct request *request, struct sample *before, bool print)
{
	const char *rows = HEADINGS;
	json_object *array = json_object_new_array();
	struct sample *now = NULL;

	for_each_object(controller, CONTROLLER) {
		struct rates rates;

		now = take_sample(controller, now);
		rates = rates_since(before, now);
		if (request->json)
			json_object_array_add(array, json_of(controller, &rates));
		else
			rows = text("%s\n%s", rows, row_of(controller, &rates));
	}
	if (print && request->json) {
		puts(json_object_to_json_string_ext(array, JSON_C_TO_STRING_PLAIN));
	} else if (print) {
		fputs(isatty(STDOUT_FILENO) ? CLEAR_SCREEN : "", stdout);
		print_table(split(rows, "\n"));
	}
	json_object_put(array);
	for (struct sample *next; before; before = next) {
		next = before->next;
		free(before);
	}
	return now;
}

bool top(const struct request *request)
{
	double seconds = request->seconds ?: 1;
	struct timespec interval = { seconds, (seconds - (time_t)seconds) * 1e9 };
	struct sample *samples = refresh(request, NULL, false);

	if (!exists(POOLS))
		return failure("lpns.ko is not loaded; start with \"lpnsctl controller create\"");
	for (u64 shown = 0; (!request->count || shown < request->count) && !fflush(stdout);
	     shown++) {
		forget_all();
		nanosleep(&interval, NULL);
		samples = refresh(request, samples, true);
	}
	return true;
}
