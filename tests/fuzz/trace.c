// SPDX-License-Identifier: GPL-2.0
/* Block traces and fio's logs. The reader refuses one by ending the program; here it comes back. */
#include <err.h>
#include <setjmp.h>

#include "../../tools/lib/trace.h"
#include "input.h"

static jmp_buf refused;

void errx(int status, const char *format, ...)
{
	longjmp(refused, 1);
}

void warnx(const char *format, ...)
{
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	char *text = memcpy(malloc(bytes + 1), data, bytes);
	static struct trace trace;

	if (!setjmp(refused)) {
		trace_parse(&trace, "input", text, bytes);
		for (size_t i = 0; i < trace.nr; i++) {
			assert(trace.entries[i].bytes && trace.entries[i].bytes <= TRACE_MAX_BYTES);
			assert(!i || trace.entries[i].at_ns >= trace.entries[i - 1].at_ns);
		}
	}
	free(trace.entries);
	free(text);
	return 0;
}
