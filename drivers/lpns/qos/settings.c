// SPDX-License-Identifier: GPL-2.0
/* The tables of <lpns/settings.h>, and the conversion of a setting to and from its file's text. */
#include <linux/kernel.h>
#include <linux/string.h>
#include <lpns/settings.h>

#include "arbiter.h"

#define NUMBER(name, unit, preset, min, max, words, help, ...) \
	{ #name, LPNS_UNIT_##unit, preset, min, max, words, help, 0, 0, 0 },
#define BUCKET(name, unit, max, scope, measure, which, help, ...) \
	{ #name, LPNS_UNIT_##unit, "0", 0, max, NULL, help, \
	  LPNS_##scope, LPNS_##measure, LPNS_##which },

const struct lpns_setting lpns_throttle_table[] = { LPNS_THROTTLE_SETTINGS(NUMBER) {} };
const struct lpns_setting lpns_poller_table[] = { LPNS_POLLER_SETTINGS(NUMBER, LPNS_SKIP) {} };
const struct lpns_setting lpns_limit_buckets[] = { LPNS_LIMIT_BUCKETS(BUCKET) {} };
const struct lpns_setting lpns_limit_table[] = { LPNS_LIMIT_SETTINGS(NUMBER) {} };
const struct lpns_setting lpns_hwq_table[] = { LPNS_HWQ_SETTINGS(NUMBER) {} };
const struct lpns_setting lpns_upi_table[] = { LPNS_UPI_SETTINGS(NUMBER) {} };
const struct lpns_setting lpns_volume_table[] = { LPNS_VOLUME_SETTINGS(NUMBER) {} };
const struct lpns_setting lpns_profile_table[] = { LPNS_PROFILE_SETTINGS(NUMBER) {} };
const struct lpns_setting lpns_controller_table[] = { LPNS_CONTROLLER_SETTINGS(NUMBER) {} };
const struct lpns_setting lpns_qos_buckets[] = { LPNS_QOS_BUCKETS(BUCKET) {} };
const struct lpns_setting lpns_qos_table[] = { LPNS_QOS_SETTINGS(NUMBER) {} };
const struct lpns_setting lpns_guarantee_table[] = { LPNS_GUARANTEE_SETTINGS(NUMBER) {} };

/* Returns NULL if @table has no such setting. */
const struct lpns_setting *lpns_setting_find(const struct lpns_setting *table, const char *name)
{
	while (table->name && strcmp(table->name, name))
		table++;
	return table->name ? table : NULL;
}

/* Returns the member @name of @values, which is the structure that was made from the same list. */
u32 *lpns_setting_member(const struct lpns_setting *table, void *values, const char *name)
{
	return (u32 *)values + (lpns_setting_find(table, name) - table);
}

/* Gives each member of @values its default. */
void lpns_settings_reset(const struct lpns_setting *table, void *values)
{
	u32 *member = values;
	u64 value = 0;

	for (; table->name; table++) {
		lpns_setting_parse(table, table->preset, &value);
		*member++ = value;
	}
}

/* Returns the word of @setting at @position and sets its @length, or NULL if it has fewer. */
static const char *lpns_setting_word(const struct lpns_setting *setting, u64 position, int *length)
{
	const char *word = setting->words;

	for (; word && position; position--)
		word = strchr(word, '|') ? strchr(word, '|') + 1 : NULL;
	*length = word ? strcspn(word, "|") : 0;
	return word;
}

static bool lpns_is_digit(char character)
{
	return character >= '0' && character <= '9';
}

/* Parses a percentage with at most two decimals into hundredths. */
static int lpns_parse_hundredths(const char *text, u64 *value)
{
	u32 place;

	if (!lpns_is_digit(*text))
		return -EINVAL;
	for (*value = 0; lpns_is_digit(*text); text++)
		*value = min_t(u64, *value * 10 + (*text - '0') * 100, U32_MAX);
	if (*text == '.' && lpns_is_digit(text[1]))
		for (text++, place = 10; place && lpns_is_digit(*text); text++, place /= 10)
			*value += (*text - '0') * place;
	return sysfs_streq(text, "") ? 0 : -EINVAL;
}

/* @text may end in a newline. Returns 0, -EINVAL, or -ERANGE for a number that is out of range. */
int lpns_setting_parse(const struct lpns_setting *setting, const char *text, u64 *value)
{
	const char *word;
	int length, err;
	u32 position;

	for (position = 0; (word = lpns_setting_word(setting, position, &length)); position++) {
		if (!strncmp(text, word, length) && sysfs_streq(text + length, "")) {
			*value = setting->unit == LPNS_UNIT_WORD ? position : LPNS_AUTO;
			return 0;
		}
	}
	if (setting->unit == LPNS_UNIT_WORD)
		return -EINVAL;
	err = setting->unit == LPNS_UNIT_PERCENTILE ? lpns_parse_hundredths(text, value) :
						      kstrtou64(text, 10, value);
	return err ?: *value < setting->min || *value > setting->max ? -ERANGE : 0;
}

/* Writes @value to the @size bytes at @text, in the form that lpns_setting_parse() takes. */
void lpns_setting_format(const struct lpns_setting *setting, u64 value, char *text, size_t size)
{
	bool is_word = setting->unit == LPNS_UNIT_WORD;
	u32 whole = (u32)value / 100, hundredths = (u32)value % 100;
	const char *word;
	int length;

	word = lpns_setting_word(setting, is_word ? value : 0, &length);
	if (word && (is_word || value == LPNS_AUTO))
		snprintf(text, size, "%.*s", length, word);
	else if (setting->unit != LPNS_UNIT_PERCENTILE)
		snprintf(text, size, "%llu", value);
	else if (!hundredths)
		snprintf(text, size, "%u", whole);
	else if (hundredths % 10)
		snprintf(text, size, "%u.%02u", whole, hundredths);
	else
		snprintf(text, size, "%u.%u", whole, hundredths / 10);
}

/* Writes what @setting must be, such as "lazy or eager", to the @size bytes at @text. */
void lpns_setting_rule(const struct lpns_setting *setting, char *text, size_t size)
{
	bool hundredths = setting->unit == LPNS_UNIT_PERCENTILE;
	char least[24], most[24];
	const char *word;
	int length, next;
	size_t at = 0;
	u32 position;

	for (position = 0; (word = lpns_setting_word(setting, position, &length)); position++)
		at += scnprintf(text + at, size - at, "%s%.*s", !position ? "" :
				lpns_setting_word(setting, position + 1, &next) ? ", " : " or ",
				length, word);
	if (setting->unit == LPNS_UNIT_WORD)
		return;
	lpns_setting_format(setting, setting->min, least, sizeof(least));
	lpns_setting_format(setting, setting->max, most, sizeof(most));
	scnprintf(text + at, size - at, "%sa %snumber from %s to %s%s", at ? " or " : "",
		  hundredths ? "" : "whole ", least, most,
		  hundredths ? ", with at most two decimals" : "");
}
