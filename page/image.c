/* image.c - see image.h. */
#include "page/image.h"

#include "sys/error.h"
#include "sys/mem.h"
#include "sys/sched.h"

#include <errno.h>
#include <inttypes.h>

enum { LARGEST_READ = 16384, MOST_SHORTCUTS = 1 << 24, FEWEST_SIEVES = 256 };

struct image *image_new(struct image_source source, const struct header *header)
{
    struct image *image = mem_alloc(1, sizeof *image);
    if (image != NULL) {
        image->source = source;
        image_set_header(image, header);
    }
    return image;
}

void image_set_header(struct image *image, const struct header *header)
{
    assert(image->map == NULL && image->reads == 0);
    image->header = *header;
    image->unit_shift = log2_floor(header->unit);
    unsigned unit_bits = log2_floor((header->file_size >> image->unit_shift) + 8) + 1;
    image->size_bits = unit_bits < 32 ? 32 - unit_bits : 0;
}

void image_free(struct image *image)
{
    if (image == NULL)
        return;
    cache_clear(&image->cache);
    os_unmap(image->map, (size_t)image->header.file_size);
    mem_free(image->verified);
    mem_free(image->shortcuts[0].words);
    mem_free(image->shortcuts[SPACE_HASH].sieves);
    mem_free(image);
}

static DbmRc cut_short(void)
{
    return error_with(DBM_CORRUPT, ENODATA, "the file has been cut short");
}

/* Memory that is mostly never touched. */
static bool allocate_tables(struct image *image)
{
    const struct header *header = &image->header;
    if (image->verified == NULL)
        image->verified = mem_alloc((size_t)(header->file_size >> image->unit_shift) / 8 + 1, 1);
    if (image->verified == NULL || image->shortcuts[0].words != NULL)
        return image->verified != NULL;

    uint64_t counts[SPACE_COUNT];
    uint64_t total = 0;
    for (unsigned space = 0; space < SPACE_COUNT; space++) {
        counts[space] =
            min64(header->maps[space].limit, min64(header->file_size / 64, MOST_SHORTCUTS));
        total += counts[space];
    }
    atomic_uint *words = mem_alloc((size_t)total, sizeof *words);
    for (unsigned space = 0; words != NULL && space < SPACE_COUNT; words += counts[space++])
        image->shortcuts[space] = (struct shortcuts){words, NULL, counts[space]};
    if (words == NULL)
        return false;
    if (counts[SPACE_HASH] >= FEWEST_SIEVES) /* they only save time */
        image->shortcuts[SPACE_HASH].sieves =
            mem_alloc((size_t)counts[SPACE_HASH], sizeof(struct sieve));
    return true;
}

static DbmRc image_map(struct image *image)
{
    uint64_t size = image->header.file_size;
    if (image->map != NULL)
        return DBM_OK;
    if (size > PTRDIFF_MAX)
        return error_set(DBM_NOMEM, "cannot map %" PRIu64 " bytes on this machine", size);

    struct os_stat stat;
    int error = os_stat(image->source.fd, &stat);
    if (error == 0 && stat.size < size)
        return cut_short();
    if (!allocate_tables(image))
        return error_memory();
    uint8_t *map = NULL;
    if (error == 0)
        error = os_map(image->source.fd, 0, (size_t)size, 0, &map);
    if (error != 0)
        return error_os(error, "could not map the file");
    image->map = map;
    return DBM_OK;
}

static DbmRc read_exactly(int fd, void *bytes, size_t size, uint64_t offset)
{
    size_t done;
    int error = os_read(fd, bytes, size, offset, &done);
    if (error != 0)
        return error_os(error, "could not read at byte %" PRIu64, offset);
    return done == size ? DBM_OK : cut_short();
}

void image_count_read(struct image *image)
{
    if (image->reads < IMAGE_READS)
        image->reads++;
    else if (image->map == NULL && image->source.pool_size == 0)
        (void)image_map(image); /* a read that needs it will report the failure */
}

DbmRc image_sequence(struct image *image, uint32_t *sequence)
{
    if (image->map == NULL)
        image_count_read(image);
    if (image->map != NULL) {
        *sequence = image_mapped_sequence(image);
        return DBM_OK;
    }
    le32 field;
    DbmRc rc = read_exactly(image->source.fd, &field, sizeof field, HEADER_SEQUENCE_AT);
    if (rc == DBM_OK)
        *sequence = get32(field);
    return rc;
}

bool image_holds(const struct image *image, struct block_ref ref)
{
    uint64_t address = get64(ref.address);
    uint64_t size = image->header.file_size;
    return address >= HEADER_AREA && address % image->header.unit == 0 && address <= size &&
           BLOCK_HEAD + (uint64_t)get32(ref.size) <= size - address;
}

static DbmRc verify(const struct image *image, page_id id, struct block_ref ref,
                    const uint8_t *block)
{
    bytes_prefetch(block, get32(ref.size));
    struct block_head head = *(const struct block_head *)block;
    uint64_t address = get64(ref.address);
    uint64_t sum =
        block_checksum(&head, block + BLOCK_HEAD, get32(ref.size), image->header.id, address);
    if (sum == get64(head.checksum) && (uint32_t)sum == get32(ref.check) && get64(head.id) == id &&
        head.kind >= PAGE_BYTES && head.kind <= PAGE_MAP)
        return DBM_OK;
    return error_set(DBM_CORRUPT,
                     "the block at byte %" PRIu64 ", for %s page %" PRIu64 ", fails its checksum",
                     address, page_space_name(id), page_number_of(id));
}

static DbmRc read_block(struct image *image, int fd, page_id id, struct block_ref ref,
                        const uint8_t **block)
{
    struct cached *cached = cache_prepare(&image->cache, ref);
    if (cached == NULL)
        return error_memory();
    DbmRc rc =
        read_exactly(fd, cached->block, BLOCK_HEAD + (size_t)get32(ref.size), get64(ref.address));
    if (rc == DBM_OK)
        rc = verify(image, id, ref, cached->block);
    if (rc != DBM_OK) {
        mem_free(cached);
        return rc;
    }
    cached->is_rescued = fd != image->source.fd;
    cache_add(&image->cache, cached);
    *block = cached->block;
    return DBM_OK;
}

static DbmRc map_block(struct image *image, page_id id, struct block_ref ref, const uint8_t **block)
{
    uint64_t address = get64(ref.address);
    DbmRc rc = image_map(image);
    if (rc == DBM_OK)
        rc = verify(image, id, ref, image->map + address);
    if (rc != DBM_OK)
        return rc;
    uint64_t unit = address >> image->unit_shift;
    atomic_fetch_or_explicit(&image->verified[unit / 8], (unsigned char)(1U << unit % 8),
                             memory_order_relaxed);
    *block = image->map + address;
    return DBM_OK;
}

/* The reference vouches for the block, so it does not matter what else the mirror holds. */
static bool rescue(struct image *image, page_id id, struct block_ref ref, const uint8_t **block)
{
    struct error damage = sched_self()->error;
    int fd = OS_NO_FD;
    bool is_rescued = os_open(OS_NO_FD, image->header.mirror, 0, 0, &fd) == 0 &&
                      read_block(image, fd, id, ref, block) == DBM_OK;
    os_close(fd);
    sched_self()->error = damage;
    image->unrepaired += is_rescued;
    image->rescues += is_rescued;
    return is_rescued;
}

DbmRc image_load(struct image *image, page_id id, struct block_ref ref, const uint8_t **block)
{
    if (!image_holds(image, ref))
        return error_set(DBM_CORRUPT, "%s page %" PRIu64 " has the impossible address %" PRIu64,
                         page_space_name(id), page_number_of(id), get64(ref.address));

    bool has_mirror = image->header.mirror[0] != '\0';
    const struct cached *cached =
        image->map == NULL || image->rescues > 0 ? cache_find(&image->cache, ref) : NULL;
    if (cached != NULL) {
        *block = cached->block;
        return DBM_OK;
    }
    bool is_early =
        image->map == NULL && image->reads < IMAGE_READS && get32(ref.size) <= LARGEST_READ;
    if (is_early)
        image->reads++;
    DbmRc rc = is_early || image->source.pool_size != 0
                   ? read_block(image, image->source.fd, id, ref, block)
                   : map_block(image, id, ref, block);
    return (rc == DBM_CORRUPT || rc == DBM_IOERR) && has_mirror && rescue(image, id, ref, block)
               ? DBM_OK
               : rc;
}

DbmRc image_repair(struct image *image, int fd)
{
    const struct list *lists[] = {&image->cache.probation, &image->cache.protected};
    int error = 0;
    image->unrepaired = 0;
    for (size_t i = 0; i < 2; i++) {
        for (struct link *link = lists[i]->first; error == 0 && link != NULL; link = link->next) {
            struct cached *cached = cached_at(link);
            if (cached->is_rescued)
                error = os_write(fd, cached->block, BLOCK_HEAD + (size_t)get32(cached->ref.size),
                                 get64(cached->ref.address));
            cached->is_rescued = false;
        }
    }
    return error == 0 ? DBM_OK : error_os(error, "could not repair a block");
}

DbmRc image_page(struct image *image, page_id id, struct block_ref ref, struct page *page)
{
    if (!block_ref_has_bytes(ref)) {
        *page = (struct page){.kind = (enum page_kind)get64(ref.address)};
        return DBM_OK;
    }
    const uint8_t *block;
    DbmRc rc = image_block(image, id, ref, &block);
    if (rc == DBM_OK)
        *page = image_block_page(block, get32(ref.size));
    return rc;
}
