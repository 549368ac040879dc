// SPDX-License-Identifier: GPL-2.0
/* The configuration file. What is accepted must read back the same once it is printed. */
#include "../../tools/ctl/config.h"
#include "input.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	struct config first = {}, second = {};

	if (config_parse(&first, (const char *)data, bytes)) {
		const char *once = config_text(&first);

		assert(config_parse(&second, once, strlen(once)));
		assert(same(once, config_text(&second)));
	} else {
		assert(first.line && *first.why);
	}
	forget_all();
	return 0;
}
