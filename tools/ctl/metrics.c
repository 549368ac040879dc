// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl metrics" prints the counters of all objects in Prometheus's text format. */
#include "command.h"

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

	switch (object->kind) {
	case CONTROLLER:
		return text("%s,%s,%s", pool, label("controller", object->name),
			    label("type", controller_type(object)));
	case NAMESPACE:
		return text("%s,%s,%s,%s", pool, label("controller", split(object->name, "/")[0]),
			    label("nsid", last_part(object->name)),
			    label("backing", get(object, "backing") ?: ""));
	case VOLUME:
		return text("%s,%s", pool, label("volume", last_part(object->name)));
	case PROFILE:
		return text("%s,%s", pool, label("profile", last_part(object->name)));
	default:
		return pool;
	}
}

static void introduce(const char *name, const char *help)
{
	printf("# HELP %s %s\n# TYPE %s %s\n", name, help, name,
	       strstr(name, "_total") ? "counter" : "gauge");
}

/* Prints the metric of @field for each of @objects, with times converted to seconds. */
static void print_family(const struct object *objects, const struct field *field)
{
	const char *name = text("lpns_%s_%s", kind_names[objects->kind], field->metric);

	introduce(name, field->help);
	for (const struct object *object = objects; object; object = object->next) {
		const char *raw = get(object, field->name);

		if (!raw || !*raw)
			continue;
		if (field->metric_word)
			raw = same(raw, field->metric_word) ? "1" : "0";
		else if (nanoseconds_in(field->unit))
			raw = text("%.9f", strtod(raw, NULL) * nanoseconds_in(field->unit) / 1e9);
		printf("%s{%s} %s\n", name, labels(object), raw);
	}
}

static void print_bindings(void)
{
	const char *name = "lpns_queue_hardware_queue";

	introduce(name, "The ID of the hardware queue that a guest's queue is bound to; 0 if none.");
	for_each_object(controller, CONTROLLER) {
		for (unsigned int id = 1;; id++) {
			const char *binding = get(controller, text("stats/queue%u/binding", id));

			if (!binding)
				break;
			printf("%s{%s,queue=\"%u\",%s} %llu\n", name, labels(controller), id,
			       label("binding", binding),
			       get_number(controller, text("stats/queue%u/hwq", id)));
		}
	}
}

bool metrics(const struct request *request)
{
	for (enum kind kind = 0; kind < NR_KINDS; kind++) {
		const struct object *objects = all_objects(kind);

		for_each_field(field, kind)
			if (objects && field->metric)
				print_family(objects, field);
	}
	print_bindings();
	return true;
}
