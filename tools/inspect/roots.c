/* roots.c - the command roots: the header, the control block and the newest root, as they are. */
#include "tools/inspect/inspect.h"

#include "tools/inspect/print.h"
#include "tools/inspect/sight.h"

#include <inttypes.h>

static void print_random(const char *name, uint64_t number)
{
    char text[sizeof "0123456789abcdef"];
    snprintf(text, sizeof text, "%016" PRIx64, number);
    output_text(name, text);
}

static void print_header(const struct on_disk *disk)
{
    const struct header *header = &disk->image->header;
    output_number("format", header->version);
    output_number("header_copy", disk->header_state == HEADER_FIRST ? 1 : 2);
    print_random("id", header->id);
    print_random("edition", header->edition);
    output_number("checkpoints", header->generation);
    output_number("durable_serial", header->serial);
    output_number("durable_commits", header->commits);
    output_number("durable_address", get64(header->root.address));
}

static DbmRc print_roots(struct sight *sight)
{
    struct on_disk *disk = &sight->disk;
    bool is_whole;
    if (disk->header_state == HEADER_UNBORN) {
        say("the file is empty, and has no root");
        return DBM_NOTFOUND;
    }
    DbmRc rc = disk_verify_root(disk, &disk->newest, &is_whole);
    if (rc != DBM_OK)
        return rc;
    if (!is_whole || (disk->later_commits > 0 && !disk_is_working(disk, &disk->newest)))
        rc = error_set(DBM_CORRUPT, "the working root is not whole: recovery will pass over it");
    if ((rc = sight_note(sight, rc)) != DBM_OK)
        return rc;
    output_record(NULL);
    print_header(disk);
    output_flag("has_writer", disk->has_writer);
    if (disk->image->header.version > 1) {
        output_number("head", disk->control.head);
        output_number("visible", disk->control.visible);
        output_number("horizon", disk->control.horizon);
        output_flag("failed", disk->control.failed != 0);
    }
    output_text("root", disk_is_working(disk, &disk->newest) ? "working" : "durable");
    output_number("address", get64(disk->newest.block.address));
    print_root(&disk->newest);
    output_end();
    return DBM_OK;
}

enum status run_roots(struct request *request)
{
    return sight_run(&(struct sight){.request = request, .skips_replay = true}, print_roots);
}
