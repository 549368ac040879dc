// SPDX-License-Identifier: GPL-2.0
/* The command line. */
#include <err.h>
#include <getopt.h>

#include "command.h"

#define ANY	INT32_MAX

/**
 * struct command - a row of the usage
 * @name: one word or two
 * @run: it
 * @min_words: that must follow
 * @max_words: that may
 * @options: the letters of those that it takes, and '=' if it takes settings
 * @arguments: for the usage
 */
struct command {
	const char *name;
	bool (*run)(const struct request *request);
	size_t min_words;
	size_t max_words;
	const char *options;
	const char *arguments;
};

static const struct command commands[] = {
	{ "controller create", create_controller, 0, 16, "jtupr=",
	  "[BACKING...] --type latency|throughput [--uuid UUID] [--pool POOL] [--read-only]" },
	{ "controller list", list_objects, 0, 0, "j", "" },
	{ "controller show", show_object, 1, 1, "j", "UUID" },
	{ "controller set", set_object, 1, 1, "=", "UUID" },
	{ "controller remove", remove_object, 1, 1, "", "UUID" },
	{ "controller qemu", print_qemu, 1, 1, "", "UUID" },
	{ "controller libvirt", print_libvirt, 1, 1, "", "UUID" },
	{ "namespace create", create_namespace, 2, 2, "jrn",
	  "UUID BACKING [--read-only] [--nsid N]" },
	{ "namespace list", list_objects, 0, 0, "j", "" },
	{ "namespace show", show_object, 1, 1, "j", "UUID/NSID" },
	{ "namespace remove", remove_object, 1, 1, "", "UUID/NSID" },
	{ "pool create", create_pool, 2, ANY, "j=", "POOL DISK [UNIT...]" },
	{ "pool list", list_objects, 0, 0, "j", "" },
	{ "pool show", show_object, 1, 1, "j", "POOL" },
	{ "pool set", set_object, 1, 1, "=", "POOL" },
	{ "pool remove", remove_object, 1, 1, "", "POOL" },
	{ "qos create", create_qos_set, 2, ANY, "j=", "SET UUID..." },
	{ "qos list", list_objects, 0, 0, "j", "" },
	{ "qos show", show_object, 1, 1, "j", "[POOL/]SET" },
	{ "qos set", set_object, 1, 1, "=", "[POOL/]SET" },
	{ "qos remove", remove_object, 1, 1, "", "[POOL/]SET" },
	{ "volume create", create_volume, 2, 2, "jb=",
	  "[POOL/]VOLUME SIZE [--block-size 512|4096]" },
	{ "volume list", list_objects, 0, 0, "j", "" },
	{ "volume show", show_object, 1, 1, "j", "[POOL/]VOLUME" },
	{ "volume set", set_object, 1, 1, "=", "[POOL/]VOLUME" },
	{ "volume remove", remove_object, 1, 1, "f", "[POOL/]VOLUME [--force]" },
	{ "upi format", upi_format, 1, ANY, "jfS", "UNIT... [--spare PERCENT] [--force]" },
	{ "upi check", upi_check, 1, ANY, "j", "UNIT..." },
	{ "upi show", upi_show, 1, ANY, "j", "UNIT..." },
	{ "upi assemble", upi_assemble, 2, ANY, "", "POOL UNIT..." },
	{ "upi disassemble", upi_disassemble, 1, 1, "", "POOL" },
	{ "top", top, 0, 0, "jsc", "[--seconds N] [--count N]" },
	{ "metrics", metrics, 0, 0, "", "" },
	{ "calibrate", calibrate, 1, 1, "jswf", "DEVICE [--seconds N] [--write [--force]]" },
	{ "doctor", doctor, 0, 0, "j", "" },
	{ "save", save, 0, 1, "", "[FILE|-]" },
	{ "apply", apply, 0, 1, "ds", "[FILE] [--dry-run] [--seconds N]" },
	{ "config", print_config, 0, 1, "", "[FILE]" },
	{}
};

static const struct option options[] = {
	{ "json", no_argument, NULL, 'j' },
	{ "force", no_argument, NULL, 'f' },
	{ "read-only", no_argument, NULL, 'r' },
	{ "write", no_argument, NULL, 'w' },
	{ "dry-run", no_argument, NULL, 'd' },
	{ "type", required_argument, NULL, 't' },
	{ "uuid", required_argument, NULL, 'u' },
	{ "pool", required_argument, NULL, 'p' },
	{ "nsid", required_argument, NULL, 'n' },
	{ "block-size", required_argument, NULL, 'b' },
	{ "spare", required_argument, NULL, 'S' },
	{ "count", required_argument, NULL, 'c' },
	{ "seconds", required_argument, NULL, 's' },
	{ "version", no_argument, NULL, 'V' },
	{ "help", no_argument, NULL, 'h' },
	{}
};

#define for_each_command(each) for (const struct command *(each) = commands; (each)->name; (each)++)

static const char *synopsis(const struct command *command)
{
	return trim(text("lpnsctl %s%s %s%s", command->name,
			 strchr(command->options, 'j') ? " [--json]" : "", command->arguments,
			 strchr(command->options, '=') ? " [KEY=VALUE...]" : ""));
}

/* With a @topic, only its commands, and the keys that they take. */
static void print_usage(FILE *to, const char *topic)
{
	for_each_command(command)
		if (starts_with(command->name, topic))
			fprintf(to, "%s\n", synopsis(command));
	for (enum kind kind = 0; kind < NR_KINDS; kind++) {
		if (!same(topic, kind_names[kind]) || kind == NAMESPACE)
			continue;
		fprintf(to, "\nKeys, and their values until they are set:\n");
		for_each_field(field, kind)
			if (field->preset)
				fprintf(to, "  %s=%s\n", field->name,
					exact_value(field, field->preset));
	}
	fprintf(to, "\nBACKING is a block device or upi:VOLUME. The start of a UUID will do.\n"
		    "Values take units: 20k, 500MiB/s, 50us. See lpnsctl(8).\n");
}

static void take_option(struct request *request, int letter)
{
	request->json |= letter == 'j';
	request->force |= letter == 'f';
	request->read_only |= letter == 'r';
	request->write |= letter == 'w';
	request->dry_run |= letter == 'd';
	if (letter == 't')
		request->type = lower(optarg);
	else if (letter == 'u')
		request->uuid = lower(optarg);
	else if (letter == 'p')
		request->pool = optarg;
	else if (letter == 'n')
		request->nsid = parse_count("--nsid", optarg, 1, 16);
	else if (letter == 'b')
		request->block_bytes = min(parse_bytes("--block-size", optarg), (u64)U32_MAX);
	else if (letter == 'S')
		request->spare_percent = parse_count("--spare", optarg, 5, 400);
	else if (letter == 'c')
		request->count = parse_count("--count", optarg, 1, U32_MAX);
	else if (letter == 's')
		request->seconds = parse_real("--seconds", optarg);
	else if (letter == '?')
		errx(EXIT_USAGE, "see \"lpnsctl --help\"");
}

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
	print_usage(stderr, topic ?: "");
	exit(EXIT_USAGE);
}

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
	check_settings(request);
}

int main(int argc, char **argv)
{
	const struct command *command;
	struct request request = {};
	bool given[128] = {}, done;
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
			errx(EXIT_USAGE, "--%s does not go with this; usage: %s", option->name,
			     synopsis(command));
	take_words(&request, command, words);
	done = command->run(&request);
	if (fflush(stdout))
		err(EXIT_FAILURE, "standard output");
	return done ? EXIT_SUCCESS : EXIT_FAILURE;
}
