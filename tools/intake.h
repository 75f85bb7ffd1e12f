/*
 * intake.h - the file that a request reads: KIND_INPUT or KIND_CONTENTS, at most one.
 *
 * It comes before the database, so that a missing file creates nothing, and no
 * other writer waits for a value that is slow to arrive.
 */
#ifndef TDBM_TOOLS_INTAKE_H
#define TDBM_TOOLS_INTAKE_H

#include "tools/command.h"

/* Start with all zero. */
struct intake {
    char *path;
    FILE *file;
    DbmBuffer contents;
};

/* The request then points into `intake`, which must be closed whatever the result. */
enum status intake_open(struct intake *intake, struct request *request);
void intake_close(struct intake *intake);

#endif
