// SPDX-License-Identifier: GPL-2.0
/*
 * The fuzzers' kvcalloc() and kvfree(). ASan maps and unmaps each large block, which would take
 * most of a fuzzer's time. So the first few large blocks stay allocated, and are poisoned while
 * they are not in use.
 */
#include <sanitizer/asan_interface.h>

#define LARGE_BYTES	(64 << 10)

static struct block {
	void *data;
	size_t bytes;
	bool lent;
} blocks[4];

void *heap_take(size_t nr, size_t size)
{
	size_t bytes;

	assert(!__builtin_mul_overflow(nr, size, &bytes));
	for (struct block *block = blocks; block < blocks + ARRAY_SIZE(blocks); block++) {
		if (!block->data && bytes >= LARGE_BYTES)
			*block = (struct block){ malloc(bytes), bytes };
		if (!block->data || block->bytes != bytes || block->lent)
			continue;
		block->lent = true;
		ASAN_UNPOISON_MEMORY_REGION(block->data, bytes);
		return memset(block->data, 0, bytes);
	}
	return calloc(nr, size);
}

void heap_give_back(void *data)
{
	for (struct block *block = blocks; block < blocks + ARRAY_SIZE(blocks); block++) {
		if (!data || block->data != data)
			continue;
		assert(block->lent);
		block->lent = false;
		ASAN_POISON_MEMORY_REGION(data, block->bytes);
		return;
	}
	free(data);
}
