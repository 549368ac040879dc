// SPDX-License-Identifier: GPL-2.0
/* Parses the options of "lpns-sim upi", and prints its report. */
#include <err.h>
#include <getopt.h>

#include "sim.h"
#include "upi.h"

static const char usage[] =
"Usage: lpns-sim upi [options] --volume KEYS [--volume KEYS]...\n"
"Simulate volumes on flash chips under lpns's own placement, and report each volume's\n"
"latencies and write amplification. KEYS are key=value, joined by commas. Defaults are\n"
"in parentheses.\n"
"\n"
"  --flash KEYS    describe the flash:\n"
"      channels                  how many channels there are (3)\n"
"      chips                     chips on each channel (4)\n"
"      blocks                    erase blocks in a chip (2048)\n"
"      pages                     pages in an erase block (512)\n"
"      page_size                 the size of a page (16k)\n"
"      read_us, program_us       the time to read a page (50), and to write one (500)\n"
"      erase_us                  the time to erase a block (5000)\n"
"      channel_mb_s              the speed of a channel (400)\n"
"      spare                     spare space, in percent of the volumes' capacity (27)\n"
"  --upi KEYS      set the placement, with the keys that are listed below\n"
"  --volume KEYS   add a volume, and describe its load:\n"
"      size                      the volume's size, 2MiB or more; required\n"
"      reads, writes             requests a second on average (0)\n"
"      peak_reads, peak_writes   requests a second during a burst (no bursts)\n"
"      burst                     the mean length of a burst in seconds (60)\n"
"      read_size, write_size     the mean size of a request (4k)\n"
"      sequential                percent of requests that start where the last ended (0)\n"
"      hot                       80 sends 80% of requests to 20% of the volume (0: even)\n"
"      exponent                  1 to 8: how much busy chips lower its utility (1)\n"
"      latency                   1 keeps the journal off its chips, and its writes unpaced (0)\n"
"  --seconds N     simulate this many seconds (600)\n"
"  --seed N        seed the random numbers (1)\n"
"  --json          report in JSON\n";

static bool flash_key(void *context, const char *key, const char *value)
{
	struct upi_sim *sim = context;
	struct flash *flash = &sim->flash;

	if (IS("channels"))
		flash->channels = parse_count(key, value, 1, LPNS_MAX_UNITS);
	else if (IS("chips"))
		flash->chips_per_channel = parse_count(key, value, 1, LPNS_MAX_UNITS);
	else if (IS("blocks"))
		flash->blocks = parse_count(key, value, 16, 65536);
	else if (IS("pages"))
		flash->block_shift = LPNS_MIN_SEGMENT_SHIFT +
			choice(key, value,
			       (const char *[]){ "16", "32", "64", "128", "256", "512", NULL },
			       "a power of two from 16 to 512");
	else if (IS("page_size"))
		flash->page_bytes = clamp(parse_bytes(key, value), 512ULL, 1ULL << 20);
	else if (IS("read_us"))
		flash->ns[FLASH_READ] = parse_whole(key, value, A_TIME, 1000, 1, 100000) * 1000;
	else if (IS("program_us"))
		flash->ns[FLASH_PROGRAM] = parse_whole(key, value, A_TIME, 1000, 1, 100000) * 1000;
	else if (IS("erase_us"))
		flash->ns[FLASH_ERASE] = micros_ns(key, value);
	else if (IS("channel_mb_s"))
		flash->channel_bytes_per_ns = parse_count(key, value, 1, 1000000) / 1e3;
	else if (IS("spare"))
		sim->spare_percent = parse_count(key, value, 1, 1000);
	else
		return false;
	return true;
}

/* The times of a read and a program, which follow the first three settings, are the chips'. */
static bool upi_key(void *context, const char *key, const char *value)
{
	return !IS("read_ns") && !IS("program_ns") &&
	       setting_key(lpns_upi_table, context, key, value);
}

static bool volume_key(void *context, const char *key, const char *value)
{
	struct upi_tenant *tenant = context;
	struct stream *stream = &tenant->streams[!!strstr(key, "write")];

	if (IS("size"))
		tenant->locality.size_bytes = parse_bytes(key, value);
	else if (IS("reads") || IS("writes"))
		stream->iops = strcmp(value, "0") ? parse_real(key, value) : 0;
	else if (IS("peak_reads") || IS("peak_writes"))
		stream->peak_iops = parse_real(key, value);
	else if (IS("read_size") || IS("write_size"))
		stream->mean_bytes = parse_fraction(key, value, A_SIZE, 1);
	else if (IS("burst"))
		tenant->locality.burst_seconds = parse_seconds(key, value);
	else if (IS("sequential"))
		tenant->locality.sequential_percent = parse_count(key, value, 0, 100);
	else if (IS("hot"))
		tenant->locality.hot_percent = parse_count(key, value, 0, 99);
	else if (IS("latency"))
		tenant->latency = parse_count(key, value, 0, 1);
	else if (IS("exponent"))
		tenant->exponent = parse_count(key, value, 1, LPNS_MAX_EXPONENT);
	else
		return false;
	return true;
}

static void add_volume(struct upi_sim *sim, char *keys)
{
	struct upi_tenant *tenant = &sim->tenants[sim->nr_tenants];

	if (sim->nr_tenants++ == MAX_SIM_VOLUMES)
		errx(EXIT_USAGE, "give at most %d volumes", MAX_SIM_VOLUMES);
	tenant->exponent = 1;
	tenant->locality.burst_seconds = 60;
	parse_keys(tenant, "volume", keys, volume_key);
	if (tenant->locality.size_bytes < 2 << 20)
		errx(EXIT_USAGE,
		     "a volume needs a size, of 2MiB or more; give size= in each --volume");
}

static void print_help(void)
{
	printf("%s\nThe keys of --upi, as in sysfs:\n", usage);
	print_settings(lpns_upi_table, 3);
	exit(EXIT_SUCCESS);
}

static void parse(struct upi_sim *sim, int argc, char **argv)
{
	static const struct option options[] = {
		{ "flash", required_argument, NULL, 'f' },
		{ "upi", required_argument, NULL, 'u' },
		{ "volume", required_argument, NULL, 'v' },
		{ "seconds", required_argument, NULL, 's' },
		{ "seed", required_argument, NULL, 'e' },
		{ "json", no_argument, NULL, 'j' },
		{ "help", no_argument, NULL, 'h' },
		{}
	};

	for (int letter; (letter = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
		if (letter == 'f')
			parse_keys(sim, "flash", optarg, flash_key);
		else if (letter == 'u')
			parse_keys(&sim->settings, "upi", optarg, upi_key);
		else if (letter == 'v')
			add_volume(sim, optarg);
		else if (letter == 's')
			sim->length_ns = seconds_ns("seconds", optarg);
		else if (letter == 'e')
			sim->seed = parse_count("seed", optarg, 0, U64_MAX);
		else if (letter == 'j')
			sim->json = true;
		else if (letter == 'h')
			print_help();
		else
			errx(EXIT_USAGE, "see --help");
	}
	if (optind != argc || !sim->nr_tenants)
		errx(EXIT_USAGE, "give at least one --volume, and nothing but options; see --help");
	if (sim->flash.channels * sim->flash.chips_per_channel > LPNS_MAX_UNITS)
		errx(EXIT_USAGE, "there can be at most %d chips; give --flash fewer channels or chips",
		     LPNS_MAX_UNITS);
}

static double amplification(const struct lpns_volume *volume)
{
	return 1 + (double)volume->moved_blocks / (volume->written_blocks ?: 1);
}

static void report_json(const struct upi_sim *sim)
{
	json_object *report = json_object_new_object(), *volumes = json_object_new_array();

	for (u32 i = 0; i < sim->nr_tenants; i++) {
		const struct upi_tenant *tenant = &sim->tenants[i];
		json_object *object = json_object_new_object();

		tally_json(&tenant->tally, object);
		json_add_count(object, "units", hweight64(tenant->volume->allocation_set.units));
		json_add_count(object, "spills", tenant->volume->spills);
		json_add_real(object, "write_amplification", amplification(tenant->volume));
		json_object_array_add(volumes, object);
	}
	json_add_count(report, "transfers", sim->space.allocation.transfers);
	json_object_object_add(report, "volumes", volumes);
	json_finish(report);
}

static void report_text(const struct upi_sim *sim)
{
	for (u32 i = 0; i < sim->nr_tenants; i++) {
		const struct lpns_volume *volume = sim->tenants[i].volume;

		printf("volume %u: %d units at the end, write amplification %.2f, %llu spills\n",
		       i + 1, hweight64(volume->allocation_set.units), amplification(volume),
		       volume->spills);
		tally_print(&sim->tenants[i].tally);
	}
	printf("simulated: %llu units changed hands\n", sim->space.allocation.transfers);
}

int upi_main(int argc, char **argv)
{
	/*
	 * The defaults are Table 1 of the UPI paper. Its 28% of spare space is 27% once each
	 * segment's summary has taken a page.
	 */
	static struct upi_sim sim = {
		.flash = {
			.channels = 3, .chips_per_channel = 4, .blocks = 2048, .block_shift = 9,
			.page_bytes = 16384, .ns = { 50000, 500000, 5000000 },
			.channel_bytes_per_ns = 0.4,
		},
		.spare_percent = 27,
		.length_ns = 600 * NSEC_PER_SEC,
		.seed = 1,
	};

	lpns_settings_reset(lpns_upi_table, &sim.settings);
	parse(&sim, argc, argv);
	sim.settings.read_ns = sim.flash.ns[FLASH_READ];
	sim.settings.program_ns = sim.flash.ns[FLASH_PROGRAM];
	upi_run(&sim);
	if (sim.json)
		report_json(&sim);
	else
		report_text(&sim);
	return EXIT_SUCCESS;
}
