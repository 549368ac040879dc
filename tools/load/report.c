// SPDX-License-Identifier: GPL-2.0
#include <json.h>
#include <stdio.h>

#include "report.h"

static const char * const directions[] = { "read", "write" };

static const struct percentile {
	const char *name;
	double percent;
} percentiles[] = { { "p50", 50 }, { "p90", 90 }, { "p99", 99 }, { "p99.9", 99.9 }, {} };

static double per_second(const struct results *results, __u64 amount)
{
	return results->elapsed_ns ? amount * 1e9 / results->elapsed_ns : 0;
}

static void add_count(json_object *object, const char *key, __u64 value)
{
	json_object_object_add(object, key, json_object_new_uint64(value));
}

static void add_real(json_object *object, const char *key, double value)
{
	char text[64];

	snprintf(text, sizeof(text), "%.3f", value);
	json_object_object_add(object, key, json_object_new_double_s(value, text));
}

static json_object *direction_json(const struct options *options, const struct results *results,
				   const struct histogram *histogram)
{
	json_object *object = json_object_new_object(), *latency = json_object_new_object();

	add_count(object, "commands", histogram->count);
	add_count(object, "bytes", histogram->count * options->size_bytes);
	add_real(object, "iops", per_second(results, histogram->count));
	add_count(latency, "min", histogram->min);
	add_count(latency, "mean", histogram_mean(histogram));
	for (const struct percentile *p = percentiles; p->name; p++)
		add_count(latency, p->name, histogram_percentile(histogram, p->percent));
	add_count(latency, "max", histogram->max);
	json_object_object_add(object, "latency_ns", latency);
	return object;
}

static void report_json(const struct options *options, const struct results *results)
{
	__u64 commands = results->latency_ns[0].count + results->latency_ns[1].count;
	json_object *object = json_object_new_object();

	add_real(object, "seconds", results->elapsed_ns / 1e9);
	add_count(object, "commands", commands);
	add_real(object, "iops", per_second(results, commands));
	add_count(object, "errors", results->errors);
	add_count(object, "verified", results->verified);
	add_count(object, "mismatches", results->mismatches);
	for (int i = 0; i < 2; i++)
		json_object_object_add(object, directions[i],
				       direction_json(options, results, &results->latency_ns[i]));
	puts(json_object_to_json_string_ext(object,
					    JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED));
	json_object_put(object);
}

static void report_text(const struct options *options, const struct results *results)
{
	for (int i = 0; i < 2; i++) {
		const struct histogram *histogram = &results->latency_ns[i];
		double iops = per_second(results, histogram->count);

		if (!histogram->count)
			continue;
		printf("%-5s %llu commands, %.0f IOPS, %.1f MiB/s\n      latency in us: mean %.1f",
		       directions[i], histogram->count, iops,
		       iops * options->size_bytes / (1 << 20), histogram_mean(histogram) / 1e3);
		for (const struct percentile *p = percentiles; p->name; p++)
			printf(", %s %.1f", p->name,
			       histogram_percentile(histogram, p->percent) / 1e3);
		printf(", max %.1f\n", histogram->max / 1e3);
	}
	printf("%.1f s, %llu failed", results->elapsed_ns / 1e9, results->errors);
	if (options->verify)
		printf(", %llu reads verified, %llu wrong", results->verified, results->mismatches);
	putchar('\n');
}

void report(const struct options *options, const struct results *results)
{
	if (options->json)
		report_json(options, results);
	else
		report_text(options, results);
}
