// SPDX-License-Identifier: GPL-2.0
/*
 * Parses the command line of lpns-sim into a struct sim. upi_main.c parses that of "lpns-sim upi",
 * with the functions for lists of keys that come first here.
 */
#include <err.h>
#include <getopt.h>
#include <sys/stat.h>

#include "sim.h"

static const char usage[] =
"Usage: lpns-sim [options] --tenant KEYS [--tenant KEYS]...\n"
"Simulate tenants that share an SSD under lpns's own policies, and report the latency and\n"
"throughput of each. KEYS are key=value pairs joined by commas. Defaults are in parentheses.\n"
"\n"
"  --device KEYS   describe the simulated SSD:\n"
"      iops                  4 KiB reads a second (800k)\n"
"      latency_us            delay that is added to every command (11.05)\n"
"      servers               commands that it serves in parallel (1)\n"
"      jitter                variation of each service time, in percent (0)\n"
"      size_weight           cost of each 4 KiB after the first, in percent (100)\n"
"      write_weight          cost of a write, in percent of a read's (100)\n"
"      halve_at              second at which it loses half its speed (never)\n"
"      flash                 instead of all those, a flash model: small, p3700, p4500, reflex,\n"
"                            pm9a3, p5520, pe8110 or 7450\n"
"      dies, read_us, program_us, page_kib, buffer_pages, amplification, suspend_us,\n"
"      gc_burst, overhead_us, read_spread, finish_us, stall_programs, rush_load\n"
"                            after flash, change that model; the manual page explains them\n"
"  --pool KEYS     configure the pool, with the keys that are listed below\n"
"  --tenant KEYS   add tenants:\n"
"      kind                  latency, throughput, or host for I/O that goes past lpns (throughput)\n"
"      count                 number of such tenants (1)\n"
"      depth                 most commands outstanding (1)\n"
"      size                  bytes in each command (4096)\n"
"      read_percent          share of commands that are reads (100)\n"
"      flush_percent         share of commands that are flushes; read_percent divides the rest (0)\n"
"      alternate_size        bytes in each command during every other second\n"
"      writes                what the commands that are not reads do: write or discard (write)\n"
"      think_us              pause after each completion (0)\n"
"      begin_at, end_at      seconds at which the tenant starts and stops\n"
"      latency_target_us     mean latency that a latency tenant asks for\n"
"      latency_tail_us, latency_tail_percentile\n"
"                            latency that this percentile of its commands must stay under (99)\n"
"      qos_set               name of a QoS set, whose tenants share the limits listed below\n"
"      rate                  commands that arrive each second; or\n"
"      mmpp, dwell           rates to switch among, such as 100k/150k/50k, and the mean\n"
"                            seconds at each; or\n"
"      trace, speed          a block trace to replay, and a factor for its pace\n"
"      format                the trace's format: mqsim, msr, spc, alibaba, tencent, blkparse\n"
"                            or fio (recognised from the file, which may be gzip)\n"
"      disk                  the only disk of the trace to replay (all, as one)\n"
"      repeat                times to play the trace (1)\n"
"  --seconds N     simulate N seconds after the warm-up (1, or to the end of every trace)\n"
"  --warmup N      first simulate N seconds that are not counted (0)\n"
"  --admit-at N    ask for the guarantees after N seconds, when lpns has learned more (0)\n"
"  --overbook      set the guarantees even if they do not fit\n"
"  --timeline N    with --json, also report every N seconds\n"
"  --seed N        seed the random numbers; the same seed gives the same run (1)\n"
"  --json          report in JSON\n"
"  --version       print the version of lpns-sim\n";

void parse_keys(void *context, const char *option, char *keys,
		bool (*take)(void *context, const char *key, const char *value))
{
	for (char *value; (value = strsep(&keys, ","));) {
		const char *key = strsep(&value, "=");

		if (!value || !take(context, key, value))
			errx(EXIT_USAGE, "--%s: \"%s\" is not a known key=value; see --help",
			     option, key);
	}
}

u64 setting_value(const struct lpns_setting *setting, const char *value)
{
	static const struct { enum quantity quantity; u64 factor; } units[] = {
		[LPNS_UNIT_COUNT] = { A_COUNT, 1 },
		[LPNS_UNIT_BYTES] = { A_SIZE, 1 },
		[LPNS_UNIT_BYTE_RATE] = { A_BYTE_RATE, 1 },
		[LPNS_UNIT_NANOSECONDS] = { A_TIME, 1 },
		[LPNS_UNIT_MICROSECONDS] = { A_TIME, 1000 },
		[LPNS_UNIT_MILLISECONDS] = { A_TIME, 1000000 },
		[LPNS_UNIT_PERCENTILE] = {},
	};
	char rule[100];
	u64 number;

	if (!lpns_setting_parse(setting, value, &number))
		return number;
	if (units[setting->unit].factor)
		return parse_whole(setting->name, value, units[setting->unit].quantity,
				   units[setting->unit].factor, setting->min, setting->max);
	lpns_setting_rule(setting, rule, sizeof(rule));
	errx(EXIT_USAGE, "%s must be %s, not \"%s\"", setting->name, rule, value);
}

bool setting_key(const struct lpns_setting *table, void *values, const char *key, const char *value)
{
	const struct lpns_setting *setting = lpns_setting_find(table, key);

	if (setting)
		*lpns_setting_member(table, values, key) = setting_value(setting, value);
	return setting;
}

void print_settings(const struct lpns_setting *table, unsigned int nr)
{
	for (; table->name && nr; table++, nr--)
		printf("      %-21s %s (%s)\n", table->name, table->help, table->preset);
}

u64 seconds_ns(const char *key, const char *value)
{
	return parse_seconds(key, value) * 1e9 + 0.5;
}

u64 micros_ns(const char *key, const char *value)
{
	return strcmp(value, "0") ? parse_fraction(key, value, A_TIME, 1000) * 1e3 + 0.5 : 0;
}

unsigned int choice(const char *key, const char *value, const char * const *names, const char *all)
{
	for (unsigned int i = 0; names[i]; i++)
		if (!strcmp(value, names[i]))
			return i;
	errx(EXIT_USAGE, "%s must be %s, not \"%s\"", key, all, value);
}

static void print_help(void)
{
	printf("%s\nThe keys of --pool, as in sysfs:\n", usage);
	print_settings(lpns_throttle_table, U32_MAX);
	print_settings(lpns_limit_buckets, U32_MAX);
	puts("The keys of --tenant for its QoS set:");
	print_settings(lpns_qos_buckets, U32_MAX);
	print_settings(lpns_qos_table, U32_MAX);
	print_settings(lpns_guarantee_table, U32_MAX);
	puts("\nTo simulate placement on flash chips, see lpns-sim upi --help.");
}

static bool flash_key(struct nand_settings *flash, const char *key, const char *value)
{
	const struct { const char *name; u32 *setting; } keys[] = {
		{ "dies", &flash->dies },
		{ "read_us", &flash->read_us },
		{ "program_us", &flash->program_us },
		{ "page_kib", &flash->page_kib },
		{ "buffer_pages", &flash->buffer_pages },
		{ "amplification", &flash->amplification },
		{ "suspend_us", &flash->suspend_us },
		{ "gc_burst", &flash->gc_burst },
		{ "overhead_us", &flash->overhead_us },
		{ "read_spread", &flash->read_spread },
		{ "finish_us", &flash->finish_us },
		{ "stall_programs", &flash->stall_programs },
		{ "rush_load", &flash->rush_load },
	};

	if (IS("flash")) {
		if (!nand_preset(value))
			errx(EXIT_USAGE,
			     "flash must be small, p3700, p4500, reflex, pm9a3, p5520, pe8110 or 7450, not \"%s\"",
			     value);
		*flash = *nand_preset(value);
		return true;
	}
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++) {
		if (!IS(keys[i].name))
			continue;
		if (!flash->dies)
			errx(EXIT_USAGE, "--device: %s changes a flash model; give flash first",
			     key);
		*keys[i].setting = strstr(key, "_us") ?
				   parse_whole(key, value, A_TIME, 1000, 0, 1000000) :
				   parse_count(key, value, 0, 1000000);
		if (!nand_settings_are_valid(flash))
			errx(EXIT_USAGE, "--device: %s=%s is out of range; see the manual page",
			     key, value);
		return true;
	}
	return false;
}

static bool device_key(void *context, const char *key, const char *value)
{
	struct sim *sim = context;
	struct device *device = &sim->device;

	if (IS("iops"))
		device->iops = parse_real(key, value);
	else if (IS("latency_us"))
		device->latency_ns = micros_ns(key, value);
	else if (IS("servers"))
		device->servers = parse_count(key, value, 1, MAX_SERVERS);
	else if (IS("jitter"))
		device->jitter_percent = parse_count(key, value, 0, 100);
	else if (IS("halve_at"))
		sim->halve_ns = seconds_ns(key, value);
	else if (IS("size_weight") || IS("write_weight"))
		*(IS("size_weight") ? &device->weights.size : &device->weights.write) =
			setting_value(lpns_setting_find(lpns_throttle_table, key), value);
	else
		return flash_key(&device->flash, key, value);
	return true;
}

static bool pool_key(void *context, const char *key, const char *value)
{
	const struct lpns_setting *limit = lpns_setting_find(lpns_limit_buckets, key);
	struct lpns_governor *gov = &((struct sim *)context)->gov;

	if (limit)
		lpns_bucket_set(&gov->arbiter.limits[limit->scope][limit->measure], limit->which,
				setting_value(limit, value), 0);
	return limit || setting_key(lpns_throttle_table, &gov->settings, key, value);
}

/* The --tenant option that is being parsed. */
static struct {
	struct tenant tenant;
	unsigned int count;
	const char *qos_set_name;
	struct lpns_arbiter_qos_set qos_set;	/* only its settings are used */
} draft;

static bool qos_set_key(const char *key, const char *value)
{
	const struct lpns_setting *bucket = lpns_setting_find(lpns_qos_buckets, key);

	if (bucket)
		draft.qos_set.buckets[bucket->scope][bucket->measure].settings[bucket->which] =
			setting_value(bucket, value);
	return bucket || setting_key(lpns_qos_table, &draft.qos_set.weight, key, value) ||
	       setting_key(lpns_guarantee_table, draft.tenant.guaranteed_iops, key, value);
}

static void set_kind(struct tenant *tenant, const char *key, const char *value)
{
	static const char * const kinds[] = { "throughput", "latency", "host", NULL };

	choice(key, value, kinds, "latency or throughput, or host for the host's own I/O");
	tenant->latency = !strcmp(value, "latency");
	tenant->host = !strcmp(value, "host");
}

static bool tenant_key(void *context, const char *key, const char *value)
{
	static const char * const writes[] = { "write", "discard", NULL };
	struct tenant *tenant = &draft.tenant;
	const struct sim *sim = context;

	if (IS("kind"))
		set_kind(tenant, key, value);
	else if (IS("count"))
		draft.count = parse_count(key, value, 1, MAX_TENANTS - sim->nr_tenants);
	else if (IS("depth"))
		tenant->depth = parse_count(key, value, 1, 65535);
	else if (IS("size"))
		tenant->size_bytes = min(parse_bytes(key, value), (u64)U32_MAX);
	else if (IS("alternate_size"))
		tenant->alternate_bytes = min(parse_bytes(key, value), (u64)U32_MAX);
	else if (IS("writes"))
		tenant->discards = choice(key, value, writes, "write or discard");
	else if (IS("read_percent"))
		tenant->read_percent = parse_count(key, value, 0, 100);
	else if (IS("flush_percent"))
		tenant->flush_percent = parse_count(key, value, 0, 100);
	else if (IS("think_us"))
		tenant->think_ns = micros_ns(key, value);
	else if (IS("begin_at"))
		tenant->begin_ns = seconds_ns(key, value);
	else if (IS("end_at"))
		tenant->end_ns = seconds_ns(key, value);
	else if (IS("latency_target_us"))
		tenant->targets.mean_ns = micros_ns(key, value);
	else if (IS("latency_tail_us"))
		tenant->targets.tail_ns = micros_ns(key, value);
	else if (IS("latency_tail_percentile"))
		tenant->targets.percentile =
			setting_value(lpns_setting_find(lpns_controller_table, key), value);
	else if (IS("qos_set"))
		draft.qos_set_name = value;
	else
		return qos_set_key(key, value) || pattern_option(&tenant->pattern, key, value);
	return true;
}

/* Finds the QoS set that the draft names, or makes a new one, and applies the draft's limits. */
static struct lpns_arbiter_qos_set *draft_qos_set(struct sim *sim)
{
	struct named_qos_set *qos_set = sim->qos_sets, *end = qos_set + sim->nr_qos_sets;

	while (qos_set < end &&
	       !(qos_set->name && draft.qos_set_name && !strcmp(qos_set->name, draft.qos_set_name)))
		qos_set++;
	sim->nr_qos_sets += qos_set == end;
	qos_set->name = draft.qos_set_name;
	lpns_qos_set_copy_settings(&qos_set->arbiter_view, &draft.qos_set, 0);
	return &qos_set->arbiter_view;
}

/* Two readers of one pipe would each get a part of its rows. */
static void check_for_shared_pipe(const struct sim *sim, const char *path)
{
	struct stat own, other;

	if (!path || stat(path, &own) || S_ISREG(own.st_mode))
		return;
	for (unsigned int i = 0; i < sim->nr_tenants; i++) {
		const char *taken = sim->tenants[i]->pattern.file.path;

		if (taken && !stat(taken, &other) && other.st_dev == own.st_dev &&
		    other.st_ino == own.st_ino)
			errx(EXIT_USAGE, "--tenant: %s is a pipe that tenant %u reads already; use count, or save it to a file",
			     path, i + 1);
	}
}

static void add_tenants(struct sim *sim, char *keys)
{
	memset(&draft, 0, sizeof(draft));
	draft.count = 1;
	draft.tenant.depth = 1;
	draft.tenant.size_bytes = LPNS_BASE_COST_BYTES;
	draft.tenant.read_percent = 100;
	draft.tenant.end_ns = U64_MAX;
	draft.tenant.targets.percentile = LPNS_DEFAULT_PERCENTILE;
	parse_keys(sim, "tenant", keys, tenant_key);
	pattern_check(&draft.tenant.pattern);
	if (max(draft.tenant.size_bytes, draft.tenant.alternate_bytes) >
	    (draft.tenant.discards && !draft.tenant.read_percent ? 1U << 30 : TRACE_MAX_BYTES))
		errx(EXIT_USAGE,
		     "--tenant: size is at most 1MiB, or 1GiB for nothing but discards; give a smaller size");
	if ((draft.tenant.targets.mean_ns || draft.tenant.targets.tail_ns) && !draft.tenant.latency)
		errx(EXIT_USAGE,
		     "--tenant: a latency target needs kind=latency; add that, or drop the target");
	check_for_shared_pipe(sim, draft.tenant.pattern.file.path);
	pattern_open(&draft.tenant.pattern, draft.count);

	while (draft.count--) {
		struct tenant *tenant = malloc(sizeof(*tenant));

		if (!tenant || sim->nr_tenants == MAX_TENANTS)
			errx(EXIT_USAGE, "--tenant: no room for more than %u tenants; give fewer",
			     sim->nr_tenants);
		*tenant = draft.tenant;
		tenant->qos_set = draft_qos_set(sim);
		sim->tenants[sim->nr_tenants++] = tenant;
	}
}

static void take_option(struct sim *sim, int letter, const char *name)
{
	switch (letter) {
	case 'd':
		parse_keys(sim, name, optarg, device_key);
		break;
	case 'p':
		parse_keys(sim, name, optarg, pool_key);
		break;
	case 't':
		add_tenants(sim, optarg);
		break;
	case 's':
		sim->length_ns = seconds_ns(name, optarg);
		sim->length_given = true;
		break;
	case 'w':
		sim->warmup_ns = seconds_ns(name, optarg);
		break;
	case 'a':
		sim->admit_ns = seconds_ns(name, optarg);
		break;
	case 'o':
		sim->overbook = true;
		break;
	case 'l':
		sim->slice_ns = seconds_ns(name, optarg);
		break;
	case 'e':
		sim->seed = parse_count(name, optarg, 0, U64_MAX);
		break;
	case 'j':
		sim->json = true;
		break;
	case 'V':
		exit(puts("lpns-sim " LPNS_VERSION) < 0);
	case 'h':
		print_help();
		exit(EXIT_SUCCESS);
	default:
		errx(EXIT_USAGE, "see --help for the options");
	}
}

void sim_parse(struct sim *sim, int argc, char **argv)
{
	static const struct option options[] = {
		{ "device", required_argument, NULL, 'd' },
		{ "pool", required_argument, NULL, 'p' },
		{ "tenant", required_argument, NULL, 't' },
		{ "seed", required_argument, NULL, 'e' },
		{ "seconds", required_argument, NULL, 's' },
		{ "json", no_argument, NULL, 'j' },
		{ "warmup", required_argument, NULL, 'w' },
		{ "version", no_argument, NULL, 'V' },
		{ "help", no_argument, NULL, 'h' },
		{ "admit-at", required_argument, NULL, 'a' },
		{ "overbook", no_argument, NULL, 'o' },
		{ "timeline", required_argument, NULL, 'l' },
		{}
	};
	int letter, index = 0;

	/* The Optane SSD of the LPNS paper. */
	sim->device = (struct device){
		.servers = 1, .iops = 800e3, .latency_ns = 11050, .weights = { 100, 100 },
	};
	sim->length_ns = NSEC_PER_SEC;
	sim->seed = 1;
	lpns_governor_init(&sim->gov);
	while ((letter = getopt_long(argc, argv, "h", options, &index)) != -1)
		take_option(sim, letter, options[index].name);
	if (optind != argc || !sim->nr_tenants)
		errx(EXIT_USAGE, "give at least one --tenant, and nothing but options; see --help");
	if (sim->device.iops > 1e8 * sim->device.servers)
		errx(EXIT_USAGE,
		     "--device: a server cannot do more than 100M IOPS, because time is kept in nanoseconds; lower iops or raise servers");
}
