/* escapes.c - the escape syntax and the splitting of lines, without a process. */
#include "tests/support/support.h"
#include "tests/tool/groups.h"
#include "tools/escape.h"
#include "tools/words.h"

#include <stdlib.h>
#include <string.h>

#define BYTES(literal) ((Datum){(char *)(literal), sizeof(literal) - 1, ALIGN0})

static char *written(void (*write)(FILE *, Datum), Datum bytes)
{
    static char result[1024];
    result[0] = '\0';
    FILE *out = fmemopen(result, sizeof result, "w");
    assert_non_null(out);
    write(out, bytes);
    assert_int_equal(fclose(out), 0);
    return result;
}

static void only_what_is_visible_stands_for_itself(void **state)
{
    (void)state;
    const struct {
        Datum bytes;
        const char *text;
    } cases[] = {
        {BYTES("a \"b\" é 日本 😀"), "a \"b\" é 日本 😀"},
        {BYTES("\\\t\n\r\0"), "\\\\\\t\\n\\r\\0"},
        {BYTES("\x1b[2J\x7f"), "\\x1b[2J\\x7f"},
        {BYTES("\x9b"), "\\x9b"},                            /* a C1 control, bare */
        {BYTES("\xc2\x9b"), "\\xc2\\x9b"},                   /* and in UTF-8 */
        {BYTES("\xc2\xa0"), "\\xc2\\xa0"},                   /* no-break space */
        {BYTES("\xe2\x80\xae"), "\\xe2\\x80\\xae"},          /* right-to-left override */
        {BYTES("\xe2\x81\xa6"), "\\xe2\\x81\\xa6"},          /* left-to-right isolate */
        {BYTES("\xe2\x80\x8b"), "\\xe2\\x80\\x8b"},          /* zero-width space */
        {BYTES("\xef\xbb\xbf"), "\\xef\\xbb\\xbf"},          /* byte-order mark */
        {BYTES("\xf3\xa0\x81\x81"), "\\xf3\\xa0\\x81\\x81"}, /* a tag */
        {BYTES("\xc0\xaf"), "\\xc0\\xaf"},                   /* overlong */
        {BYTES("\xed\xa0\x80"), "\\xed\\xa0\\x80"},          /* a surrogate */
        {BYTES("\xf4\x90\x80\x80"), "\\xf4\\x90\\x80\\x80"}, /* past Unicode */
        {BYTES("\xe6\x97"), "\\xe6\\x97"},                   /* cut short */
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_string_equal(written(escape_write, cases[i].bytes), cases[i].text);
}

static void a_key_is_printed_as_one_word(void **state)
{
    (void)state;
    assert_string_equal(written(escape_write_word, (Datum){0}), "\\&");
    assert_string_equal(written(escape_write_word, text("it's so")), "it's\\x20so");
    assert_string_equal(written(escape_write_word, text("\"a\"")), "\\x22a\"");
    assert_string_equal(written(escape_write_word, text("--raw")), "\\x2d-raw");
    assert_string_equal(written(escape_write_word, text("-5")), "-5");
}

static void a_bad_escape_is_found(void **state)
{
    (void)state;
    static const char *const cases[] = {"\\n\\", "\\n\\q", "\\n\\x", "\\n\\x4", "\\n\\x4g"};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        char copy[8];
        size_t size = strlen(cases[i]);
        memcpy(copy, cases[i], size + 1);
        assert_false(escape_decode(copy, &size));
        assert_int_equal(size, 2);
    }
}

static void any_printed_key_is_read_back_from_a_line(void **state)
{
    (void)state;
    static const char awkward[] = "--\"'\\ \t#=&x0\0\xe2\x80\xae\xc3\xa9";
    struct rng rng = rng_start(1);
    for (unsigned round = 0; round < test_scale(20000); round++) {
        char bytes[8];
        Datum key = {bytes, (int)rng_below(&rng, sizeof bytes + 1), ALIGN0};
        rng_fill(&rng, bytes, sizeof bytes);
        for (size_t i = 0; i < sizeof bytes && round % 4 != 0; i++)
            bytes[i] = awkward[rng_below(&rng, sizeof awkward - 1)];

        char line[64];
        snprintf(line, sizeof line, "put %.40s value", written(escape_write_word, key));
        struct words words;
        assert_int_equal(words_split(line, &words), WORDS_OK);
        assert_int_equal(words.count, 3);
        char *word = words.word[1].text;
        assert_true(strncmp(word, "--", 2) != 0);
        size_t size = strlen(word);
        assert_true(escape_decode(word, &size));
        assert_true(datum_equal((Datum){word, (int)size, ALIGN0}, key));
    }
}

static void quotation_marks_count_only_where_a_value_starts(void **state)
{
    (void)state;
    char line[] = " \"a 'b'\"\t'' {\"c\":1} --d=\"e f\" \"g\\\"\" h\\ i";
    static const char *const expected[] = {"a 'b'", "", "{\"c\":1}", "--d=e f", "g\\\"", "h\\ i"};
    struct words words;
    assert_int_equal(words_split(line, &words), WORDS_OK);
    assert_int_equal(words.count, sizeof expected / sizeof *expected);
    for (size_t i = 0; i < sizeof expected / sizeof *expected; i++)
        assert_string_equal(words.word[i].text, expected[i]);
    assert_int_equal(words_split((char[]){"a \"b"}, &words), WORDS_OPEN_QUOTE);
    assert_int_equal(words_split((char[]){"\"a\"b"}, &words), WORDS_AFTER_QUOTE);
}

int test_escapes(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_what_is_visible_stands_for_itself),
        cmocka_unit_test(a_key_is_printed_as_one_word),
        cmocka_unit_test(a_bad_escape_is_found),
        cmocka_unit_test(any_printed_key_is_read_back_from_a_line),
        cmocka_unit_test(quotation_marks_count_only_where_a_value_starts),
    };
    return cmocka_run_group_tests_name("escapes", tests, NULL, NULL);
}
