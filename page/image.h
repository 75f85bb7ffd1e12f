/*
 * image.h - the database file as one header describes it, for reading.
 *
 * The first few blocks are read with pread(), which is cheaper for a program
 * that opens, fetches and closes; after that the file is mapped.  Either way a
 * block is verified when it is first touched, and its bytes stay where they are
 * until the image is freed.  Once it is mapped, threads may read it together.
 *
 * With a buffer pool it is never mapped, and bytes stay only until image_rest().
 */
#ifndef TDBM_PAGE_IMAGE_H
#define TDBM_PAGE_IMAGE_H

#include "page/cache.h"
#include "page/header.h"
#include "page/sieve.h"

#include <stdatomic.h>

enum { IMAGE_READS = 32 };

/* How images read the file. */
struct image_source {
    int fd;
    uint64_t pool_size; /* what the cache may hold now; or 0, to map the file */
};

struct image {
    struct header header;
    struct image_source source;
    unsigned unit_shift;
    const uint8_t *map;     /* header.file_size bytes, or NULL */
    atomic_uchar *verified; /* a bit for each unit: the mapped block that starts there */
    struct shortcuts {      /* the physmap's, for each space, once the file is mapped */
        atomic_uint *words;
        struct sieve *sieves; /* as many, or NULL */
        uint64_t count;
    } shortcuts[SPACE_COUNT];
    unsigned size_bits; /* in a shortcut, besides those that any unit needs */
    unsigned reads;
    struct cache cache;
    unsigned unrepaired; /* blocks in it that were rescued from the mirror */
    uint64_t rescues;
};

/* Touches no file.  NULL without memory. */
struct image *image_new(struct image_source source, const struct header *header);
/* For an image that has not been read from. */
void image_set_header(struct image *image, const struct header *header);
void image_free(struct image *image);

/* The caller needs none of the bytes that it has been given. */
static inline void image_rest(struct image *image)
{
    if (image->source.pool_size != 0)
        cache_trim(&image->cache, image->source.pool_size);
}

/* Write the rescued blocks over the damaged ones.  The image must be safe from reuse. */
DbmRc image_repair(struct image *image, int fd);

/* Count a read that needed no block towards the point where the file is mapped. */
void image_count_read(struct image *image);

/* The change counter that the file's header has now. */
DbmRc image_sequence(struct image *image, uint32_t *sequence);

static inline uint32_t image_mapped_sequence(const struct image *image)
{
    atomic_thread_fence(memory_order_acquire);
    const atomic_uint *word = (const atomic_uint *)(const void *)(image->map + HEADER_SEQUENCE_AT);
    return swap_le32(atomic_load_explicit(word, memory_order_acquire));
}

DbmRc image_load(struct image *image, page_id id, struct block_ref ref, const uint8_t **block);

/* The verified block of `ref`, which has bytes and was found under `id`. */
static inline DbmRc image_block(struct image *image, page_id id, struct block_ref ref,
                                const uint8_t **block)
{
    uint64_t address = get64(ref.address);
    uint64_t size = image->header.file_size;
    uint64_t unit = address >> image->unit_shift;
    if (image->map == NULL || address > size ||
        BLOCK_HEAD + (uint64_t)get32(ref.size) > size - address ||
        !(atomic_load_explicit(&image->verified[unit / 8], memory_order_relaxed) >> unit % 8 & 1))
        return image_load(image, id, ref, block);
    *block = image->map + address;
    return DBM_OK;
}

/* The page in a verified block. */
static inline struct page image_block_page(const uint8_t *block, uint32_t size)
{
    return (struct page){.bytes = block + BLOCK_HEAD,
                         .size = size,
                         .kind = (enum page_kind)((const struct block_head *)block)->kind};
}

/* The page of any `ref`. */
DbmRc image_page(struct image *image, page_id id, struct block_ref ref, struct page *page);

/* Whether the block of `ref` starts on a unit, and lies between the header and the file's end. */
bool image_holds(const struct image *image, struct block_ref ref);

#endif
