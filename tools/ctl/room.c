// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl pool room" says what a pool can still guarantee, and whether one more tenant fits. It
 * takes the module's figures from the pool's folder room/, and works on them with the module's own
 * qos/room.c.
 */
#include "../../drivers/lpns/qos/room.h"
#include "command.h"

static const char * const directions[] = { "read", "write" };

/**
 * struct survey - a pool's room, before and after the tenant that is asked about
 * @capacity: what is known of the SSD
 * @room: the room as it is
 * @after: the room that the tenant's targets would leave
 * @targets: the tenant's targets
 * @iops: the reads and the writes a second that it is to be guaranteed
 * @bounds: for each direction, what limits @room, as the module words it
 */
struct survey {
	struct lpns_capacity capacity;
	struct lpns_room room;
	struct lpns_room after;
	struct lpns_targets targets;
	u32 iops[2];
	const char *bounds[2];
};

/* Returns the number that the command line gives to a controller's @key, or else its default. */
static double wanted(const struct request *request, const char *key)
{
	return strtod(value_given(request, find_field(CONTROLLER, key)), NULL);
}

static void take_survey(struct survey *survey, const struct object *pool,
			const struct request *request)
{
	struct lpns_capacity *capacity = &survey->capacity;

	capacity->read_ns = get_number(pool, "room/ssd_read_ns");
	capacity->write_delay_ns = get_number(pool, "room/ssd_write_delay_ns");
	for (int write = 0; write < 2; write++) {
		const char *direction = directions[write];

		capacity->iops[write] = get_number(pool, text("room/ssd_%s_iops", direction));
		capacity->taken_iops[write] = get_number(pool,
							 text("room/taken_%s_iops", direction));
		survey->room.most_iops[write] = get_number(pool,
							   text("room/most_%s_iops", direction));
		survey->room.booked_iops[write] = get_number(pool, text("room/booked_%s_iops",
									direction));
		survey->bounds[write] = get(pool, text("room/%s_bound", direction)) ?: "";
		survey->iops[write] = wanted(request, text("guaranteed_%s_iops", direction));
	}
	survey->targets = (struct lpns_targets){
		.mean_ns = wanted(request, "latency_target_us") * 1e3,
		.tail_ns = wanted(request, "latency_tail_us") * 1e3,
		.percentile = wanted(request, "latency_tail_percentile") * 100 + 0.5,
	};
	survey->after = survey->room;
	lpns_room_spare_newcomer(&survey->after, capacity, &survey->targets);
}

static const char *bound_in_words(const char *bound)
{
	if (starts_with(bound, "target "))
		return text("the latency target of %s", bound + strlen("target "));
	if (same(bound, "limits"))
		return "the pool's limits";
	return same(bound, "shortfall") ? "a shortfall of the SSD" : "the SSD's speed";
}

/* Returns why the tenant does not fit, or NULL if it does. */
static const char *objection(const struct survey *survey)
{
	u64 least_ns = min_not_zero(survey->targets.mean_ns, survey->targets.tail_ns);
	const struct lpns_room *room = &survey->room, *after = &survey->after;
	bool write = survey->iops[true] && survey->iops[false] <= lpns_room_left_iops(after, false);
	bool narrowed = memcmp(room, after, sizeof(*room));

	if (least_ns && least_ns < survey->capacity.read_ns)
		return text("a read takes %s even on the idle SSD",
			    rounded(NANOSECONDS, survey->capacity.read_ns));
	if (narrowed && !after->most_iops[false] && !after->most_iops[true])
		return "its target would not hold beside the load that lpns does not hold back";
	if (narrowed && lpns_room_is_overbooked(after))
		return "its target would not hold while the present guarantees are used";
	if (lpns_room_times(after, survey->iops))
		return NULL;
	return text("there is room for %llu reads or %llu writes a second, or a mix of the two, because of %s",
		    lpns_room_left_iops(after, false), lpns_room_left_iops(after, true),
		    after->most_iops[write] < room->most_iops[write] ? "its own target" :
		    bound_in_words(survey->bounds[write]));
}

static void print_json(const struct survey *survey, const char *why)
{
	json_object *all = json_object_new_object();

	json_object_object_add(all, "fits", json_object_new_boolean(!why));
	if (why)
		json_add_text(all, "cause", why);
	else if (survey->iops[false] || survey->iops[true])
		json_add_count(all, "times", lpns_room_times(&survey->after, survey->iops));
	for (int write = 0; write < 2; write++) {
		json_object *one = json_object_new_object();

		json_add_count(one, "ssd_iops", survey->capacity.iops[write]);
		json_add_count(one, "most_iops", survey->room.most_iops[write]);
		json_add_count(one, "booked_iops", survey->room.booked_iops[write]);
		json_add_count(one, "left_iops", lpns_room_left_iops(&survey->room, write));
		json_add_text(one, "bound", survey->bounds[write]);
		json_object_object_add(all, directions[write], one);
	}
	json_finish(all);
}

static void print_survey(const struct survey *survey)
{
	char *rows[4] = { "IOPS\tSSD\tMOST\tBOOKED\tLEFT\tLIMITED BY" };

	for (int write = 0; write < 2; write++)
		rows[1 + write] = text("%s\t%llu\t%llu\t%llu\t%llu\t%s", directions[write],
				       survey->capacity.iops[write], survey->room.most_iops[write],
				       survey->room.booked_iops[write],
				       lpns_room_left_iops(&survey->room, write),
				       bound_in_words(survey->bounds[write]));
	print_table(rows);
}

bool pool_room(const struct request *request)
{
	const struct object *pool = find_object(POOL, request->words[0]);
	struct survey survey;
	const char *why;

	if (!get(pool, "room/ssd_read_iops"))
		return failure("the loaded lpns.ko has no guarantees; load the one that came with this lpnsctl");
	if (!get_number(pool, "room/ssd_read_iops") && !put(pool, "room/probe", "1"))
		return false;
	take_survey(&survey, pool, request);
	why = objection(&survey);
	if (request->json) {
		print_json(&survey, why);
		return !why;
	}
	print_survey(&survey);
	if (why)
		printf("Such a tenant does not fit: %s.\n", why);
	else if (survey.iops[false] || survey.iops[true])
		printf("Such a tenant fits; the pool has room for %u.\n",
		       lpns_room_times(&survey.after, survey.iops));
	else if (*request->settings)
		puts("Such a tenant fits.");
	return !why;
}

void warn_of_overbooking(void)
{
	const struct request nobody = { .kind = CONTROLLER, .settings = (char *[]){ NULL } };
	struct survey survey;

	for_each_object(pool, POOL) {
		take_survey(&survey, pool, &nobody);
		if (lpns_room_is_overbooked(&survey.room))
			warnx("pool %s guarantees more than it has room for; \"lpnsctl pool room %s\" has the figures",
			      pool->name, pool->name);
	}
}
