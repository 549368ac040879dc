// SPDX-License-Identifier: GPL-2.0
/* Reads the tables in a tenant's stats/: its histograms, and the module's diagnoses. */
#include "latency.h"

/* The module's tables fit a page, and no architecture that it runs on has larger ones. */
#define MAX_TABLE_BYTES	(64 << 10)

/* The columns of a diagnosis. */
enum {
	BEGIN, END, COVERED, VERDICT, KIND, CAUSE, CULPRIT, COMMANDS, LATE, DEPTH, LIMIT, MEAN,
	FIRST_PART, NR_COLUMNS = FIRST_PART + LPNS_NR_CAUSES
};

const char * const operations[NR_OPERATIONS] = {
	"read", "write", "flush", "zero", "discard", "compare",
};

bool read_latencies(const struct object *tenant, const char *operation, struct latencies *now)
{
	FILE *file = fopen(text("%s/stats/%s/latency_histogram", tenant->path, operation), "re");
	u64 limit_ns, count;

	*now = (struct latencies){};
	if (!file)
		return false;
	while (fscanf(file, "%llu %llu", &limit_ns, &count) == 2)
		now->bins[lpns_histogram_bin(limit_ns - 1)] = count;
	fclose(file);
	return true;
}

/* The latencies in a bin are taken to be spread evenly over it. */
double quantile_ns(const struct latencies *before, const struct latencies *now, double fraction)
{
	u64 counts[LPNS_HISTOGRAM_BINS], all = 0;
	double left;

	for (int bin = 0; bin < LPNS_HISTOGRAM_BINS; bin++) {
		counts[bin] = now->bins[bin] - min(now->bins[bin], before->bins[bin]);
		all += counts[bin];
	}
	left = all * fraction;
	for (int bin = 0; all && bin < LPNS_HISTOGRAM_BINS; left -= counts[bin++]) {
		u64 from_ns = bin ? lpns_histogram_limit_ns(bin - 1) : 0;
		u64 width_ns = lpns_histogram_limit_ns(bin) - from_ns;

		if (counts[bin] >= left)
			return from_ns + width_ns * left / counts[bin];
	}
	return 0;
}

/* Returns the position of @word among the @nr @names, or @nr if it is none of them. */
static unsigned int position_of(const char *word, const char * const *names, unsigned int nr)
{
	unsigned int i = 0;

	while (i < nr && !same(word, names[i]))
		i++;
	return i;
}

/* Returns NULL if @line is not as this lpnsctl expects. Further columns are ignored. */
static struct finding *parse_finding(const char *line)
{
	struct finding *finding = allocate(sizeof(*finding));
	char **words = split(line, " ");
	u64 numbers[NR_COLUMNS];

	if (count_words(words) < NR_COLUMNS)
		return NULL;
	for (int i = 0; i < NR_COLUMNS; i++)
		numbers[i] = strtoull(words[i], NULL, 10);
	*finding = (struct finding){
		.begin_ms = numbers[BEGIN],
		.end_ms = numbers[END],
		.covered_ms = numbers[COVERED],
		.verdict = position_of(words[VERDICT], lpns_verdict_names, LPNS_NR_VERDICTS),
		.kind = position_of(words[KIND], lpns_timed_names, LPNS_NR_TIMED),
		.cause = position_of(words[CAUSE], lpns_cause_names, LPNS_NR_CAUSES),
		.culprit = same(words[CULPRIT], "-") ? "" : words[CULPRIT],
		.commands = numbers[COMMANDS],
		.late = numbers[LATE],
		.depth = numbers[DEPTH] / 100.0,
		.limit_ns = numbers[LIMIT],
		.mean_ns = numbers[MEAN],
		.idle_ns = numbers[MEAN],
	};
	for (int cause = 0; cause < LPNS_NR_CAUSES; cause++) {
		finding->parts_ns[cause] = numbers[FIRST_PART + cause];
		finding->idle_ns -= min(finding->idle_ns, finding->parts_ns[cause]);
	}
	return finding->verdict < LPNS_NR_VERDICTS && finding->kind < LPNS_NR_TIMED &&
	       finding->cause < LPNS_NR_CAUSES ? finding : NULL;
}

struct finding *read_findings(const struct object *tenant, const char *file)
{
	const char *path = text("%s/%s", tenant->path, file), *table;
	struct finding *first = NULL, **end = &first;
	size_t bytes;

	table = read_file(path, MAX_TABLE_BYTES, &bytes);
	if (!table && errno == ENOENT && exists(tenant->path))
		errx(EXIT_FAILURE, "the loaded lpns.ko keeps no record of misses; load the one that came with this lpnsctl");
	if (!table)
		err(EXIT_FAILURE, "%s", path);
	for (char **line = split(table, "\n"); *line; line++) {
		*end = parse_finding(*line);
		if (!*end)
			errx(EXIT_FAILURE, "cannot make sense of %s; use the lpnsctl that came with the loaded lpns.ko",
			     path);
		end = &(*end)->next;
	}
	return first;
}
