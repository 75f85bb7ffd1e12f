#include "bench/plan.h"

#include "bench/common.h"

const struct store_plan stores[STORE_COUNT] = {
    [TDBM_NDBM] = {"tdbm-ndbm", "libtdbm.so", true},
    [TDBM_NATIVE] = {"tdbm", "libtdbm.so", true},
    [GDBM_NDBM] = {"gdbm-ndbm", "libgdbm_compat.so", false},
    [GDBM_NATIVE] = {"gdbm", "libgdbm.so", false},
    [BERKELEY_DB] = {"bdb", "libdb-", false},
    [LMDB] = {"lmdb", "liblmdb.so", false},
    [TKRZW] = {"tkrzw", "libtkrzw.so", false},
    [KYOTO_CABINET] = {"kyoto", "libkyotocabinet.so", false},
    [TDB] = {"tdb", "libtdb.so", false},
    [SQLITE] = {"sqlite", "libsqlite3.so", false},
};

const struct row_plan rows[ROW_COUNT] = {
    [ROW_LOAD] = {"load", "load", "load", 300000, START_EMPTY, UNIT_NS, false},
    [ROW_FETCH] = {"fetch", "fetch at random", "fetch", 1000000, START_SHARED, UNIT_NS, false},
    [ROW_MISS] = {"miss", "look for absent keys", "miss", 1000000, START_SHARED, UNIT_NS, false},
    [ROW_WALK] = {"walk", "walk all keys, fetching each", "walk", 1000000, START_SHARED, UNIT_NS,
                  false},
    [ROW_DELETE] = {"delete", "delete a random half", "delete", 300000, START_LOADED, UNIT_NS,
                    false},
    [ROW_REPLACE] = {"replace", "replace a random half", "replace", 300000, START_LOADED, UNIT_NS,
                     false},
    [ROW_OPEN] = {"open", "open read-only, fetch one record, close", "open", 1000000, START_SHARED,
                  UNIT_NS, false},
    [ROW_SIZE] = {"size", "size of the files", "size", 1000000, START_EMPTY, UNIT_BYTES, false},
    [ROW_LOAD_1M] = {"load-1m", "load", "load", 1000000, START_EMPTY, UNIT_NS, true},
    [ROW_LOAD_10M] = {"load-10m", "load", "load", 10000000, START_EMPTY, UNIT_NS, true},
    [ROW_HEAP_10M] = {"heap-10m", "peak heap of a load", "heap", 10000000, START_EMPTY, UNIT_BYTES,
                      true},
    [ROW_HEAP_SMALL] = {"heap-small", "peak heap of a load", "heap", 1000, START_EMPTY, UNIT_BYTES,
                        true},
};

const struct target targets[] = {
    {BOUND_FASTER_BY, 4, {ROW_LOAD, TDBM_NDBM}, {ROW_LOAD, GDBM_NDBM}},
    {BOUND_FASTER_BY, 1.5, {ROW_FETCH, TDBM_NDBM}, {ROW_FETCH, GDBM_NDBM}},
    {BOUND_FASTER_BY, 1.2, {ROW_MISS, TDBM_NDBM}, {ROW_MISS, GDBM_NDBM}},
    {BOUND_FASTER_BY, 3, {ROW_WALK, TDBM_NDBM}, {ROW_WALK, GDBM_NDBM}},
    {BOUND_FASTER_BY, 3, {ROW_DELETE, TDBM_NDBM}, {ROW_DELETE, GDBM_NDBM}},
    {BOUND_FASTER_BY, 1, {ROW_REPLACE, TDBM_NDBM}, {ROW_REPLACE, GDBM_NDBM}},
    {BOUND_FASTER_BY, 2, {ROW_OPEN, TDBM_NDBM}, {ROW_OPEN, GDBM_NDBM}},
    {BOUND_AT_MOST_TIMES, 1, {ROW_SIZE, TDBM_NDBM}, {ROW_SIZE, LMDB}},
    {BOUND_AT_MOST_TIMES, 2, {ROW_LOAD_10M, TDBM_NDBM}, {ROW_LOAD_1M, TDBM_NDBM}},
    {BOUND_UNDER_MB, 512, .subject = {ROW_HEAP_10M, TDBM_NDBM}},
    {BOUND_UNDER_MB, 1, .subject = {ROW_HEAP_SMALL, TDBM_NDBM}},
};

const size_t target_count = LENGTH(targets);
