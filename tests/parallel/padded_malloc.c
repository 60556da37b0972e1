/* Preloaded, it puts text after each block, so that code which reads past a block's end finds no zeros. */
#include <stddef.h>
#include <string.h>

#define PADDING 4096

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);

static void *padded(char *block, size_t size) {
    if (block) memset(block + size, 'x', PADDING);
    return block;
}

void *malloc(size_t size) { return padded(__libc_malloc(size + PADDING), size); }

void *calloc(size_t count, size_t size) { return padded(__libc_calloc(1, count * size + PADDING), count * size); }
