/*
 * words.c - a plain ndbm program that knows nothing of tdbm.
 *
 * It reads words from standard input, one to a line.  A word's value is the
 * word in capitals.
 *
 *   words store DATABASE   store the words, and print the seconds that it took
 *   words echo DATABASE    store them, and print each once dbm_store() has returned
 *   words check DATABASE   fetch them, and print the seconds; fail if any is wrong
 */
#define _POSIX_C_SOURCE 200809L

#include <ctype.h>
#include <fcntl.h>
#include <ndbm.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { LINE_SIZE = 1024 };

struct entry {
    char word[LINE_SIZE];
    char capitals[LINE_SIZE];
    datum key;
    datum value;
};

static _Noreturn void fail(const char *what)
{
    perror(what);
    exit(EXIT_FAILURE);
}

static bool read_entry(struct entry *entry)
{
    if (fgets(entry->word, sizeof entry->word, stdin) == NULL)
        return false;
    int size = (int)strcspn(entry->word, "\n");
    entry->word[size] = '\0';
    for (int i = 0; i < size; i++)
        entry->capitals[i] = (char)toupper((unsigned char)entry->word[i]);
    entry->key = (datum){entry->word, size};
    entry->value = (datum){entry->capitals, size};
    return true;
}

static DBM *open_database(char *name, int flags)
{
    DBM *db = dbm_open(name, flags, 0666);
    if (db == NULL)
        fail(name);
    return db;
}

static void store_words(char *name, bool echo)
{
    DBM *db = open_database(name, O_RDWR | O_CREAT);
    for (struct entry entry; read_entry(&entry);) {
        if (dbm_store(db, entry.key, entry.value, DBM_REPLACE) != 0)
            fail(entry.word);
        if (echo && (puts(entry.word) == EOF || fflush(stdout) == EOF))
            fail("standard output");
    }
    dbm_close(db);
}

static void check_words(char *name)
{
    DBM *db = open_database(name, O_RDONLY);
    long wrong = 0;
    for (struct entry entry; read_entry(&entry);) {
        datum found = dbm_fetch(db, entry.key);
        if (found.dptr == NULL || found.dsize != entry.value.dsize ||
            memcmp(found.dptr, entry.value.dptr, (size_t)found.dsize) != 0)
            wrong++;
    }
    dbm_close(db);
    if (wrong > 0) {
        fprintf(stderr, "%s: %ld words are missing or wrong\n", name, wrong);
        exit(EXIT_FAILURE);
    }
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    const char *command = argc == 3 ? argv[1] : "";
    double start = now();
    if (strcmp(command, "echo") == 0) {
        store_words(argv[2], true);
        return 0;
    }
    if (strcmp(command, "store") == 0) {
        store_words(argv[2], false);
    } else if (strcmp(command, "check") == 0) {
        check_words(argv[2]);
    } else {
        fputs("usage: words store|echo|check DATABASE <WORDS\n", stderr);
        return 2;
    }
    printf("%.3f\n", now() - start);
    return 0;
}
