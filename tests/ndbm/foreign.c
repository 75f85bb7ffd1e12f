/* foreign.c - other libraries' files are refused and left alone.  Perl's modules write them. */
#include "compat/dbm.h"
#include "tests/ndbm/groups.h"
#include "tests/ndbm/pair.h"

/*
 * The keys are those whose sdbm hash ends in `ones` one-bits.  sdbm puts them
 * in its last page of 2^ones, and leaves zeros in those before.
 */
static const char script[] =
    "use Fcntl; my ($module, $name, $ones) = @ARGV;"
    "eval qq(require $module) or do { warn qq(Perl lacks $module\\n); exit 77 };"
    "tie my %h, $module, $name, O_RDWR | O_CREAT, 0644 or die $!;"
    "my ($mask, $count) = (2**$ones - 1, 0);"
    "for (my $key = 0; $count < 12; $key++) {"
    "    my $hash = 0; $hash = ($_ + 65599 * $hash) % 256 for unpack 'C*', $key;"
    "    $h{$key} = 'v' x 100, $count++ if ($hash & $mask) == $mask }"
    "untie %h";

static const char *const *arguments;

static void run_perl(void)
{
    execlp("perl", "perl", "-e", script, arguments[0], arguments[1], arguments[2], (char *)NULL);
    skip_because("perl is missing");
}

static void write_with(const char *module, const char *name, const char *ones)
{
    arguments = (const char *const[]){module, name, ones};
    child_run(run_perl);
    arguments = NULL;
}

static void check_refused_as(const char *words)
{
    static const int flags[] = {O_RDONLY, O_RDWR, O_RDWR | O_CREAT, O_RDONLY | O_CREAT | O_TRUNC};
    uint64_t before = files_digest();
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        check_fails(dbm_open("db", flags[i], 0666) == NULL, EMEDIUMTYPE);
        check(strstr(DbmErrorMessage(), words) != NULL && strstr(DbmErrorMessage(), "\"db."));
        check(files_digest() == before);
    }
    check_fails(dbminit("db") == -1, EMEDIUMTYPE);
    check(files_digest() == before);
}

static void a_gdbm_pair_is_refused_unharmed(void **state)
{
    (void)state;
    write_with("NDBM_File", "db", "0");
    check_refused_as("gdbm");
    check(unlink("db.dir") == 0);
    check_refused_as("gdbm");
    check(link("db.pag", "db.dir") == 0); /* as old versions had it */
    check_refused_as("gdbm");
}

static void an_sdbm_pair_is_refused_unharmed_even_if_it_starts_with_zeros(void **state)
{
    (void)state;
    for (char ones[] = "0"; ones[0] <= '6'; ones[0]++) {
        start_afresh();
        write_with("SDBM_File", "db", ones);
        check_refused_as("not a tdbm database");
    }
}

static void a_berkeley_file_is_refused_and_not_hidden_by_a_new_pair(void **state)
{
    (void)state;
    write_with("DB_File", "db.db", "0");
    check_refused_as("Berkeley DB");
    check(rename("db.db", "db.pag") == 0);
    check_refused_as("Berkeley DB");
}

static void o_trunc_replaces_a_gdbm_pair(void **state)
{
    (void)state;
    write_with("NDBM_File", "db", "0");
    DBM *db = open_pair("db", O_RDWR | O_TRUNC);
    change_some(db, 100);
    dbm_close(db);
    check(files_are("db.dir db.pag") && pair_holds("db", expected));
}

static void o_trunc_starts_a_pair_beside_a_berkeley_file(void **state)
{
    (void)state;
    write_with("DB_File", "db.db", "0");
    uint64_t before = files_digest();
    dbm_close(open_pair("db", O_RDWR | O_CREAT | O_TRUNC));
    write_pair("db");
    check(pair_holds("db", expected));
    check(unlink("db.pag") == 0 && unlink("db.dir") == 0 && files_digest() == before);
}

static void an_empty_db_file_is_no_database(void **state)
{
    (void)state;
    file_write("db.db", "", 0);
    check_fails(dbm_open("db", O_RDONLY, 0) == NULL, ENOENT);
    write_pair("db");
    check(files_are("db.db db.dir db.pag"));
}

int test_foreign(void)
{
    const struct CMUnitTest foreign[] = {
        pair_test(a_gdbm_pair_is_refused_unharmed),
        pair_test(an_sdbm_pair_is_refused_unharmed_even_if_it_starts_with_zeros),
        pair_test(a_berkeley_file_is_refused_and_not_hidden_by_a_new_pair),
        pair_test(o_trunc_replaces_a_gdbm_pair),
        pair_test(o_trunc_starts_a_pair_beside_a_berkeley_file),
        pair_test(an_empty_db_file_is_no_database),
    };
    return cmocka_run_group_tests(foreign, NULL, NULL);
}
