// SPDX-License-Identifier: GPL-2.0
/* Counts completed commands, and reports their rate and latency as text or as JSON. */
#include <err.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "tally.h"

const char * const tally_kinds[] = { "read", "write", "flush" };

static const struct percentile {
	const char *name;
	double percent;
} percentiles[] = { { "p50", 50 }, { "p90", 90 }, { "p99", 99 }, { "p99.9", 99.9 }, {} };

static void histogram_add(struct histogram *histogram, __u64 value)
{
	unsigned int shift = 63 - HISTOGRAM_BITS - __builtin_clzll(value | 1 << HISTOGRAM_BITS);

	histogram->bins[(shift << HISTOGRAM_BITS) + (value >> shift)]++;
	if (!histogram->count++ || value < histogram->min)
		histogram->min = value;
	if (value > histogram->max)
		histogram->max = value;
	histogram->sum += value;
}

static __u64 histogram_mean(const struct histogram *histogram)
{
	return histogram->count ? histogram->sum / histogram->count : 0;
}

/* Returns the value in the middle of the range that @bin counts. */
static __u64 middle(unsigned int bin)
{
	unsigned int shift = MAX(bin >> HISTOGRAM_BITS, 1U) - 1;

	return ((__u64)(bin - (shift << HISTOGRAM_BITS)) << shift) + (1ULL << shift) / 2;
}

/* Returns the standard deviation. */
static __u64 histogram_deviation(const struct histogram *histogram)
{
	double mean = histogram_mean(histogram), squares = 0;
	__u64 seen = 0;

	for (unsigned int bin = 0; seen < histogram->count; seen += histogram->bins[bin++])
		squares += histogram->bins[bin] * pow(middle(bin) - mean, 2);
	return sqrt(squares / (histogram->count ?: 1));
}

static __u64 histogram_percentile(const struct histogram *histogram, double percent)
{
	double rank = histogram->count * percent / 100;
	unsigned int bin = 0;
	__u64 seen = histogram->bins[0];

	while (seen < rank)
		seen += histogram->bins[++bin];
	return MIN(MAX(middle(bin), histogram->min), histogram->max);
}

static struct slice *slice_at(struct tally *tally, size_t index)
{
	if (index >= tally->nr_slices) {
		tally->slices = reallocarray(tally->slices, index + 1, sizeof(*tally->slices));
		if (!tally->slices)
			err(EXIT_FAILURE, "cannot allocate the timeline");
		memset(tally->slices + tally->nr_slices, 0,
		       (index + 1 - tally->nr_slices) * sizeof(*tally->slices));
		tally->nr_slices = index + 1;
	}
	return &tally->slices[index];
}

void tally_add(struct tally *tally, enum tally_kind kind, __u32 bytes, __u64 latency_ns,
	       __u64 at_ns)
{
	histogram_add(&tally->latency_ns[kind], latency_ns);
	tally->bytes[kind] += bytes;
	tally->elapsed_ns = at_ns;
	if (tally->slice_ns) {
		struct slice *slice = slice_at(tally, at_ns / tally->slice_ns);

		slice->commands++;
		slice->latency_ns += latency_ns;
	}
}

void tally_free(struct tally *tally)
{
	free(tally->slices);
}

static double per_second(const struct tally *tally, __u64 amount)
{
	return tally->elapsed_ns ? amount * 1e9 / tally->elapsed_ns : 0;
}

void tally_print(const struct tally *tally)
{
	for (int i = 0; i < NR_TALLY_KINDS; i++) {
		const struct histogram *histogram = &tally->latency_ns[i];

		if (!histogram->count)
			continue;
		printf("%-5s %llu commands, %.0f IOPS, %.1f MiB/s\n", tally_kinds[i],
		       histogram->count, per_second(tally, histogram->count),
		       per_second(tally, tally->bytes[i]) / (1 << 20));
		printf("      latency in us: mean %.1f", histogram_mean(histogram) / 1e3);
		for (const struct percentile *p = percentiles; p->name; p++)
			printf(", %s %.1f", p->name,
			       histogram_percentile(histogram, p->percent) / 1e3);
		printf(", max %.1f\n", histogram->max / 1e3);
	}
}

void json_add_text(json_object *object, const char *key, const char *value)
{
	json_object_object_add(object, key, json_object_new_string(value));
}

void json_add_count(json_object *object, const char *key, __u64 value)
{
	json_object_object_add(object, key, json_object_new_uint64(value));
}

void json_add_real(json_object *object, const char *key, double value)
{
	char text[64];

	snprintf(text, sizeof(text), "%.3f", value);
	json_object_object_add(object, key, json_object_new_double_s(value, text));
}

void json_finish(json_object *object)
{
	int style = JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
		    JSON_C_TO_STRING_NOSLASHESCAPE;

	puts(json_object_to_json_string_ext(object, style));
	json_object_put(object);
}

static json_object *kind_json(const struct tally *tally, enum tally_kind kind)
{
	json_object *object = json_object_new_object(), *latency = json_object_new_object();
	const struct histogram *histogram = &tally->latency_ns[kind];

	json_add_count(object, "commands", histogram->count);
	json_add_count(object, "bytes", tally->bytes[kind]);
	json_add_real(object, "iops", per_second(tally, histogram->count));
	json_add_count(latency, "min", histogram->min);
	json_add_count(latency, "mean", histogram_mean(histogram));
	json_add_count(latency, "stddev", histogram_deviation(histogram));
	for (const struct percentile *p = percentiles; p->name; p++)
		json_add_count(latency, p->name, histogram_percentile(histogram, p->percent));
	json_add_count(latency, "max", histogram->max);
	json_object_object_add(object, "latency_ns", latency);
	return object;
}

static json_object *timeline_json(const struct tally *tally)
{
	json_object *array = json_object_new_array();

	for (size_t i = 0; i < tally->nr_slices; i++) {
		const struct slice *slice = &tally->slices[i];
		json_object *object = json_object_new_object();

		json_add_count(object, "commands", slice->commands);
		json_add_count(object, "mean_ns", slice->latency_ns / (slice->commands ?: 1));
		json_object_array_add(array, object);
	}
	return array;
}

void tally_json(const struct tally *tally, json_object *object)
{
	__u64 commands = 0;

	for (int i = 0; i < NR_TALLY_KINDS; i++)
		commands += tally->latency_ns[i].count;
	json_add_real(object, "seconds", tally->elapsed_ns / 1e9);
	json_add_count(object, "commands", commands);
	json_add_real(object, "iops", per_second(tally, commands));
	for (int i = 0; i < NR_TALLY_KINDS; i++)
		if (i != TALLY_FLUSH || tally->latency_ns[i].count)
			json_object_object_add(object, tally_kinds[i], kind_json(tally, i));
	if (tally->slice_ns)
		json_object_object_add(object, "timeline", timeline_json(tally));
}
