/* holes.h - passing over the holes of a sparse file. */
#ifndef TDBM_SYS_HOLES_H
#define TDBM_SYS_HOLES_H

#include <stdint.h>

/* Where the hole at `offset` ends; `offset` if none is known.  Moves the descriptor's position. */
uint64_t os_hole_end(int fd, uint64_t offset);

#endif
