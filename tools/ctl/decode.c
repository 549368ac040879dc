// SPDX-License-Identifier: GPL-2.0
/*
 * Undoes what editors do to a configuration file, so that the parser sees plain text: removes
 * byte-order marks, and converts UTF-16, CR and CRLF line ends, and no-break spaces.
 */
#include <iconv.h>

#include "config.h"

#define BOM		"\xef\xbb\xbf"
#define NO_BREAK_SPACE	"\xc2\xa0"

static char *from_utf16(const char *data, size_t *bytes)
{
	size_t room = 2 * *bytes, left = *bytes;
	char *utf8 = allocate(room + 1), *in = (char *)data, *out = utf8;
	iconv_t converter = iconv_open("UTF-8", "UTF-16");
	bool converted;

	if (converter == (iconv_t)-1)
		return NULL;
	converted = iconv(converter, &in, &left, &out, &room) != (size_t)-1;
	iconv_close(converter);
	*bytes = out - utf8;
	return converted ? utf8 : NULL;
}

char *config_decode(struct config *config, const char *data, size_t bytes)
{
	unsigned int line = 1;
	const char *in;
	char *all, *out;

	if (bytes >= 2 && (!memcmp(data, "\xff\xfe", 2) || !memcmp(data, "\xfe\xff", 2)))
		all = from_utf16(data, &bytes);
	else
		all = memcpy(allocate(bytes + 1), data, bytes);
	if (!all)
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
