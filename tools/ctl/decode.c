// SPDX-License-Identifier: GPL-2.0
/*
 * Undoes what editors do to a configuration file, so that the parser sees plain text: removes
 * byte-order marks, and converts UTF-16, CR and CRLF line ends, and no-break spaces.
 */
#include "../lib/lines.h"
#include "config.h"

#define BOM		"\xef\xbb\xbf"
#define NO_BREAK_SPACE	"\xc2\xa0"

char *config_decode(struct config *config, const char *data, size_t bytes)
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
