/* inside.c - see inside.h. */
#include "tests/threads/inside.h"

#include "txn/admit.h"
#include "txn/precommit.h"
#include "txn/session.h"

#include <fcntl.h>
#include <unistd.h>

const uint64_t gate_byte = BYTE_GATE, present_byte = BYTE_PRESENT;

uint64_t generation_byte(uint64_t generation)
{
    return admit_reader_byte(generation);
}

uint64_t directory_byte(uint64_t inode)
{
    return session_presence_byte((struct os_id){.inode = inode});
}

DbmRc inside_announce_unreadably(Dbm *dbm)
{
    struct call call;
    DbmRc rc = call_begin(&call, dbm);
    int dir = dbm->store->presence.fd = open(".", O_PATH);
    if (rc == DBM_OK)
        rc = session_announce(dbm->store);
    close(dir);
    return call_end(&call, rc);
}

size_t inside_walks(const Dbm *dbm)
{
    return list_length(&dbm->walks);
}

unsigned inside_twins(const Tid *tid)
{
    struct call call;
    unsigned count = 0;
    const struct txn *txn = txn_call_begin(&call, tid);
    for (const struct link *link = txn->branches.first; link != NULL; link = link->next)
        count++;
    (void)txn_call_end(&call, DBM_OK);
    return count;
}

DbmRc inside_abandon_as_coordinator(Tid *tid)
{
    static char file[] = "\1\0\0\0\0\0\0\0missing"; /* a struct span_file */
    struct call call;
    struct txn *txn = txn_call_begin(&call, tid);
    DbmRc rc = precommit_pledge(&call, txn, precommit_new_name(), ROLE_COORDINATOR,
                                (Datum){file, sizeof file, ALIGN0});
    txn_end(txn);
    return txn_call_end(&call, rc);
}
