// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl explain" says why a tenant is slow, or was. The module has done the measuring and has
 * named the causes; see drivers/lpns/qos/diagnosis.c. This file puts that into sentences, and adds
 * advice that fits the present settings.
 */
#include <time.h>
#include <unistd.h>

#include "command.h"
#include "latency.h"

/* The module diagnoses once a second, and after two at first. An older diagnosis is not of now. */
#define FRESH_MS	2500
#define POLL_MS		100

/* Sentences leave out a part of the latency, or a share of the SSD, below this percentage. */
#define LEAST_PART	5
#define LEAST_SHARE	1
#define MOST_TAKERS	5

enum state { BUSY, IDLE, STALLED };

static const char * const state_names[] = { "busy", "idle", "stalled" };

/* How each cause is put: after an amount of time, and as a noun. */
static const struct {
	const char *part;
	const char *noun;
} phrases[LPNS_NR_CAUSES] = {
	[LPNS_CAUSE_OWN_LIMIT] = { "waiting for its own limit", "its own limit" },
	[LPNS_CAUSE_POOL_LIMIT] = { "waiting for the pool's limit", "the pool's limit" },
	[LPNS_CAUSE_TARGET] = { "held back for other tenants", "the throttle" },
	[LPNS_CAUSE_CPU] = { "waiting for its poller to get a CPU", "a poller without a CPU" },
	[LPNS_CAUSE_LPNS] = { "elsewhere in lpns", "lpns's own handling" },
	[LPNS_CAUSE_OWN_DEPTH] = { "in the SSD behind its own commands", "its own depth" },
	[LPNS_CAUSE_NEIGHBOUR] = { "in the SSD behind other tenants' commands", "a neighbour" },
	[LPNS_CAUSE_HOST] = { "in the SSD behind the host's commands", "the host's own I/O" },
	[LPNS_CAUSE_SSD] = { "in the SSD beyond what its load accounts for", "a slow SSD" },
};

/* A tenant, the cgroups or the host, and its share of the SSD's time in the last second. */
struct taker {
	const struct object *object;
	const char *kind;
	const char *shown;
	double percent;
	struct taker *next;
};

/**
 * struct report - all that is known of one tenant
 * @tenant: the controller or block device
 * @pool: its pool
 * @state: whether its commands are ending now
 * @latest: the last second in which any did, or NULL
 * @misses: the module's record, or NULL if that is empty
 * @takers: all who take the pool's SSD, with the largest share first
 */
struct report {
	const struct object *tenant;
	const struct object *pool;
	enum state state;
	const struct finding *latest;
	const struct finding *misses;
	struct taker *takers;
};

static bool is_fresh(const struct finding *finding)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return finding && now.tv_sec * 1000ULL + now.tv_nsec / 1000000 < finding->end_ms + FRESH_MS;
}

/* A tenant that has only just begun has no diagnosis yet, so this waits for one. */
static void read_latest(struct report *report)
{
	bool backlog = true;

	for (int waited_ms = 0;; waited_ms += POLL_MS) {
		bool active = get_number(report->tenant, "stats/active");

		backlog &= get_number(report->tenant, "stats/backlog") > 0;
		report->latest = read_findings(report->tenant, "stats/latest");
		if (is_fresh(report->latest) || !active || waited_ms >= FRESH_MS)
			break;
		usleep(POLL_MS * 1000);
	}
	report->state = is_fresh(report->latest) ? BUSY : backlog ? STALLED : IDLE;
}

static void add_taker(struct report *report, const struct object *object, const char *kind,
		      const char *shown, const char *file)
{
	struct taker *taker = allocate(sizeof(*taker)), **link = &report->takers;

	*taker = (struct taker){ object, kind, shown, strtod(get(object, file) ?: "0", NULL) };
	while (*link && (*link)->percent >= taker->percent)
		link = &(*link)->next;
	taker->next = *link;
	*link = taker;
}

static void read_takers(struct report *report)
{
	for_each_tenant(tenant)
		if (same(tenant->pool, report->pool->name))
			add_taker(report, tenant, kind_names[tenant->kind], shown_name(tenant),
				  "stats/ssd_percent");
	add_taker(report, report->pool, "cgroups", "the cgroups", "stats/cgroups_ssd_percent");
	add_taker(report, report->pool, "host", "the host", "stats/host_ssd_percent");
}

static const char *time_text(u64 ns)
{
	return rounded(NANOSECONDS, ns);
}

static const char *clock_text(u64 ms, const char *format)
{
	time_t seconds = ms / 1000;
	struct tm parts;
	char shown[64];

	strftime(shown, sizeof(shown), format, localtime_r(&seconds, &parts));
	return text("%s", shown);
}

static const char *length_text(u64 ms)
{
	u64 seconds = (ms + 500) / 1000;

	if (seconds < 120)
		return text("%llus", seconds);
	return seconds < 7200 ? text("%llumin", seconds / 60) : text("%.1fh", seconds / 3600.0);
}

/* Joins the lines of @items as in "a, b and c". */
static const char *listed(const char *items)
{
	char **each = split(items, "\n");
	size_t nr = count_words(each);
	const char *last;

	if (nr < 2)
		return *each ?: "";
	last = each[nr - 1];
	each[nr - 1] = NULL;
	return text("%s and %s", join(each, ", "), last);
}

static double late_percent(const struct finding *finding)
{
	return 100.0 * finding->late / finding->commands;
}

static bool has_target(const struct object *tenant)
{
	return get_number(tenant, "latency_target_us") || get_number(tenant, "latency_tail_us");
}

static const char *say_verdict(const struct report *report)
{
	const struct finding *latest = report->latest;
	const char *who = shown_name(report->tenant), *limit = time_text(latest->limit_ns);
	const char *take = text("its %s take %s on average", lpns_timed_names[latest->kind],
				time_text(latest->mean_ns));
	const char *percentile = get(report->tenant, "latency_tail_percentile") ?: "";
	bool by_tail = latest->verdict == LPNS_TAIL_MISSED ||
		       (latest->verdict == LPNS_MET && has_target(report->tenant) &&
			!get_number(report->tenant, "latency_target_us"));

	if (by_tail)
		return text("%s %s its tail target: %s, and %.3g%% of them take longer than %s, where %.3g%% may.",
			    who, latest->verdict == LPNS_MET ? "meets" : "misses", take,
			    late_percent(latest), limit,
			    100 - strtod(percentile, NULL));
	if (latest->verdict == LPNS_DEFAULT_MISSED)
		return text("%s has no target, and is slow: %s, where default_slowdown stands for %s.",
			    who, take, limit);
	if (latest->verdict == LPNS_MET && !has_target(report->tenant))
		return text("%s has no target; %s.", who, take);
	return text("%s %s its target of %s: %s.", who,
		    latest->verdict != LPNS_MET ? "misses" :
		    latest->mean_ns > latest->limit_ns ? "is just above" : "meets", limit, take);
}

static const char *say_parts(const struct finding *finding)
{
	const char *parts = "";

	for (int cause = 0; cause < LPNS_NR_CAUSES; cause++)
		if (finding->parts_ns[cause] * 100 > finding->mean_ns * LEAST_PART)
			parts = text("%s\n%s %s", parts, time_text(finding->parts_ns[cause]),
				     phrases[cause].part);
	if (!*parts)
		return "That is about the least that they have been seen to take.";
	/* The module leaves only what its rounding does, if it has never seen the SSD idle. */
	if (finding->idle_ns <= LPNS_NR_CAUSES)
		return text("They spend %s.", listed(parts));
	return text("An idle SSD would take %s; on top of that they spend %s.",
		    time_text(finding->idle_ns), listed(parts));
}

static const char *say_takers(const struct report *report)
{
	const struct taker *taker = report->takers;
	const char *shares = "";

	for (int i = 0; taker && taker->percent >= LEAST_SHARE && i < MOST_TAKERS; i++) {
		shares = text("%s\n%s (%.0f%%)", shares, taker->shown, taker->percent);
		taker = taker->next;
	}
	if (!*shares)
		return text("Nobody takes as much as %d%% of the SSD's time.", LEAST_SHARE);
	return text("The SSD's time goes to %s.", listed(shares));
}

/* A module that has no guarantees keeps them all. */
static u64 kept_percent(const struct report *report)
{
	return strtoull(get(report->pool, "guarantees_kept_percent") ?: "100", NULL, 10);
}

/* Returns a sentence if the tenant's guarantee has shrunk, and otherwise "". */
static const char *say_shortfall(const struct report *report)
{
	u64 percent = kept_percent(report);
	const char *left = "";

	for (int kind = 0; kind < LPNS_TIMED_FLUSHES; kind++) {
		u64 iops = get_number(report->tenant, text(QOS_SET_LINK "guaranteed_%s_iops",
							   operations[kind]));

		if (iops)
			left = text("%s\n%llu of its %llu %s", left, iops * percent / 100, iops,
				    lpns_timed_names[kind]);
	}
	if (percent == 100 || !*left)
		return "";
	return text("\nThe SSD has fallen short, so all guarantees have shrunk to %llu%%, which leaves %s a second; see \"lpnsctl pool room %s\".",
		    percent, listed(left), report->pool->name);
}

/* Lists the rate limits that are set in @object's @folder, as in "iops_rate=500". */
static const char *limits_in(const struct object *object, const char *folder)
{
	const char *limits = "";

	for_each_field(field, object->kind)
		if (starts_with(field->name, folder) && same(field->preset, "0") &&
		    (strstr(field->name, "iops") || strstr(field->name, "bps")) &&
		    !strstr(field->name, "guaranteed") && get_number(object, field->name))
			limits = text("%s\n%s=%s", limits, last_part(field->name),
				      exact_value(field, get(object, field->name) ?: "0"));
	return listed(limits);
}

static const char *advise_on_limits(const char *limits, const char *command)
{
	if (!*limits)
		return "That limit has been lifted since.";
	return text("Raise %s with \"lpnsctl %s\", or have it send less.", limits, command);
}

static const char *advise_on_neighbour(const struct report *report, const struct finding *finding)
{
	const char *culprit = *finding->culprit ? finding->culprit : "the neighbours";

	if (same(get(report->pool, "throttle"), "off"))
		return text("The throttle is off; turn it on with \"lpnsctl pool set %s throttle=window\".",
			    report->pool->name);
	if (!same(tenant_type(report->tenant), "latency"))
		return text("Nothing protects a throughput tenant's latency; make it a latency tenant, or give %s a rate limit.",
			    culprit);
	if (!same(get(report->pool, "omega"), "auto"))
		return text("The pool's fixed omega lets too much into the SSD; lower it, or run \"lpnsctl pool set %s omega=auto\".",
			    report->pool->name);
	if (same(get(report->tenant, "latency_target_state"), "unmeetable") ||
	    same(get(report->tenant, "latency_tail_state"), "unmeetable"))
		return text("lpns has held back all that it may, in vain; unless %s has a guarantee or is a latency tenant, the SSD itself is too slow for this target.",
			    culprit);
	return text("If that lasts for more than a few seconds, give %s a rate limit, or move it to another SSD.",
		    culprit);
}

/* Returns what would help against the cause of @finding. */
static const char *advise(const struct report *report, const struct finding *finding)
{
	const struct object *tenant = report->tenant, *pool = report->pool;

	switch (finding->cause) {
	case LPNS_CAUSE_OWN_LIMIT:
		return advise_on_limits(limits_in(tenant, QOS_SET_LINK), shares_qos_set(tenant) ?
					text("qos set %s/%s", pool->name, get(tenant, "qos_set")) :
					text("%s set %s", kind_names[tenant->kind],
					     shown_name(tenant)));
	case LPNS_CAUSE_POOL_LIMIT:
		return advise_on_limits(limits_in(pool, "limits/"),
					text("pool set %s", pool->name));
	case LPNS_CAUSE_TARGET:
		return text("It asks for more than is left for it; raise its weight, give it a guarantee, or promise %s less: a higher target or a lower guarantee.",
			    *finding->culprit ? finding->culprit : "the others");
	case LPNS_CAUSE_CPU:
		return text("Give the pollers CPUs that nothing else keeps busy, with \"lpnsctl pool set %s poll_cpus=LIST\".",
			    pool->name);
	case LPNS_CAUSE_LPNS:
		if (tenant->kind == BLOCKDEV)
			return "Its worker is slow to run; look for what keeps the CPUs busy.";
		return text("Its poller may have too many tenants; give pool %s more poll_cpus or throughput_pollers.",
			    pool->name);
	case LPNS_CAUSE_OWN_DEPTH:
		return text("It keeps about %.0f commands outstanding; with fewer, each would end sooner.",
			    ceil(finding->depth));
	case LPNS_CAUSE_NEIGHBOUR:
		return advise_on_neighbour(report, finding);
	case LPNS_CAUSE_HOST:
		return text("Start the host's jobs on %s with \"lpnsctl run\", or limit their service with \"lpnsctl cgroup add\".",
			    get(pool, "ssd") ?: "");
	default:
		if (finding->limit_ns && finding->idle_ns > finding->limit_ns)
			return text("Even when idle the SSD takes %s for these %s; raise the target, or use a faster SSD.",
				    time_text(finding->idle_ns), lpns_timed_names[finding->kind]);
		return text("Look at the SSD's temperature and wear with \"nvme smart-log /dev/%s\", and for resets in \"dmesg\".",
			    get(pool, "ssd") ?: "");
	}
}

static const char *cause_text(const struct finding *finding)
{
	if (!*finding->culprit)
		return phrases[finding->cause].noun;
	if (finding->cause == LPNS_CAUSE_TARGET)
		return text("the throttle, for the sake of %s", finding->culprit);
	return text("%s, %s", phrases[finding->cause].noun, finding->culprit);
}

static bool is_slow_now(const struct report *report)
{
	return report->state == BUSY && report->latest->verdict != LPNS_MET;
}

/* Returns the sentences about the present, one on each line. */
static const char *say_present(const struct report *report)
{
	const char *who = shown_name(report->tenant), *said;

	if (report->state == STALLED)
		said = text("%s is stalled: none of its commands has succeeded for seconds, and its backlog is %llu.\nLook for a very low rate limit, and for timeouts of the SSD in \"dmesg\".",
			    who, get_number(report->tenant, "stats/backlog"));
	else if (report->state == BUSY)
		said = text("%s\n%s", say_verdict(report), say_parts(report->latest));
	else if (report->latest)
		said = text("%s has been idle since %s.", who,
			    clock_text(report->latest->end_ms, "%F %T %Z"));
	else
		said = text("%s has done no I/O yet.", who);
	said = text("%s\n%s%s", said, say_takers(report), say_shortfall(report));
	if (is_slow_now(report))
		said = text("%s\nThe main cause is %s.\n%s", said, cause_text(report->latest),
			    advise(report, report->latest));
	return said;
}

static const char *miss_row(const struct finding *miss)
{
	const char *took = time_text(miss->mean_ns);

	if (miss->verdict == LPNS_TAIL_MISSED)
		took = text("%.3g%% late", late_percent(miss));
	return text("%s\t%s\t%s\t%s\t%s\t%s%s\t%s", clock_text(miss->begin_ms, "%F %T"),
		    clock_text(miss->end_ms, "%T"), length_text(miss->covered_ms),
		    lpns_timed_names[miss->kind], took, time_text(miss->limit_ns),
		    miss->verdict == LPNS_DEFAULT_MISSED ? " (default)" : "", cause_text(miss));
}

/* Each cause gets advice once, for its latest miss. */
static void print_misses(const struct report *report)
{
	const struct finding *latest[LPNS_NR_CAUSES] = {};
	const char *rows = "FROM\tUNTIL\tMISSED\tKIND\tTOOK\tTARGET\tCAUSE", *gap = "\n";

	if (!report->misses) {
		puts("No miss is on record.");
		return;
	}
	for (const struct finding *miss = report->misses; miss; miss = miss->next) {
		rows = text("%s\n%s", rows, miss_row(miss));
		latest[miss->cause] = miss;
	}
	printf("\nThese misses are on record (times in %s):\n",
	       clock_text(report->misses->end_ms, "%Z"));
	print_table(split(rows, "\n"));
	if (is_slow_now(report))
		latest[report->latest->cause] = NULL;
	for (int cause = 0; cause < LPNS_NR_CAUSES; cause++) {
		if (!latest[cause])
			continue;
		printf("%sFor %s: %s\n", gap, phrases[cause].noun, advise(report, latest[cause]));
		gap = "";
	}
}

static json_object *finding_json(const struct report *report, const struct finding *finding)
{
	json_object *json = json_object_new_object(), *parts = json_object_new_object();
	bool missed = finding->verdict != LPNS_MET;

	json_add_count(json, "begin_ms", finding->begin_ms);
	json_add_count(json, "end_ms", finding->end_ms);
	json_add_count(json, "covered_ms", finding->covered_ms);
	json_add_text(json, "verdict", lpns_verdict_names[finding->verdict]);
	json_add_text(json, "kind", lpns_timed_names[finding->kind]);
	json_add_text(json, "cause", missed ? lpns_cause_names[finding->cause] : "");
	json_add_text(json, "culprit", missed ? finding->culprit : "");
	json_add_text(json, "advice", missed ? advise(report, finding) : "");
	json_add_count(json, "commands", finding->commands);
	json_add_count(json, "late", finding->late);
	json_add_real(json, "depth", finding->depth);
	json_add_count(json, "limit_ns", finding->limit_ns);
	json_add_count(json, "mean_ns", finding->mean_ns);
	json_add_count(parts, "idle", finding->idle_ns);
	for (int cause = 0; cause < LPNS_NR_CAUSES; cause++)
		json_add_count(parts, lpns_cause_names[cause], finding->parts_ns[cause]);
	json_object_object_add(json, "parts_ns", parts);
	return json;
}

/* The names are those of the rows of "top --json". */
static json_object *taker_json(const struct taker *taker)
{
	json_object *json = json_object_new_object();

	json_add_text(json, "name", is_tenant(taker->object->kind) ? taker->object->name :
		      text("%s/%s", taker->object->name, taker->kind));
	json_add_text(json, "given_name", given_name(taker->object));
	json_add_text(json, "kind", taker->kind);
	json_add_real(json, "ssd_percent", taker->percent);
	return json;
}

static json_object *add_array(json_object *json, const char *key)
{
	json_object *array = json_object_new_array();

	json_object_object_add(json, key, array);
	return array;
}

static void print_json(const struct report *report)
{
	json_object *json = json_object_new_object(), *array;

	json_add_text(json, "name", report->tenant->name);
	json_add_text(json, "given_name", given_name(report->tenant));
	json_add_text(json, "kind", kind_names[report->tenant->kind]);
	json_add_text(json, "pool", report->pool->name);
	json_add_text(json, "state", state_names[report->state]);
	json_add_count(json, "guarantees_kept_percent", kept_percent(report));
	json_object_object_add(json, "latest",
			       report->latest ? finding_json(report, report->latest) : NULL);
	array = add_array(json, "shares");
	for (const struct taker *taker = report->takers; taker; taker = taker->next)
		json_object_array_add(array, taker_json(taker));
	array = add_array(json, "misses");
	for (const struct finding *miss = report->misses; miss; miss = miss->next)
		json_object_array_add(array, finding_json(report, miss));
	array = add_array(json, "sentences");
	for (char **sentence = split(say_present(report), "\n"); *sentence; sentence++)
		json_object_array_add(array, json_object_new_string(*sentence));
	json_finish(json);
}

bool explain(const struct request *request)
{
	struct report report = { .tenant = find_tenant(request->words[0]) };

	report.pool = find_object(POOL, report.tenant->pool);
	read_latest(&report);
	report.misses = read_findings(report.tenant, "stats/misses");
	read_takers(&report);
	if (request->json) {
		print_json(&report);
	} else {
		puts(say_present(&report));
		print_misses(&report);
	}
	return true;
}
