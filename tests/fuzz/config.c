// SPDX-License-Identifier: GPL-2.0
/* The configuration file. What is accepted must read back the same once it is printed. */
#include "../../tools/ctl/config.h"
#include "input.h"

static char *printed(const struct config *config)
{
	size_t bytes;
	char *all;
	FILE *file = open_memstream(&all, &bytes);

	config_print(config, file);
	fclose(file);
	return all;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	struct config first = {}, second = {};

	if (config_parse(&first, (const char *)data, bytes)) {
		char *once = printed(&first), *twice;

		assert(config_parse(&second, once, strlen(once)));
		twice = printed(&second);
		assert(same(once, twice));
		free(once);
		free(twice);
	} else {
		assert(first.line && *first.why);
	}
	forget_all();
	return 0;
}
