/*
 * gdbm_file.c - the files of GNU dbm: extendible hashing, in the writer's native structs.
 *
 *   header     magic, block size, DIRECTORY, its bytes, its bits, a bucket's bytes, its slots, END
 *   directory  2^bits BUCKETs, indexed by the top of a 31-bit hash.  A bucket with fewer
 *              bits than the directory fills a run of entries
 *   bucket     a list of free space, its bits, its count, and slots that are probed in turn
 *   slot       hash (-1 if free), the key's first 4 bytes, RECORD, key size, value size
 *   record     the key, then the value
 *
 * Fields in capitals are offsets, of 4 or 8 bytes.  The rest have 4.
 */
#include "compat/foreign/reader.h"

#include <limits.h>

enum { HASH_BITS = 31, HEADER_BYTES = 40, KEY_START = 4 };
#define FREE_SLOT UINT32_MAX

/* The last byte of the magic number.  From NUMSYNC on, a writer always extends the file to END. */
enum { OLDEST_KIND = 0xcd, NUMSYNC_KIND = 0xd0, NEWEST_KIND = 0xd1 };

struct layout {
    size_t width;       /* of an offset */
    size_t bucket_head; /* the bytes before the slots */
};

/* The magic number does not tell these apart, but the header adds up under only one. */
static const struct layout layouts[] = {
    {8, 112}, /* 64-bit machines */
    {8, 84},  /* i386 with large files, which aligns an offset to 4 bytes */
    {4, 60},
};

struct gdbm_file {
    struct foreign base;
    struct layout layout;
    uint64_t directory, end;
    uint32_t bits, bucket_size, slots;
};

struct gdbm_cursor {
    struct foreign_cursor base;
    uint64_t bucket;     /* the offset of the one in hand */
    uint32_t first, end; /* its run in the directory */
    uint32_t slot;       /* the next to look at */
};

static uint64_t offset_at(const struct gdbm_file *file, const uint8_t *at)
{
    const struct source *source = &file->base.source;
    return file->layout.width == 8 ? source_64(source, at) : source_32(source, at);
}

static size_t slot_size(const struct gdbm_file *file)
{
    return 16 + file->layout.width;
}

static bool header_fits(struct gdbm_file *file, const uint8_t *header, struct layout layout)
{
    const struct source *source = &file->base.source;
    const uint8_t *sizes = header + 8 + layout.width;
    file->layout = layout;
    file->directory = offset_at(file, header + 8);
    file->bits = source_32(source, sizes + 4);
    file->bucket_size = source_32(source, sizes + 8);
    file->slots = source_32(source, sizes + 12);
    file->end = offset_at(file, sizes + 16);
    return file->bits < HASH_BITS &&
           source_32(source, sizes) == (uint64_t)layout.width << file->bits &&
           file->directory >= HEADER_BYTES && file->bucket_size > layout.bucket_head &&
           file->slots > 0 &&
           file->slots == (file->bucket_size - layout.bucket_head) / slot_size(file);
}

static DbmRc open_file(struct foreign *base, const uint8_t start[MAGIC_BYTES])
{
    struct gdbm_file *file = (struct gdbm_file *)base;
    struct source *source = &base->source;
    bool disguised = source->size >= 8 && bytes_are_zero(start + 4, 4);
    if (magic_format(start) != MAGIC_GDBM || disguised)
        return DBM_NOTFOUND;
    reader_identify(base, FOREIGN_GDBM);
    source->big_endian = source_32(source, start) >> 8 != MAGIC_GDBM_FAMILY;
    uint32_t kind = source_32(source, start) & 0xff;
    if (kind < OLDEST_KIND || kind > NEWEST_KIND)
        return error_set(DBM_FOREIGN, "cannot read a gdbm file with the magic number %#x",
                         (unsigned)source_32(source, start));

    uint8_t header[HEADER_BYTES];
    DbmRc rc = source_read(source, 0, sizeof header, header);
    if (rc != DBM_OK)
        return rc;
    for (size_t i = 0; !header_fits(file, header, layouts[i]);)
        if (++i == sizeof layouts / sizeof *layouts)
            return source_damaged(source, 0, "the header's sizes do not agree");
    base->facts.total = UINT64_C(1) << file->bits;
    rc = source_has(source, file->directory, base->facts.total * file->layout.width);
    return rc == DBM_OK && kind >= NUMSYNC_KIND ? source_has(source, 0, file->end) : rc;
}

static uint32_t hash_of(Datum key, enum char_kind kind)
{
    uint32_t hash = UINT32_C(0x238f13af) * (uint32_t)key.dsize;
    unsigned shift = 0;
    for (int i = 0; i < key.dsize; i++) {
        hash += char_value((uint8_t)key.dptr[i], kind) << shift;
        shift = shift < 19 ? shift + 5 : shift - 19;
    }
    return (hash * UINT32_C(1103515243) + 12345) & INT32_MAX;
}

static const uint8_t *slot_at(const struct gdbm_cursor *cursor, uint32_t index)
{
    const struct gdbm_file *file = (const struct gdbm_file *)cursor->base.file;
    return (const uint8_t *)cursor->base.page.bytes + file->layout.bucket_head +
           index * slot_size(file);
}

static DbmRc read_entry(struct gdbm_file *file, uint32_t index, uint64_t *bucket)
{
    uint8_t entry[8];
    size_t width = file->layout.width;
    DbmRc rc =
        source_read(&file->base.source, file->directory + (uint64_t)index * width, width, entry);
    if (rc == DBM_OK)
        *bucket = offset_at(file, entry);
    return rc;
}

/* Take up the bucket of a directory entry, and check that its slots belong there. */
static DbmRc load_bucket(struct gdbm_cursor *cursor, uint32_t entry)
{
    struct gdbm_file *file = (struct gdbm_file *)cursor->base.file;
    const struct source *source = &file->base.source;
    DbmRc rc = read_entry(file, entry, &cursor->bucket);
    if (rc == DBM_OK)
        rc = reader_load(&cursor->base, cursor->bucket, file->bucket_size, &cursor->base.page);
    if (rc != DBM_OK)
        return rc;

    uint32_t bits = source_32(source, slot_at(cursor, 0) - 8);
    if (bits > file->bits)
        return source_damaged(source, cursor->bucket, "a bucket is deeper than the directory");
    uint32_t run = UINT32_C(1) << (file->bits - bits);
    cursor->first = entry & ~(run - 1);
    cursor->end = cursor->first + run;
    cursor->slot = 0;
    cursor->base.done = cursor->first;
    key_set_clear(&cursor->base.met);

    uint32_t count = 0;
    for (uint32_t i = 0; i < file->slots; i++) {
        uint32_t hash = source_32(source, slot_at(cursor, i));
        if (hash == FREE_SLOT)
            continue;
        if ((hash >> (HASH_BITS - file->bits)) - cursor->first >= run)
            return source_damaged(source, cursor->bucket, "a bucket holds another's key");
        count++;
    }
    if (count != source_32(source, slot_at(cursor, 0) - 4))
        return source_damaged(source, cursor->bucket, "a bucket's count of records is wrong");
    return DBM_OK;
}

static DbmRc next_bucket(struct gdbm_cursor *cursor)
{
    struct gdbm_file *file = (struct gdbm_file *)cursor->base.file;
    uint32_t first = cursor->end;
    DbmRc rc = load_bucket(cursor, first);
    for (uint32_t entry = cursor->first; rc == DBM_OK && entry < cursor->end; entry++) {
        uint64_t bucket = 0;
        rc = read_entry(file, entry, &bucket);
        if (rc == DBM_OK && (bucket != cursor->bucket || entry < first))
            rc = source_damaged(&file->base.source,
                                file->directory + (uint64_t)entry * file->layout.width,
                                "the directory and a bucket disagree");
    }
    return rc;
}

static DbmRc read_record(struct gdbm_cursor *cursor, const uint8_t *slot)
{
    struct gdbm_file *file = (struct gdbm_file *)cursor->base.file;
    struct source *source = &file->base.source;
    struct blob *key = &cursor->base.key;
    uint64_t offset = offset_at(file, slot + 8);
    uint32_t key_size = source_32(source, slot + 8 + file->layout.width);
    uint32_t value_size = source_32(source, slot + 12 + file->layout.width);
    if (key_size > INT_MAX || value_size > INT_MAX)
        return source_damaged(source, cursor->bucket, "a record has a negative size");

    /* One read for both: the key is then copied out, and the value moved down. */
    struct blob *value = &cursor->base.value;
    size_t size = (size_t)key_size + value_size;
    DbmRc rc = reader_spend(&cursor->base, offset, size);
    if (rc == DBM_OK)
        rc = buffer_reserve(&value->buffer, size);
    if (rc == DBM_OK)
        rc = source_read_scattered(source, offset, size, value->buffer.bytes);
    if (rc == DBM_OK)
        rc = blob_set(key, value->buffer.bytes, key_size);
    if (rc != DBM_OK)
        return rc;
    memmove(value->buffer.bytes, value->buffer.bytes + key_size, value_size);
    value->size = value_size;

    uint32_t hash = source_32(source, slot);
    if (memcmp(key->buffer.bytes, slot + 4, (size_t)min64(key_size, KEY_START)) != 0 ||
        (hash != hash_of(blob_datum(key), CHAR_SIGNED) &&
         hash != hash_of(blob_datum(key), CHAR_UNSIGNED)))
        return source_damaged(source, offset, "a key does not match its hash");
    return DBM_OK;
}

static void rewind_cursor(struct foreign_cursor *base)
{
    struct gdbm_cursor *cursor = (struct gdbm_cursor *)base;
    cursor->end = 0;
    cursor->slot = ((const struct gdbm_file *)base->file)->slots;
}

/* Read a slot's record.  A look-up must meet no free slot on its way there, nor the same key. */
static DbmRc take_slot(struct gdbm_cursor *cursor, uint32_t index)
{
    struct foreign_cursor *base = &cursor->base;
    const struct gdbm_file *file = (const struct gdbm_file *)base->file;
    const struct source *source = &file->base.source;
    DbmRc rc = read_record(cursor, slot_at(cursor, index));
    if (rc == DBM_OK && (rc = key_set_add(&base->met, blob_datum(&base->key))) == DBM_EXISTS)
        return source_damaged(source, cursor->bucket, "a bucket holds one key twice");
    if (rc != DBM_OK)
        return rc;
    uint32_t at = source_32(source, slot_at(cursor, index)) % file->slots;
    for (; at != index; at = at + 1 == file->slots ? 0 : at + 1)
        if (source_32(source, slot_at(cursor, at)) == FREE_SLOT)
            return source_damaged(source, cursor->bucket, "a key lies where no look-up finds it");
    return DBM_OK;
}

static DbmRc next_record(struct foreign_cursor *base)
{
    struct gdbm_cursor *cursor = (struct gdbm_cursor *)base;
    struct gdbm_file *file = (struct gdbm_file *)base->file;
    struct source *source = &file->base.source;
    DbmRc rc;
    for (;;) {
        while (cursor->slot < file->slots)
            if (source_32(source, slot_at(cursor, cursor->slot++)) != FREE_SLOT)
                return take_slot(cursor, cursor->slot - 1);
        if (cursor->end >= file->base.facts.total)
            break;
        if ((rc = next_bucket(cursor)) != DBM_OK)
            return rc;
    }
    rc = source_check_blank(source, file->end, source->size, READER_UNKNOWN_PAGES);
    return rc == DBM_OK ? DBM_NOTFOUND : rc;
}

static DbmRc find_hashed(struct gdbm_cursor *cursor, Datum key, uint32_t hash)
{
    const struct gdbm_file *file = (const struct gdbm_file *)cursor->base.file;
    DbmRc rc = load_bucket(cursor, hash >> (HASH_BITS - file->bits));
    for (uint32_t tried = 0; rc == DBM_OK && tried < file->slots; tried++) {
        uint32_t index = (hash + tried) % file->slots;
        uint32_t found = source_32(&file->base.source, slot_at(cursor, index));
        if (found == FREE_SLOT)
            break;
        if (found != hash)
            continue;
        cursor->slot = index + 1;
        rc = read_record(cursor, slot_at(cursor, index));
        if (rc == DBM_OK && blob_equals(&cursor->base.key, key))
            return DBM_OK;
    }
    return rc == DBM_OK ? DBM_NOTFOUND : rc;
}

static DbmRc find_record(struct foreign_cursor *base, Datum key)
{
    struct gdbm_cursor *cursor = (struct gdbm_cursor *)base;
    uint32_t hash = hash_of(key, CHAR_SIGNED);
    DbmRc rc = find_hashed(cursor, key, hash);
    if (rc != DBM_NOTFOUND)
        return rc;
    uint32_t other = hash_of(key, CHAR_UNSIGNED);
    return other == hash ? DBM_NOTFOUND : find_hashed(cursor, key, other);
}

const struct reader reader_gdbm = {
    .file_size = sizeof(struct gdbm_file),
    .cursor_size = sizeof(struct gdbm_cursor),
    .open = open_file,
    .rewind = rewind_cursor,
    .next = next_record,
    .find = find_record,
};
