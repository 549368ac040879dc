// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl metrics" prints the counters and settings in Prometheus's text format. Most families are
 * a row of field.c. Those here have a further label, or are made of several files.
 */
#include <sys/stat.h>
#include <unistd.h>

#include "command.h"
#include "latency.h"

/*
 * A histogram has a bucket at each power of two nanoseconds, from 16 us to 34 s. Up to 17 ms, where
 * targets lie, it has one half way to the next as well. Each of these is the limit of a bin.
 */
#define FIRST_BUCKET_NS	(1ULL << 14)
#define FINE_BUCKETS_NS	(1ULL << 24)
#define LAST_BUCKET_NS	(1ULL << 35)

/* Goes through the list @objects. */
#define for_each_of(each, objects) \
	for (const struct object *(each) = (objects); (each); (each) = (each)->next)

static const char *label(const char *name, const char *value)
{
	char *escaped = allocate(2 * strlen(value) + 1), *out = escaped;

	for (; *value; value++) {
		if (strchr("\\\"\n", *value))
			*out++ = '\\';
		*out++ = *value == '\n' ? 'n' : *value;
	}
	return text("%s=\"%s\"", name, escaped);
}

static const char *labels(const struct object *object)
{
	const char *pool = label("pool", object->pool);
	const char *given = given_name(object);
	const char *name = *given ? text(",%s", label("name", given)) : "";

	switch (object->kind) {
	case CONTROLLER:
	case BLOCKDEV:
		return text("%s,%s,%s%s", pool, label(kind_names[object->kind], object->name),
			    label("type", tenant_type(object)), name);
	case NAMESPACE:
		return text("%s,%s,%s,%s%s", pool, label("controller", split(object->name, "/")[0]),
			    label("nsid", last_part(object->name)),
			    label("backing", shown_backing(object)), name);
	case VOLUME:
		return text("%s,%s", pool, label("volume", last_part(object->name)));
	case PROFILE:
		return text("%s,%s", pool, label("profile", last_part(object->name)));
	default:
		return pool;
	}
}

static void introduce(FILE *to, const char *name, const char *help)
{
	fprintf(to, "# HELP %s %s\n# TYPE %s %s\n", name, help, name,
		strstr(name, "_total") ? "counter" : "gauge");
}

static const char *family_name(enum kind kind, const char *metric)
{
	return text("lpns_%s_%s", kind_names[kind], metric);
}

static const char *in_base_unit(const char *raw, enum unit unit)
{
	return nanoseconds_in(unit) ? text("%.9f", strtod(raw, NULL) * nanoseconds_in(unit) / 1e9) :
				      raw;
}

/* Every limit is exported under its path, unless its row says otherwise: qos_iops_rate, say. */
static const char *metric_of(enum kind kind, const struct field *field)
{
	char *name;

	if (field->metric || !field->preset ||
	    !starts_with(field->name, is_tenant(kind) ? QOS_SET_LINK : "limits/"))
		return field->metric;
	name = join(split(field->name, "/"), "_");
	if (!nanoseconds_in(field->unit))
		return name;
	return text("%.*s_seconds", (int)(strrchr(name, '_') - name), name);
}

static void print_family(FILE *to, const struct object *objects, const struct field *field)
{
	const char *name = family_name(objects->kind, metric_of(objects->kind, field));

	introduce(to, name, field->help);
	for_each_of(object, objects) {
		const char *raw = get(object, field->name);

		if (!raw || !*raw)
			continue;
		if (field->metric_word)
			raw = same(raw, field->metric_word) ? "1" : "0";
		fprintf(to, "%s{%s} %s\n", name, labels(object), in_base_unit(raw, field->unit));
	}
}

/**
 * struct split_family - a family that has a series for each of several files of a tenant
 * @metric: the end of its name
 * @help: a sentence about it
 * @unit: the unit of the files
 * @label: the label that tells the series apart
 * @values: the values of that label
 * @nr_values: how many there are
 * @before: the path of a file up to that value
 * @after: the rest of the path
 */
static const struct split_family {
	const char *metric;
	const char *help;
	enum unit unit;
	const char *label;
	const char * const *values;
	size_t nr_values;
	const char *before;
	const char *after;
} split_families[] = {
	{ "operations_total", "Commands that have succeeded.", COUNT,
	  "operation", operations, NR_OPERATIONS, "stats/", "/commands" },
	{ "operation_bytes_total", "Bytes of the disk that those commands have covered.", BYTES,
	  "operation", operations, NR_OPERATIONS, "stats/", "/bytes" },
	{ "waited_seconds_total", "Total time that commands have waited for lpns.", NANOSECONDS,
	  "cause", lpns_cause_names, LPNS_NR_WAITS, "stats/waited/", "_ns" },
	{ "missed_seconds_total",
	  "Time in which the tenant has missed its target or the default, by the main cause.",
	  NANOSECONDS, "cause", lpns_cause_names, LPNS_NR_CAUSES, "stats/missed/", "_ns" },
};

static void print_split_family(FILE *to, const struct object *tenants,
			       const struct split_family *family)
{
	const char *name = family_name(tenants->kind, family->metric);

	introduce(to, name, family->help);
	for_each_of(tenant, tenants) {
		const char *common = labels(tenant);

		for (size_t i = 0; i < family->nr_values; i++) {
			const char *value = family->values[i];
			const char *raw = get(tenant, text("%s%s%s", family->before, value,
							   family->after));

			if (raw)
				fprintf(to, "%s{%s,%s} %s\n", name, common,
					label(family->label, value),
					in_base_unit(raw, family->unit));
		}
	}
}

static bool is_bucket(u64 limit_ns)
{
	u64 odd = limit_ns >> __ffs64(limit_ns);

	return limit_ns >= FIRST_BUCKET_NS && limit_ns <= LAST_BUCKET_NS &&
	       (odd == 1 || (odd == 3 && limit_ns < FINE_BUCKETS_NS));
}

/* The count is the sum of the bins, so that it agrees with them while commands are ending. */
static void print_histogram(FILE *to, const char *name, const struct object *tenant,
			    const char *operation)
{
	const char *all = text("%s,%s", labels(tenant), label("operation", operation));
	struct latencies latencies;
	u64 count = 0;

	if (!read_latencies(tenant, operation, &latencies))
		return;
	for (int bin = 0; bin < LPNS_HISTOGRAM_BINS; bin++) {
		u64 limit_ns = lpns_histogram_limit_ns(bin);

		count += latencies.bins[bin];
		if (is_bucket(limit_ns))
			fprintf(to, "%s_bucket{%s,le=\"%.11g\"} %llu\n", name, all, limit_ns / 1e9,
				count);
	}
	fprintf(to, "%s_bucket{%s,le=\"+Inf\"} %llu\n", name, all, count);
	fprintf(to, "%s_sum{%s} %.9f\n", name, all,
		get_number(tenant, text("stats/%s/latency_ns", operation)) / 1e9);
	fprintf(to, "%s_count{%s} %llu\n", name, all, count);
}

static void print_histograms(FILE *to, const struct object *tenants)
{
	const char *name = family_name(tenants->kind, "latency_seconds");

	fprintf(to, "# HELP %s The whole latency of successful commands.\n# TYPE %s histogram\n",
		name, name);
	for_each_of(tenant, tenants)
		for (int i = 0; i < LPNS_NR_TIMED; i++)
			print_histogram(to, name, tenant, operations[i]);
}

static void print_objects(FILE *to, const struct object *objects)
{
	for_each_field(field, objects->kind)
		if (metric_of(objects->kind, field))
			print_family(to, objects, field);
	if (!is_tenant(objects->kind))
		return;
	for (size_t i = 0; i < ARRAY_SIZE(split_families); i++)
		print_split_family(to, objects, &split_families[i]);
	print_histograms(to, objects);
}

/* A query that joins with this gets one label that names any tenant. */
static void print_tenants(FILE *to)
{
	const char *name = "lpns_tenant_info";

	introduce(to, name, "Always 1. The label tenant has the name, or else the UUID.");
	for_each_tenant(tenant) {
		const char *qos_set = shares_qos_set(tenant) ? get(tenant, "qos_set") : NULL;

		fprintf(to, "%s{%s,%s,%s} 1\n", name, labels(tenant),
			label("tenant", shown_name(tenant)), label("qos_set", qos_set ?: ""));
	}
}

static void print_bindings(FILE *to)
{
	const char *name = "lpns_queue_hardware_queue";

	introduce(to, name,
		  "The ID of the hardware queue that a guest's queue is bound to; 0 if none.");
	for_each_object(controller, CONTROLLER) {
		for (unsigned int id = 1;; id++) {
			const char *binding = get(controller, text("stats/queue%u/binding", id));

			if (!binding)
				break;
			fprintf(to, "%s{%s,queue=\"%u\",%s} %llu\n", name, labels(controller), id,
				label("binding", binding),
				get_number(controller, text("stats/queue%u/hwq", id)));
		}
	}
}

static void print_metrics(FILE *to)
{
	for (enum kind kind = 0; kind < NR_KINDS; kind++) {
		const struct object *objects = all_objects(kind);

		if (objects)
			print_objects(to, objects);
	}
	print_tenants(to);
	print_bindings(to);
}

/* node_exporter may read the file at any time, as a user of its own. */
static bool write_metrics(const char *path)
{
	struct draft draft;
	struct stat status;
	bool written;
	FILE *to;

	if (!stat(path, &status) && !S_ISREG(status.st_mode))
		return failure("%s is not a file; leave FILE out to print the metrics", path);
	if (!draft_open(&draft, resolve(path) ?: path))
		return false;
	to = fchmod(draft.fd, 0644) ? NULL : fdopen(dup(draft.fd), "w");
	if (!to)
		return draft_fails(&draft);
	print_metrics(to);
	written = !ferror(to);
	return !fclose(to) && written ? draft_finish(&draft) : draft_fails(&draft);
}

bool metrics(const struct request *request)
{
	if (request->words[0])
		return write_metrics(request->words[0]);
	print_metrics(stdout);
	return true;
}
