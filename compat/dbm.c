/* dbm.c - the old dbm calls.  An object of its own, since programs use these names too. */
#include "compat/dbm.h"

#include "compat/ndbm.h"

#include <errno.h>
#include <fcntl.h>

static DBM *current;

int dbminit(const char *file)
{
    dbmclose();
    current = dbm_open(file, O_RDWR, 0);
    if (current == NULL && (errno == EACCES || errno == EPERM || errno == EROFS))
        current = dbm_open(file, O_RDONLY, 0);
    return current != NULL ? 0 : -1;
}

int dbmclose(void)
{
    dbm_close(current);
    current = NULL;
    return 0;
}

datum fetch(datum key)
{
    return dbm_fetch(current, key);
}

int store(datum key, datum content)
{
    return dbm_store(current, key, content, DBM_REPLACE);
}

int delete (datum key)
{
    return dbm_delete(current, key);
}

datum firstkey(void)
{
    return dbm_firstkey(current);
}

datum nextkey(datum key)
{
    return dbm_keyafter(current, key);
}
