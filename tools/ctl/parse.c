// SPDX-License-Identifier: GPL-2.0
/*
 * Parses the lines of a configuration file into sections. Keywords, keys, suffixes and UUIDs may be
 * in any letter case; names and paths are case-sensitive.
 */
#include <ctype.h>
#include <lpns/name.h>
#include <uuid/uuid.h>

#include "../lib/lines.h"
#include "config.h"
#include "sysfs.h"

#define SPACES		" \t\f\v"
#define BOM		"\xef\xbb\xbf"
#define NO_BREAK_SPACE	"\xc2\xa0"
#define MAX_SECTIONS	4096
#define MAX_LINE_BYTES	8192
#define MAX_UNITS	64
#define MAX_DEVICES	256

static const struct field type_field = { .name = "type", .words = "latency|throughput" };
static const struct field block_field = { .name = "block_bytes", .words = "512|4096" };
static const struct field pool_field = { .name = "pool", .unit = NAME };

struct parser {
	struct config *config;
	struct section *section;
	unsigned int line;
};

#define fails(parser, ...)	config_fails((parser)->config, (parser)->line, __VA_ARGS__)

/* Checks the name in a heading. Puts a UUID in lower case, and sets *@pool from POOL/NAME. */
static bool parse_name(struct parser *parser, enum kind kind, char **name, const char **pool)
{
	const char *own = last_part(*name);
	uuid_t uuid;

	if (kind == CONTROLLER) {
		*name = lower(*name);
		return !uuid_parse(*name, uuid) ||
		       fails(parser, "\"%s\" is not a UUID; write the whole of one", *name);
	}
	if (kind == CGROUP) {
		if (!cgroup_name(*name))
			return fails(parser, "\"%s\" will not do: " CGROUP_RULE, *name);
		*name = text("%s", cgroup_name(*name));
		return true;
	}
	if (kind == BLOCKDEV)
		return lpns_name_is_valid(*name) ||
		       fails(parser, "\"%s\" will not do: " LPNS_NAME_RULE, *name);
	if (kind != POOL && own == *name)
		return fails(parser, "write [%s POOL/%s], with its pool's name", kind_names[kind],
			     own);
	if (kind != POOL)
		*pool = first_parts(*name);
	if (!lpns_name_is_valid(*pool ?: *name) ||
	    !(lpns_name_is_valid(own) || (kind == QOS_SET && same(own, LPNS_RELOCATION_SET))))
		return fails(parser, "\"%s\" will not do: " LPNS_NAME_RULE, *name);
	return true;
}

static bool parse_heading(struct parser *parser, const char *line)
{
	char **words = split(text("%.*s", (int)strlen(line) - 2, line + 1), SPACES);
	const struct section *earlier;
	const char *pool = NULL;
	enum kind kind = 0;

	while (*words && kind < NR_KINDS && strcasecmp(*words, kind_names[kind]))
		kind++;
	if (line[strlen(line) - 1] != ']' || count_words(words) != 2 || kind == NR_KINDS ||
	    kind == NAMESPACE)
		return fails(parser, "expected [pool NAME], [volume POOL/NAME], [profile POOL/NAME], [controller UUID], [blockdev NAME], [cgroup PATH] or [qos POOL/NAME], not \"%s\"",
			     line);
	if (!parse_name(parser, kind, &words[1], &pool))
		return false;
	earlier = find_section(parser->config, kind, words[1]);
	if (earlier)
		return fails(parser, "%s %s is on line %u already; merge the two sections",
			     kind_names[kind], words[1], earlier->line);
	if (parser->config->nr_sections == MAX_SECTIONS)
		return fails(parser, "there can be at most %d sections", MAX_SECTIONS);

	parser->section = add_section(parser->config, kind, words[1]);
	parser->section->line = parser->line;
	parser->section->pool = (struct value){ pool, parser->line };
	return true;
}

/* Records @given as the value of @key, and fails if the section already has that key. */
static bool store(struct parser *parser, struct value *value, const char *key, const char *given)
{
	if (value->text)
		return fails(parser, "%s is on line %u already; give it once", key, value->line);
	*value = (struct value){ given, parser->line };
	return true;
}

static bool store_parsed(struct parser *parser, struct value *value, const struct field *field,
			 const char *given)
{
	const char *why, *raw = parse_value(field, given, &why);

	return raw ? store(parser, value, field->name, raw) : fails(parser, "%s", why);
}

static bool check_path(struct parser *parser, const char *path)
{
	return (*path == '/' && !path[strcspn(path, SPACES)]) ||
	       fails(parser, "expected the whole path of one device, such as /dev/disk/by-id/..., not \"%s\"",
		     path);
}

/* Takes a word "id=..." out of @words, which come after a device's path. */
static bool take_id(struct parser *parser, char **words, const char **id)
{
	char **kept = words;

	for (; *words; words++) {
		if (strncasecmp(*words, ID_PREFIX, strlen(ID_PREFIX))) {
			*kept++ = *words;
			continue;
		}
		if (*id)
			return fails(parser, "a device has one id; give it once");
		*id = *words + strlen(ID_PREFIX);
		if (!**id || (*id)[strspn(*id, ID_CHARACTERS)] || strlen(*id) > MAX_ID_BYTES)
			return fails(parser, "\"%s\" is not an id that lpnsctl writes; take it off the line, and apply will find the device by its path",
				     *words);
	}
	*kept = NULL;
	return true;
}

static bool parse_device(struct parser *parser, const char *given, struct value *device)
{
	char **words = split(given, SPACES);

	*device = (struct value){ *words, parser->line };
	return (!*words || take_id(parser, words + 1, &device->id)) &&
	       check_path(parser, count_words(words) == 1 ? *words : given);
}

static bool parse_only_device(struct parser *parser, const char *given)
{
	struct value device;

	if (!parse_device(parser, given, &device) ||
	    !store(parser, &parser->section->device, "device", device.text))
		return false;
	parser->section->device = device;
	return true;
}

/* Adds a unit to a pool, or a device to a profile. */
static bool parse_unit(struct parser *parser, const char *given)
{
	size_t nr = parser->section->units.nr;
	struct value device;

	if (parser->section->kind == POOL && nr == MAX_UNITS)
		return fails(parser, "a pool has at most %d units", MAX_UNITS);
	if (nr == MAX_DEVICES)
		return fails(parser, "a profile has at most %d devices", MAX_DEVICES);
	if (!parse_device(parser, given, &device))
		return false;
	add_unit(parser->section, device);
	return true;
}

/* Returns false if a word is unknown or comes twice. */
static bool parse_options(char * const *words, struct ns_options *options)
{
	for (; *words; words++) {
		const char *word = lower(*words);

		if (same(word, "ro") && !options->read_only)
			options->read_only = true;
		else if (same(word, "shared") && !options->shared)
			options->shared = true;
		else if ((same(word, "block=512") || same(word, "block=4096")) &&
			 !options->block_bytes)
			options->block_bytes = strtoul(strchr(word, '=') + 1, NULL, 10);
		else
			return false;
	}
	return true;
}

static bool parse_namespace(struct parser *parser, const char *number, const char *given)
{
	char **words = split(given, SPACES), *end;
	unsigned long nsid = strtoul(number, &end, 10);
	struct ns_options options = {};
	const char *id = NULL;

	if (*end || !isdigit((unsigned char)*number) || !nsid || nsid > MAX_NSID)
		return fails(parser, "expected \"namespace N\", with N from 1 to %d", MAX_NSID);
	if (words[0] && *words[0] == '/' && !take_id(parser, words + 1, &id))
		return false;
	if (!words[0] || !parse_options(words + 1, &options))
		return fails(parser, "expected a device, an image or upi:VOLUME, and perhaps ro, shared and block=512 or block=4096, not \"%s\"",
			     given);
	if (options.shared && !options.read_only)
		return fails(parser, "only a read-only namespace can be shared; add ro");
	if (!strncasecmp(words[0], LPNS_VOLUME_PREFIX, strlen(LPNS_VOLUME_PREFIX)))
		words[0] = text(LPNS_VOLUME_PREFIX "%s", words[0] + strlen(LPNS_VOLUME_PREFIX));
	else if (!check_path(parser, words[0]))
		return false;
	if (!store(parser, &parser->section->namespaces[nsid - 1], text("namespace %lu", nsid),
		   words[0]))
		return false;
	parser->section->ns_options[nsid - 1] = options;
	parser->section->namespaces[nsid - 1].id = id;
	return true;
}

static bool parse_key(struct parser *parser, char *key, const char *given)
{
	struct section *section = parser->section;
	const struct field *field = find_field(section->kind, key);
	bool is_profile = section->kind == PROFILE;

	if ((section->kind == POOL || section->kind == BLOCKDEV) && same(key, "device"))
		return parse_only_device(parser, given);
	if (same(key, section->kind == POOL ? "unit" : is_profile ? "device" : NULL))
		return parse_unit(parser, given);
	if (is_profile && same(key, wipe_field.name))
		return store_parsed(parser, &section->wipe, &wipe_field, given);
	if ((section->kind == VOLUME || is_profile) && same(key, size_field.name))
		return store_parsed(parser, &section->size, &size_field, given);
	if (section->kind == VOLUME && same(key, block_field.name))
		return store_parsed(parser, &section->block_bytes, &block_field, given);
	if ((is_tenant(section->kind) || section->kind == CGROUP) && same(key, pool_field.name))
		return store_parsed(parser, &section->pool, &pool_field, given);
	if ((is_tenant(section->kind) || is_profile) && same(key, type_field.name))
		return store_parsed(parser, &section->type, &type_field, given);
	if (section->kind == CONTROLLER && starts_with(key, "namespace"))
		return parse_namespace(parser, trim(key + strlen("namespace")), given);
	if (field && field->transient)
		return fails(parser, "%s does not last, so it has no place in a file", key);
	if (!field || !field->preset)
		return fails(parser, "a %s has no setting \"%s\"; \"lpnsctl %s --help\" lists them",
			     kind_names[section->kind], key, kind_names[section->kind]);
	return store_parsed(parser, setting_of(section, field), field, given);
}

/* Cuts off a comment, which begins with a '#' or ';' at the line's start or after white space. */
static char *without_comment(char *line)
{
	for (char *c = line; *c; c++)
		if ((*c == '#' || *c == ';') && (c == line || isspace((unsigned char)c[-1])))
			return *c = '\0', trim(line);
	return trim(line);
}

static char *without_quotes(char *value)
{
	size_t length = strlen(value);

	if (length < 2 || (*value != '"' && *value != '\'') || value[length - 1] != *value)
		return value;
	value[length - 1] = '\0';
	return trim(value + 1);
}

static bool parse_line(struct parser *parser, char *line)
{
	char *value = line;

	if (strlen(line) > MAX_LINE_BYTES)
		return fails(parser, "a line has at most %d bytes", MAX_LINE_BYTES);
	if (*line == '[')
		return parse_heading(parser, line);
	if (!strchr(line, '='))
		return fails(parser, "expected KEY = VALUE or a [heading], not \"%s\"", line);
	if (!parser->section)
		return fails(parser, "this setting needs a heading, such as [pool NAME], above it");
	line = lower(trim(strsep(&value, "=")));
	return parse_key(parser, line, without_quotes(trim(value)));
}

/*
 * Undoes what editors do to a file, so that the parser sees UTF-8 with '\n' at the end of each
 * line: removes byte-order marks, and converts UTF-16, CR and CRLF, and no-break spaces. Returns
 * NULL, with the line and the cause in @config, if the bytes are not text.
 */
static char *config_decode(struct config *config, const char *data, size_t bytes)
{
	char *all = memcpy(allocate(2 * bytes + 1), data, bytes), *out;
	iconv_t utf16 = utf16_open(data, bytes);
	size_t left = utf16 ? bytes : 0;
	unsigned int line = 1;
	const char *in;

	if (utf16) {
		bytes = utf16_convert(utf16, data, &left, all);
		all[bytes] = '\0';
		iconv_close(utf16);
	}
	if (left)
		return config_fails(config, 1,
				    "the file is marked as UTF-16, but is not; save it as UTF-8"),
		       NULL;

	for (in = all, out = all; in < all + bytes;) {
		if (!*in)
			return config_fails(config, line,
					    "the file is not text; save it as UTF-8"), NULL;
		if (starts_with(in, BOM)) {
			in += strlen(BOM);
		} else if (starts_with(in, NO_BREAK_SPACE)) {
			in += strlen(NO_BREAK_SPACE);
			*out++ = ' ';
		} else if (*in == '\r' || *in == '\n') {
			in += starts_with(in, "\r\n") ? 2 : 1;
			*out++ = '\n';
			line++;
		} else {
			*out++ = *in++;
		}
	}
	*out = '\0';
	return all;
}

bool config_parse(struct config *config, const char *data, size_t bytes)
{
	char *rest = config_decode(config, data, bytes), *line;
	struct parser parser = { .config = config };

	if (!rest)
		return false;
	config->before_owners = same(trim(text("%.*s", (int)strcspn(rest, "\n"), rest)),
				     trim(text(OLD_HEADING)));
	while ((line = strsep(&rest, "\n"))) {
		parser.line++;
		line = without_comment(line);
		if (*line && !parse_line(&parser, line))
			return false;
	}
	return config_verify(config);
}

const char *read_config(const char *path, struct config *config)
{
	size_t bytes;
	const char *data = read_file(path, MAX_CONFIG_BYTES, &bytes);

	config->path = path;
	if (!data && errno == EFBIG)
		return warnx("%s is larger than a configuration can be, 1MiB; is it the right file?",
			     path), NULL;
	if (!data)
		return warnx("%s: %s; \"lpnsctl save\" writes one", path, strerror(errno)), NULL;
	if (config_parse(config, data, bytes))
		return data;
	config_complain(config);
	return NULL;
}

static void say_new_default(const struct section *profile)
{
	warnx("profile %s had wipe=close, which was the default, and gets wipe=owner, which keeps each guest's data; if you chose close, as KubeVirt needs, see \"Upgrade steps\" in CHANGELOG.md",
	      profile->name);
}

void take_new_default(struct section *profile)
{
	say_new_default(profile);
	profile->wipe.text = wipe_field.preset;
}

/* The first release saved "wipe = close" whether or not the operator had chosen it. */
static bool has_old_default(const struct config *config, const struct section *profile)
{
	return config->before_owners && same(profile->wipe.text, "close");
}

void upgrade_config(struct config *config, bool quietly)
{
	for_each_section(profile, config, PROFILE) {
		if (has_old_default(config, profile) && quietly)
			profile->wipe.text = wipe_field.preset;
		else if (has_old_default(config, profile))
			take_new_default(profile);
	}
	config->before_owners = false;
}

void warn_of_old_defaults(const struct config *config)
{
	for_each_section(profile, config, PROFILE)
		if (has_old_default(config, profile))
			say_new_default(profile);
}
