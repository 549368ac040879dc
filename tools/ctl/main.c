// SPDX-License-Identifier: GPL-2.0
/* lpnsctl's command line: the tables of commands and options, the help, and main(). */
#include <getopt.h>

#include "backup.h"
#include "command.h"
#include "mapper.h"

#define ANY		INT32_MAX
#define DISK_OPTIONS	"[--read-only [--shared]] [--wipe|--keep] [--block-size 512|4096]"

/**
 * struct command - one command of lpnsctl
 * @name: the one or two words that select the command
 * @run: carries out the command; returns false on failure
 * @min_words: the fewest arguments that the command takes, not counting options and settings
 * @max_words: the most such arguments that it takes
 * @options: the letters in option_helps[] of the options that it takes, '=' if it takes
 *	settings, and '!' if it must not run beside another command that changes the set-up
 * @arguments: the arguments and options as its synopsis shows them
 * @purpose: what the command is for, as --help says it
 */
struct command {
	const char *name;
	bool (*run)(const struct request *request);
	size_t min_words;
	size_t max_words;
	const char *options;
	const char *arguments;
	const char *purpose;
};

static const struct command commands[] = {
	{ "controller create", create_controller, 0, 16, "jtuprHWKb=!",
	  "[BACKING...] --type latency|throughput [--uuid UUID] [--pool POOL] " DISK_OPTIONS,
	  "Create a guest's controller, with a disk on each BACKING" },
	{ "controller list", list_objects, 0, 0, "j", "",
	  "List the guests' virtual NVMe controllers" },
	{ "controller show", show_object, 1, 1, "j", "UUID",
	  "Show a controller's settings and counters" },
	{ "controller set", set_object, 1, 1, "=!", "UUID",
	  "Change a controller's settings" },
	{ "controller remove", remove_object, 1, 1, "", "UUID",
	  "Remove a controller, once QEMU has unplugged it" },
	{ "controller prepare", prepare_controller, 1, 1, "o", "UUID [--owner GUEST]",
	  "Check a controller's disks, just before its guest starts" },
	{ "controller qemu", print_qemu, 1, 1, "PoM",
	  "UUID [--owner GUEST] [--hotplug] [--no-migration]",
	  "Prepare a controller, and print the argument for QEMU" },
	{ "controller libvirt", print_libvirt, 1, 1, "xM", "UUID [--domain FILE] [--no-migration]",
	  "Print the libvirt XML that attaches a controller" },
	{ "namespace create", create_namespace, 2, 2, "jrnHWKb!",
	  "UUID BACKING [--nsid N] " DISK_OPTIONS,
	  "Add a disk to a controller, even while its guest runs" },
	{ "namespace list", list_objects, 0, 0, "j", "",
	  "List the disks of all controllers" },
	{ "namespace show", show_object, 1, 1, "j", "UUID/NSID",
	  "Show a disk's backing, size and block size" },
	{ "namespace resize", resize_namespace, 1, 2, "!", "UUID/NSID [SIZE]",
	  "Grow an image or a volume, even while its guest runs" },
	{ "namespace backup", back_up_namespace, 2, 2, "jf", "UUID/NSID FILE [--force]",
	  "Copy a disk to a raw image, even while its guest runs" },
	{ "namespace restore", restore_namespace, 2, 2, "fo",
	  "UUID/NSID FILE [--owner GUEST] [--force]",
	  "OVERWRITE a disk with an image, while its guest is off" },
	{ "namespace remove", remove_object, 1, 1, "f!", "UUID/NSID [--force]",
	  "Take a disk from its controller; the data stays" },
	{ "namespace find", find_namespace, 1, 1, "", "DEVICE",
	  "Say whose disk DEVICE is, now or after a reboot" },
	{ "namespace check", check_unlocked, 1, 1, "r", "DEVICE [--read-only]",
	  "Fail if a running guest's disk is on DEVICE" },
	{ "blockdev create", create_blockdev, 2, 2, "jtpK=!",
	  "NAME BACKING --type latency|throughput [--pool POOL] [--keep]",
	  "Make /dev/mapper/lpns-NAME, a tenant for the host to use" },
	{ "blockdev list", list_objects, 0, 0, "j", "",
	  "List the block devices that are tenants" },
	{ "blockdev show", show_object, 1, 1, "j", "NAME",
	  "Show a block device's settings and counters" },
	{ "blockdev set", set_object, 1, 1, "=!", "NAME",
	  "Change a block device's settings" },
	{ "blockdev resize", resize_blockdev, 1, 1, "!", "NAME",
	  "Take up a backing that has grown, even while in use" },
	{ "blockdev remove", remove_object, 1, 1, "!", "NAME",
	  "Remove a block device; the data stays on its backing" },
	{ "cgroup add", add_cgroup, 1, 1, "p!", "CGROUP [--pool POOL]",
	  "Limit a cgroup to what the tenants leave over" },
	{ "cgroup list", list_objects, 0, 0, "j", "",
	  "List the cgroups that have been added" },
	{ "cgroup remove", remove_object, 1, 1, "!", "CGROUP",
	  "Stop limiting a cgroup" },
	{ "cgroup follow", follow_cgroups, 0, 0, "", "",
	  "Keep their limits up to date; lpns-cgroups.service does" },
	{ "pool create", create_pool, 2, ANY, "j=!", "POOL DISK [UNIT...]",
	  "Start sharing the SSD DISK, and assemble any UPI units" },
	{ "pool list", list_objects, 0, 0, "j", "",
	  "List the pools; a pool is one shared SSD" },
	{ "pool show", show_object, 1, 1, "j", "POOL",
	  "Show a pool's settings and state" },
	{ "pool set", set_object, 1, 1, "=!", "POOL",
	  "Change a pool's settings" },
	{ "pool room", pool_room, 1, 1, "j=", "POOL",
	  "Say what is left to guarantee, and if such a tenant fits" },
	{ "pool remove", remove_object, 1, 1, "!", "POOL",
	  "Remove a pool that has no tenants" },
	{ "profile create", create_profile, 1, ANY, "jtf=!",
	  "[POOL/]NAME --type latency|throughput size=SIZE [wipe=owner|close|remove] [DEVICE...] [--force]",
	  "Offer ready-made controllers, with a disk on each DEVICE" },
	{ "profile list", list_objects, 0, 0, "j", "",
	  "List what Nova, KubeVirt and libvirt can hand out" },
	{ "profile show", show_object, 1, 1, "j", "[POOL/]NAME",
	  "Show a profile's settings and counts" },
	{ "profile set", set_object, 1, 1, "=!", "[POOL/]NAME",
	  "Change what a profile's later controllers start with" },
	{ "profile extend", extend_profile, 2, ANY, "fo!",
	  "[POOL/]NAME DEVICE... [--force|--owner GUEST]", "Give a profile more devices" },
	{ "profile wipe", wipe_owners_disks, 2, 2, "!", "[POOL/]NAME GUEST",
	  "DESTROY THE DATA that a profile keeps for a guest" },
	{ "profile remove", remove_object, 1, 1, "!", "[POOL/]NAME",
	  "Stop offering a profile, and release its devices" },
	{ "qos create", create_qos_set, 2, ANY, "j=!", "SET UUID|NAME...",
	  "Put tenants in a QoS set, so they share rate limits" },
	{ "qos list", list_objects, 0, 0, "j", "",
	  "List the QoS sets, both shared and private" },
	{ "qos show", show_object, 1, 1, "j", "[POOL/]SET",
	  "Show a QoS set's limits and tenants" },
	{ "qos set", set_object, 1, 1, "=!", "[POOL/]SET",
	  "Change a QoS set's limits and weight" },
	{ "qos remove", remove_object, 1, 1, "!", "[POOL/]SET",
	  "Return each tenant of a QoS set to its own limits" },
	{ "volume create", create_volume, 2, 2, "jb=!",
	  "[POOL/]VOLUME SIZE [--block-size 512|4096]",
	  "Create a volume, which is storage on a pool's UPI units" },
	{ "volume list", list_objects, 0, 0, "j", "",
	  "List the volumes of all pools" },
	{ "volume show", show_object, 1, 1, "j", "[POOL/]VOLUME",
	  "Show a volume's settings, usage and counters" },
	{ "volume set", set_object, 1, 1, "=!", "[POOL/]VOLUME",
	  "Change a volume's settings, or grow it with the key size" },
	{ "volume remove", remove_object, 1, 1, "f!", "[POOL/]VOLUME [--force]",
	  "Destroy a volume and its data" },
	{ "upi format", upi_format, 1, ANY, "jfS", "UNIT... [--spare PERCENT] [--force]",
	  "Make devices into UPI units, which DESTROYS THEIR DATA" },
	{ "upi check", upi_check, 1, ANY, "jDR", "UNIT... [--degraded|--repair]",
	  "Look for damage on units that are not assembled" },
	{ "upi export", upi_export, 3, ANY, "fkD",
	  "VOLUME FILE UNIT... [--force] [--keep-going] [--degraded]",
	  "Copy a volume to a sparse raw image, without the module" },
	{ "upi import", upi_import, 3, ANY, "bf",
	  "VOLUME FILE UNIT... [--block-size 512|4096] [--force]",
	  "Make a new volume of a raw image, without the module" },
	{ "upi replace", upi_replace, 2, ANY, "jf", "DEVICE UNIT... [--force]",
	  "Put DEVICE in the place of a unit whose DATA IS GONE" },
	{ "upi show", upi_show, 1, ANY, "j", "UNIT...",
	  "Show what the superblock of each unit says" },
	{ "upi assemble", upi_assemble, 2, ANY, "D!", "POOL UNIT... [--degraded]",
	  "Give a pool its units, making their volumes available" },
	{ "upi disassemble", upi_disassemble, 1, 1, "!", "POOL",
	  "Release a pool's units; the volumes stay on them" },
	{ "run", run_job, 1, ANY, "p", "[--pool POOL] -- COMMAND...",
	  "Run a job of the host with what the tenants leave over" },
	{ "top", top, 0, 0, "jsc", "[--seconds N] [--count N]",
	  "Watch each tenant's IOPS, bandwidth and latency" },
	{ "explain", explain, 1, 1, "j", "UUID|NAME",
	  "Say why a tenant is slow, or was, and what would help" },
	{ "metrics", metrics, 0, 1, "", "[FILE]",
	  "Print the counters for Prometheus, or replace FILE with them" },
	{ "calibrate", calibrate, 1, 1, "jswf", "DEVICE [--seconds N] [--write [--force]]",
	  "Measure an idle SSD and suggest settings for its pool" },
	{ "benchmark", benchmark, 1, 2, "s", "PARTITION [REPORT] [--seconds N]",
	  "Compare lpns with the bare SSD; DESTROYS PARTITION's DATA" },
	{ "doctor", doctor, 0, 0, "j", "",
	  "Check how the host is set up, and say what to fix" },
	{ "save", save, 0, 1, "!", "[FILE|-]",
	  "Write the current setup to FILE, or - for standard output" },
	{ "apply", apply, 0, 1, "dskme",
	  "[FILE] [--dry-run] [--seconds N] [--keep-going|--missing] [--early]",
	  "Create and configure all that FILE lists; remove nothing" },
	{ "reconnect", reconnect, 0, 0, "!", "",
	  "Put pools and namespaces back on disks that have returned" },
	{ "config", print_config, 0, 1, "", "[FILE]",
	  "Check FILE by itself, and print it in its standard form" },
	{}
};

/*
 * The options, as --help lists them. The first row of a letter gives getopt_long() its name, and
 * shows whether it takes an argument. Further rows only add to the help.
 */
static const struct option_help {
	char letter;
	const char *usage;
	const char *purpose;
} option_helps[] = {
	{ 'j', "--json", "Print JSON, with the names and units of sysfs" },
	{ 't', "--type latency", "Protect this tenant's latency from the other tenants" },
	{ 't', "--type throughput", "Give this tenant what the latency tenants leave of the SSD" },
	{ 'u', "--uuid UUID", "Give the controller this UUID instead of a random one" },
	{ 'p', "--pool POOL", "Use this pool, not the one found or made for BACKING" },
	{ 'p', "", "run, cgroup: limit I/O on this pool only, not on all" },
	{ 'r', "--read-only", "Do not let the guest write to the new disks" },
	{ 'H', "--shared", "Let other guests have the same read-only disks" },
	{ 'W', "--wipe", "Zero the new disks first, which DESTROYS THEIR DATA" },
	{ 'K', "--keep", "Let the tenant have what another has left on its new disks" },
	{ 'o', "--owner GUEST", "Give the UUID of the guest that a profile's disk is for" },
	{ 'M', "--no-migration", "Leave migration off, as a guest with a virtual IOMMU needs" },
	{ 'x', "--domain FILE", "Print this whole domain, with the controller added" },
	{ 'P', "--hotplug", "Attach it so that a q35 machine can unplug it" },
	{ 'n', "--nsid N", "Use this namespace ID, 1 to 16, even if another disk has had it" },
	{ 'b', "--block-size BYTES", "Show guests blocks of 512 or 4096 bytes" },
	{ 'b', "", "(default: a device's own, and 512 for a new volume)" },
	{ 'S', "--spare PERCENT", "Keep this much spare on top of the capacity (default 28)" },
	{ 'f', "--force", "Go ahead even though existing data will be destroyed" },
	{ 's', "--seconds N", "top: report at this interval (default 1)" },
	{ 's', "", "calibrate: run each measurement this long (default 5)" },
	{ 's', "", "benchmark: the same (default 10)" },
	{ 's', "", "apply: wait up to this long for devices to appear" },
	{ 'c', "--count N", "Stop after this many reports" },
	{ 'w', "--write", "Measure writes too, which DESTROYS THE DATA on DEVICE" },
	{ 'D', "--degraded", "Do without one unit; its data cannot be read" },
	{ 'R', "--repair", "Write sound copies over the damaged blocks" },
	{ 'd', "--dry-run", "List what would be made, changed and wiped; change nothing" },
	{ 'k', "--keep-going", "apply: set up all that can be, and remember the rest" },
	{ 'k', "", "upi export: write zeroes for what cannot be read" },
	{ 'm', "--missing", "Try again only what --keep-going could not set up" },
	{ 'e', "--early", "Set up only the block devices, as /etc/fstab needs them" },
	{}
};

#define for_each_command(each) for (const struct command *(each) = commands; (each)->name; (each)++)

static const char *synopsis(const struct command *command)
{
	return trim(text("lpnsctl %s%s %s%s", command->name,
			 strchr(command->options, 'j') ? " [--json]" : "", command->arguments,
			 strchr(command->options, '=') ? " [KEY=VALUE...]" : ""));
}

static void print_synopses(FILE *to, const char *topic)
{
	for_each_command(command)
		if (starts_with(command->name, topic))
			fprintf(to, "%s\n", synopsis(command));
}

static void print_purpose(FILE *to, const char *name, const char *purpose)
{
	fprintf(to, "  %-18s  %s\n", name, purpose);
}

static void print_purposes(FILE *to, const char *topic)
{
	const char *letters = "";

	fprintf(to, "\nCommands:\n");
	for_each_command(command) {
		if (!starts_with(command->name, topic))
			continue;
		print_purpose(to, command->name, command->purpose);
		letters = text("%s%s", letters, command->options);
	}
	fprintf(to, "\nOptions:\n");
	for (const struct option_help *help = option_helps; help->letter; help++)
		if (strchr(letters, help->letter))
			print_purpose(to, help->usage, help->purpose);
	print_purpose(to, "-h, --help", "Print this help; after a kind such as pool or controller,");
	print_purpose(to, "", "also list the keys that can be set");
	print_purpose(to, "--version", "Print the version of lpnsctl");
}

/*
 * Prints the help for the commands whose names start with @topic, and the keys of the kind of
 * object that @topic names, if any.
 *
 * The bash completion and the tests parse this text. They take every line whose first word is
 * "lpnsctl" for a synopsis, and every indented line with a '=' for a key, so no description may
 * look like either. The synopses must be the whole first paragraph.
 */
static void print_usage(FILE *to, const char *topic)
{
	print_synopses(to, topic);
	print_purposes(to, topic);
	for (enum kind kind = 0; kind < NR_KINDS; kind++) {
		if (!same(topic, kind_names[kind]) || kind == NAMESPACE || kind == CGROUP)
			continue;
		fprintf(to, "\nKeys, with their default values:\n");
		for_each_field(field, kind)
			if (field->preset && !starts_with(field->name, OWN_QOS))
				fprintf(to, "  %s=%s%s\n      %s\n", field->name,
					exact_value(field, field->preset),
					field->unit == WORD ? text(" (%s)", field->words) : "",
					field->help);
	}
	fprintf(to, "\nBACKING is a block device, a raw image file or upi:VOLUME. A UNIT is a partition\n"
		    "or namespace of the SSD that lpns places volumes on.\n"
		    "A configuration FILE is " DEFAULT_CONFIG " by default.\n"
		    "A CGROUP is a path below /sys/fs/cgroup, such as system.slice/backup.service.\n"
		    "An existing controller's name, or the start of its UUID, will do for UUID.\n"
		    "Values may have suffixes: 20k, 500MiB/s, 50us. See lpnsctl(8) for more.\n");
}

static const struct option *long_options(void)
{
	static struct option options[ARRAY_SIZE(option_helps) + 2] = {
		{ "version", no_argument, NULL, 'V' },
		{ "help", no_argument, NULL, 'h' },
	};
	struct option *last = options + 1;

	for (const struct option_help *help = option_helps; help->letter; help++) {
		char **words = split(help->usage, " ");

		if (help->letter != last->val)
			*++last = (struct option){ *words + strlen("--"), !!words[1], NULL,
						   help->letter };
	}
	return options;
}

static u32 parse_block_size(const char *word)
{
	u64 bytes = parse_bytes("--block-size", word);

	if (bytes && bytes != 512 && bytes != 4096)
		errx(EXIT_USAGE, "--block-size must be 512 or 4096");
	return bytes;
}

static void take_option(struct request *request, int letter)
{
	request->json |= letter == 'j';
	request->force |= letter == 'f';
	request->ns_options.read_only |= letter == 'r';
	request->ns_options.shared |= letter == 'H';
	request->wipe |= letter == 'W';
	request->keep |= letter == 'K';
	request->no_migration |= letter == 'M';
	request->hotplug |= letter == 'P';
	request->keep_going |= letter == 'k';
	request->missing |= letter == 'm';
	request->early |= letter == 'e';
	request->degraded |= letter == 'D';
	request->repair |= letter == 'R';
	request->write |= letter == 'w';
	request->dry_run |= letter == 'd';
	if (letter == 't')
		request->type = lower(optarg);
	else if (letter == 'u')
		request->uuid = lower(optarg);
	else if (letter == 'o')
		request->owner = whole_uuid(optarg);
	else if (letter == 'x')
		request->domain = optarg;
	else if (letter == 'p')
		request->pool = optarg;
	else if (letter == 'n')
		request->nsid = parse_count("--nsid", optarg, 1, 16);
	else if (letter == 'b')
		request->ns_options.block_bytes = parse_block_size(optarg);
	else if (letter == 'S')
		request->spare_percent = parse_count("--spare", optarg, 5, 400);
	else if (letter == 'c')
		request->count = parse_count("--count", optarg, 1, U32_MAX);
	else if (letter == 's')
		request->seconds = parse_seconds("--seconds", optarg);
	else if (letter == '?')
		errx(EXIT_USAGE, "see \"lpnsctl --help\" for the options");
}

/* Finds the command that *@words starts with, and steps past its name; or ends the program. */
static const struct command *find_command(char ***words)
{
	const char *first = (*words)[0], *both = text("%s %s", first, (*words)[1] ?: "");
	const char *topic = NULL;

	for_each_command(command) {
		if (same(command->name, first) || same(command->name, both)) {
			*words += same(command->name, first) ? 1 : 2;
			return command;
		}
		topic = starts_with(command->name, text("%s ", first)) ? first : topic;
	}
	warnx("there is no command \"%s\"; there are these:",
	      topic ? trim(text("%s", both)) : first);
	print_synopses(stderr, topic ?: "");
	fprintf(stderr, "\n\"lpnsctl --help\" says what each is for.\n");
	exit(EXIT_USAGE);
}

/*
 * Sorts @words into arguments and settings, and checks both. A word that starts with '/' is a path,
 * even if it has a '=' in it.
 */
static void take_words(struct request *request, const struct command *command, char **words)
{
	size_t bytes = (count_words(words) + 1) * sizeof(*words), nr = 0, nr_settings = 0;

	request->words = allocate(bytes);
	request->settings = allocate(bytes);
	for (; *words; words++) {
		if (strchr(command->options, '=') && strchr(*words, '=') && **words != '/')
			request->settings[nr_settings++] = *words;
		else
			request->words[nr++] = *words;
	}
	if (nr < command->min_words || nr > command->max_words ||
	    (command->run == set_object && !nr_settings))
		errx(EXIT_USAGE, "usage: %s", synopsis(command));
	while (request->kind < NR_KINDS && !starts_with(command->name, kind_names[request->kind]))
		request->kind++;
	/* The keys describe a tenant that might come. */
	if (command->run == pool_room)
		request->kind = CONTROLLER;
	/* A new profile takes two keys more, and checks the others itself. */
	if (command->run != create_profile)
		check_settings(request);
}

int main(int argc, char **argv)
{
	const struct option *options = long_options();
	const struct command *command;
	struct request request = {};
	bool given[128] = {}, done;
	const char *waits;
	char **words;

	for (int letter; (letter = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
		take_option(&request, letter);
		given[letter] = true;
	}
	words = argv + optind;
	if (given['V'])
		return puts("lpnsctl " LPNS_VERSION) < 0;
	if (given['h'] || !*words) {
		print_usage(given['h'] ? stdout : stderr, *words ?: "");
		return given['h'] ? EXIT_SUCCESS : EXIT_USAGE;
	}

	command = find_command(&words);
	for (const struct option *option = options; option->name; option++)
		if (given[option->val] && !strchr(command->options, option->val))
			errx(EXIT_USAGE, "--%s does not go with this command; usage: %s",
			     option->name, synopsis(command));
	take_words(&request, command, words);
	if (strchr(command->options, '!'))
		take_turn();
	waits = strchr(command->options, '=') || command->run == apply ? long_waits() : NULL;
	done = command->run(&request);
	if (waits && (done || command->run == apply))
		warn_of_long_waits(waits);
	if (command->run == apply && !request.dry_run)
		warn_of_overbooking();
	if (fflush(stdout))
		err(EXIT_FAILURE, "standard output");
	if (done)
		keep_changes();
	undo_changes();
	if (!request.dry_run)
		look_around();
	end_turn();
	if (done && command->run == create_blockdev)
		await_udev();
	return done ? EXIT_SUCCESS : EXIT_FAILURE;
}
