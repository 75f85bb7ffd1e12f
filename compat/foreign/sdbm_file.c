/*
 * sdbm_file.c - the .pag file of sdbm.
 *
 * A page has a 16-bit count, then as many offsets, of keys and values in turn, which are packed
 * from its end.  A key lies in the page whose number is the low bits of its hash.  How many
 * bits is noted in the .dir file.  Without that it is found by trying: a page that no split
 * has made is a hole, or past the end.
 *
 * A split writes the new page, then the .dir, then the old page.  A writer that is killed before
 * the last leaves ghosts in the old page.  A page may also have a key twice, of which the first
 * counts.
 */
#include "compat/foreign/reader.h"

#include "sys/holes.h"
#include "sys/os.h"

enum { PAGE = 1024, PAGES_PER_BLOCK = 4 };

/* The format is recognised by the first WITNESSES pages that are not holes, among FARTHEST. */
enum { WITNESSES = 16, FARTHEST = 65536 };

static const char page_not_in_dir[] = "its .dir does not lead to a page of records; if that is not "
                                      "its own, move it away to have every page read";

struct sdbm_cursor {
    struct foreign_cursor base;
    uint64_t next_page;
    uint32_t count, passed; /* offsets in the page in hand */
};

static uint32_t hash_of(const uint8_t *key, size_t size, enum char_kind kind)
{
    uint32_t hash = 0;
    for (size_t i = 0; i < size; i++)
        hash = hash * 65599 + char_value(key[i], kind);
    return hash;
}

/* Where item `index` starts, counting from 1, and so where the next one ends. */
static uint32_t boundary(const struct source *source, const uint8_t *page, uint32_t index)
{
    return index == 0 ? PAGE : source_16(source, page + 2 * index);
}

static bool page_is_sound(const struct source *source, const uint8_t *page, uint64_t number,
                          uint32_t count)
{
    if (count % 2 != 0 || count >= PAGE / 2)
        return false;
    uint64_t mask = number == 0 ? 0 : (UINT64_C(2) << log2_floor(number)) - 1;
    for (uint32_t i = 0; i < count; i += 2) {
        uint32_t end = boundary(source, page, i);
        uint32_t key = boundary(source, page, i + 1);
        uint32_t value = boundary(source, page, i + 2);
        if (key > end || value > key || value < 2 * (count + 1))
            return false;
        if ((hash_of(page + key, end - key, CHAR_SIGNED) & mask) != number &&
            (hash_of(page + key, end - key, CHAR_UNSIGNED) & mask) != number)
            return false;
    }
    return true;
}

static DbmRc open_file(struct foreign *file, const uint8_t start[MAGIC_BYTES])
{
    (void)start;
    struct source *source = &file->source;
    reader_identify(file, FOREIGN_SDBM);
    file->facts.total = source->size / PAGE;

    unsigned seen = 0, sound[2] = {0, 0};
    for (uint64_t i = 0; i < min64(file->facts.total, FARTHEST) && seen < WITNESSES; i++) {
        uint8_t page[PAGE];
        DbmRc rc = source_read(source, i * PAGE, PAGE, page);
        if (rc != DBM_OK)
            return rc;
        if (bytes_are_zero(page, PAGE))
            continue;
        seen++;
        for (int big = 0; big < 2; big++) {
            source->big_endian = big;
            /* A page that deletes have emptied still has its last pair. */
            uint32_t count = source_16(source, page);
            sound[big] += page_is_sound(source, page, i, count == 0 ? 2 : count);
        }
    }
    source->big_endian = sound[1] > sound[0];
    if (2 * sound[source->big_endian] <= seen)
        return DBM_NOTFOUND;
    return source_has(source, 0, round_up(source->size, PAGE));
}

/* The page for a hash.  The trie's root is node 0; 2n+1 and 2n+2 add a 0 and a 1 bit. */
static uint32_t page_by_dir(const struct foreign *file, uint32_t hash)
{
    const uint8_t *splits = (const uint8_t *)file->dir.buffer.bytes;
    unsigned bits = 0;
    for (uint64_t node = 0;
         bits < 32 && node / 8 < file->dir.size && (splits[node / 8] >> node % 8 & 1); bits++)
        node = 2 * node + 1 + (hash >> bits & 1);
    return (uint32_t)(hash & ((UINT64_C(1) << bits) - 1));
}

static DbmRc load_page(struct sdbm_cursor *cursor, uint64_t number)
{
    const struct source *source = &cursor->base.file->source;
    DbmRc rc = reader_load(&cursor->base, number * PAGE, PAGE, &cursor->base.page);
    if (rc != DBM_OK)
        return rc;
    const uint8_t *page = (const uint8_t *)cursor->base.page.bytes;
    cursor->base.done = number;
    cursor->next_page = number + 1;
    cursor->count = source_16(source, page);
    cursor->passed = 0;
    if (!page_is_sound(source, page, number, cursor->count))
        return source_damaged(source, number * PAGE, "a page's offsets or keys are wrong");
    if (cursor->count > 0 && cursor->base.file->has_dir &&
        page_by_dir(cursor->base.file, (uint32_t)number) != number)
        return source_damaged(source, number * PAGE, page_not_in_dir);
    return DBM_OK;
}

/* Of the pair that has just been passed, whose key is given. */
static bool is_ghost(const struct sdbm_cursor *cursor, const uint8_t *key, size_t size)
{
    const struct foreign *file = cursor->base.file;
    const uint8_t *page = (const uint8_t *)cursor->base.page.bytes;
    uint64_t number = cursor->next_page - 1;
    if (file->has_dir && page_by_dir(file, hash_of(key, size, CHAR_SIGNED)) != number &&
        page_by_dir(file, hash_of(key, size, CHAR_UNSIGNED)) != number)
        return true;
    for (uint32_t i = 0; i + 2 < cursor->passed; i += 2) {
        uint32_t start = boundary(&file->source, page, i + 1);
        if (boundary(&file->source, page, i) - start == size &&
            memcmp(page + start, key, size) == 0)
            return true;
    }
    return false;
}

/* The next pair of the page in hand; if `wanted` is not NULL, the next with that key. */
static DbmRc take_pair(struct sdbm_cursor *cursor, const Datum *wanted)
{
    const struct source *source = &cursor->base.file->source;
    const uint8_t *page = (const uint8_t *)cursor->base.page.bytes;
    while (cursor->passed < cursor->count) {
        uint32_t end = boundary(source, page, cursor->passed);
        uint32_t key = boundary(source, page, cursor->passed + 1);
        uint32_t value = boundary(source, page, cursor->passed + 2);
        cursor->passed += 2;
        if (wanted != NULL && !key_equals(*wanted, page + key, end - key))
            continue;
        if (is_ghost(cursor, page + key, end - key)) {
            cursor->base.ghosts++;
            continue;
        }
        DbmRc rc = blob_set(&cursor->base.key, page + key, end - key);
        return rc == DBM_OK ? blob_set(&cursor->base.value, page + value, key - value) : rc;
    }
    return DBM_NOTFOUND;
}

static void rewind_cursor(struct foreign_cursor *base)
{
    struct sdbm_cursor *cursor = (struct sdbm_cursor *)base;
    cursor->next_page = cursor->count = cursor->passed = 0;
}

static DbmRc next_record(struct foreign_cursor *base)
{
    struct sdbm_cursor *cursor = (struct sdbm_cursor *)base;
    DbmRc rc;
    while ((rc = take_pair(cursor, NULL)) == DBM_NOTFOUND &&
           cursor->next_page < base->file->facts.total) {
        if ((rc = load_page(cursor, cursor->next_page)) != DBM_OK)
            return rc;
        /* A few thousand long values make a file of gigabytes, nearly all holes. */
        if (cursor->count == 0 && cursor->next_page % PAGES_PER_BLOCK == 0)
            cursor->next_page = os_hole_end(base->file->source.fd, cursor->next_page * PAGE) / PAGE;
    }
    return rc;
}

/* Of the pages that the hash could name, the key can only be in the deepest that has records. */
static DbmRc find_hashed(struct sdbm_cursor *cursor, Datum key, uint32_t hash)
{
    for (uint64_t number = hash;; number ^= UINT64_C(1) << log2_floor(number)) {
        if (number < cursor->base.file->facts.total) {
            DbmRc rc = load_page(cursor, number);
            if (rc != DBM_OK)
                return rc;
            if (cursor->count > 0)
                return take_pair(cursor, &key);
        }
        if (number == 0)
            return DBM_NOTFOUND;
    }
}

static DbmRc find_record(struct foreign_cursor *base, Datum key)
{
    struct sdbm_cursor *cursor = (struct sdbm_cursor *)base;
    uint32_t hash = hash_of((const uint8_t *)key.dptr, (size_t)key.dsize, CHAR_SIGNED);
    DbmRc rc = find_hashed(cursor, key, hash);
    if (rc != DBM_NOTFOUND)
        return rc;
    uint32_t other = hash_of((const uint8_t *)key.dptr, (size_t)key.dsize, CHAR_UNSIGNED);
    return other == hash ? DBM_NOTFOUND : find_hashed(cursor, key, other);
}

/* The page that the split of a node made. */
static uint64_t page_split_off(uint64_t node)
{
    uint64_t page = 1;
    for (; node > 0; node = (node - 1) / 2)
        page = page * 2 + (node - 1) % 2;
    return page;
}

DbmRc foreign_use_dir(struct foreign *file, int dir_fd)
{
    if (file->facts.format != FOREIGN_SDBM)
        return DBM_OK;
    uint8_t splits[4 * PAGE];
    size_t size = sizeof splits;
    /* Nodes past these bytes could only name pages far past the end, and have ancestors here. */
    for (uint64_t at = 0; size == sizeof splits && at <= file->facts.total; at += size) {
        int error = os_read(dir_fd, splits, sizeof splits, at, &size);
        if (error != 0)
            return error_os(error, "could not read the .dir file");
        DbmRc rc = blob_append(&file->dir, splits, size);
        for (size_t bit = 0; rc == DBM_OK && bit < size * 8; bit++)
            if (splits[bit / 8] >> bit % 8 & 1)
                rc = source_has(&file->source, page_split_off(at * 8 + bit) * PAGE, PAGE);
        if (rc != DBM_OK)
            return rc;
    }
    file->has_dir = true;
    /* With too short a .dir, look-ups would miss their keys and see no damage. */
    uint64_t last = file->facts.total - 1;
    return page_by_dir(file, (uint32_t)last) == last
               ? DBM_OK
               : source_check_blank(&file->source, last * PAGE, file->source.size, page_not_in_dir);
}

const struct reader reader_sdbm = {
    .file_size = sizeof(struct foreign),
    .cursor_size = sizeof(struct sdbm_cursor),
    .open = open_file,
    .rewind = rewind_cursor,
    .next = next_record,
    .find = find_record,
};
