/* commands.h - the commands of tdbm(1) that read a database's files by themselves. */
#ifndef TDBM_TESTS_FUZZ_COMMANDS_H
#define TDBM_TESTS_FUZZ_COMMANDS_H

#include "tests/fuzz/own/dice.h"

/* In this process, on DATABASE_NAME, and with their output dropped. */
void commands_inspect(struct dice *dice);
void commands_salvage(void);

#endif
