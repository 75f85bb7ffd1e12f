/* control.c - reading and changing the control block, through a mapping or by system calls. */
#include "txn/peers/control.h"

#include "sys/error.h"

DbmRc control_map(struct control *control, bool takes_stores)
{
    uint8_t *map;
    int error =
        os_map(control->fd, 0, HEADER_AREA, (takes_stores ? OS_WRITE : 0) | OS_SCATTERED, &map);
    if (error != 0)
        return takes_stores ? error_os(error, "could not map the file's header") : DBM_OK;
    control_unmap(control);
    control->map = map;
    control->takes_stores = takes_stores;
    return DBM_OK;
}

void control_unmap(struct control *control)
{
    os_unmap(control->map, HEADER_AREA);
    control->map = NULL;
    control->takes_stores = false;
}

static DbmRc read_at(const struct control *control, void *bytes, size_t size, uint64_t offset)
{
    size_t done;
    int error = os_read(control->fd, bytes, size, offset, &done);
    if (error != 0)
        return error_os(error, "could not read the header");
    memset((uint8_t *)bytes + done, 0, size - done);
    return DBM_OK;
}

static DbmRc write_at(const struct control *control, const void *bytes, size_t size, size_t place)
{
    int error = os_write(control->fd, bytes, size, HEADER_CONTROL_AT + place);
    return error == 0 ? DBM_OK : error_os(error, "could not write the control block");
}

DbmRc control_look(const struct control *control, struct sighting *sighting)
{
    if (control->map != NULL) {
        *sighting = control_glance(control);
        return DBM_OK;
    }
    struct { /* one long read costs less than two short ones */
        le32 sequence;
        uint8_t before[HEADER_ROOT_CHECK_AT - HEADER_SEQUENCE_AT - sizeof(le32)];
        le32 root_check;
        uint8_t after[HEADER_CONTROL_AT - HEADER_ROOT_CHECK_AT - sizeof(le32)];
        le32 head, visible, horizon, failed;
    } read;
    DbmRc rc = read_at(control, &read, sizeof read, HEADER_SEQUENCE_AT);
    if (rc == DBM_OK)
        *sighting = (struct sighting){get32(read.sequence),          get32(read.head),
                                      get32(read.visible),           get32(read.horizon),
                                      swap_le32(get32(read.failed)), get32(read.root_check)};
    return rc;
}

static size_t ring_place(uint64_t serial)
{
    return CONTROL_WORD(ring) + (size_t)(serial % CONTROL_RING) * sizeof(le64);
}

DbmRc control_root_address(const struct control *control, uint32_t serial, uint64_t *address)
{
    le64 stored = make64(0);
    DbmRc rc = DBM_OK;
    if (control->map != NULL)
        stored = control_block(control)->ring[serial % CONTROL_RING];
    else
        rc = read_at(control, &stored, sizeof stored, HEADER_CONTROL_AT + ring_place(serial));
    *address = get64(stored);
    return rc;
}

static atomic_uint *word_at(const struct control *control, size_t word)
{
    return (atomic_uint *)(void *)(control->map + HEADER_CONTROL_AT + word);
}

DbmRc control_get(const struct control *control, size_t word, uint32_t *value)
{
    if (control->map == NULL)
        return read_at(control, value, sizeof *value, HEADER_CONTROL_AT + word);
    *value = atomic_load(word_at(control, word));
    return DBM_OK;
}

DbmRc control_put(const struct control *control, size_t word, uint32_t value)
{
    if (!control->takes_stores)
        return write_at(control, &value, sizeof value, word);
    atomic_store_explicit(word_at(control, word), value, memory_order_release);
    return DBM_OK;
}

static size_t check_place(uint64_t serial)
{
    return CONTROL_WORD(checks) + (size_t)(serial % 2) * sizeof(atomic_uint);
}

DbmRc control_root_check(const struct control *control, uint32_t serial, le32 *check)
{
    uint32_t word = 0;
    DbmRc rc = control_get(control, check_place(serial), &word);
    *check = make32(swap_le32(word));
    return rc;
}

DbmRc control_note_check(const struct control *control, uint64_t serial, le32 check)
{
    return control_put(control, check_place(serial), swap_le32(get32(check)));
}

DbmRc control_name_root(const struct control *control, uint64_t serial, uint64_t address)
{
    le64 stored = make64(address);
    if (!control->takes_stores)
        return write_at(control, &stored, sizeof stored, ring_place(serial));
    control_block(control)->ring[serial % CONTROL_RING] = stored;
    return DBM_OK;
}

DbmRc control_set_head(const struct control *control, uint64_t serial)
{
    return control_put(control, CONTROL_WORD(head), swap_le32((uint32_t)serial));
}

DbmRc control_set_horizon(const struct control *control, uint64_t serial)
{
    DbmRc rc = control_put(control, CONTROL_WORD(horizon), swap_le32((uint32_t)serial));
    atomic_thread_fence(memory_order_seq_cst);
    return rc;
}

DbmRc control_claim_space(const struct control *control)
{
    return control_put(control, CONTROL_WORD(unused), 0);
}

DbmRc control_reset(const struct control *control, uint64_t serial, uint64_t address)
{
    DbmRc rc = control_name_root(control, serial, address);
    if (rc == DBM_OK)
        rc = control_set_head(control, serial);
    if (rc == DBM_OK)
        rc = control_put(control, CONTROL_WORD(visible), swap_le32((uint32_t)serial));
    if (rc == DBM_OK)
        rc = control_set_horizon(control, serial);
    return rc == DBM_OK ? control_put(control, CONTROL_WORD(failed), 0) : rc;
}

DbmRc control_show(const struct control *control, uint64_t serial)
{
    unsigned wanted = swap_le32((uint32_t)serial);
    if (!control->takes_stores)
        return control_put(control, CONTROL_WORD(visible), wanted);
    atomic_uint *word = &control_block(control)->visible;
    unsigned old = atomic_load_explicit(word, memory_order_relaxed);
    while (control_is_before(swap_le32(old), (uint32_t)serial) &&
           !atomic_compare_exchange_weak(word, &old, wanted))
        continue;
    return DBM_OK;
}
