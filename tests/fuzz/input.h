/* SPDX-License-Identifier: GPL-2.0 */
/* A fuzzer's input, taken a few bytes at a time. Reading past its end gives zeroes. */
#ifndef FUZZ_INPUT_H
#define FUZZ_INPUT_H

#include <stdint.h>

struct input {
	const uint8_t *data;
	size_t left;
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes);

static inline void take_bytes(struct input *input, void *to, size_t bytes)
{
	size_t had = min(bytes, input->left);

	memset(mempcpy(to, input->data, had), 0, bytes - had);
	input->data += had;
	input->left -= had;
}

/* Take a little-endian number of up to eight @bytes. */
static inline u64 take(struct input *input, size_t bytes)
{
	u64 value = 0;

	take_bytes(input, &value, bytes);
	return value;
}

#endif /* FUZZ_INPUT_H */
