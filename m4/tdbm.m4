# TDBM_OPTION(NAME, DEFAULT, HELP): --enable-NAME, which leaves yes or no in $enable_NAME.
AC_DEFUN([TDBM_OPTION], [
    AC_ARG_ENABLE([$1], [AS_HELP_STRING([--]m4_if([$2], [yes], [disable], [enable])[-$1], [$3])],
        [], [enable_$1=$2])
    AS_CASE([$enable_$1], [yes|no], [], [AC_MSG_ERROR([--enable-$1 takes yes or no])])
])

# TDBM_ADD_FLAGS(VARIABLE, FLAGS, [COMMAND]): append to VARIABLE each of the FLAGS that the compiler
# takes without a warning.  COMMAND tries $flag on conftest.c; the default makes a program of it.
AC_DEFUN([TDBM_ADD_FLAGS], [
    AC_LANG_CONFTEST([AC_LANG_SOURCE([int main(void) { return 0; }])])
    for flag in m4_normalize([$2]); do
        AC_MSG_CHECKING([whether $CC accepts $flag])
        AS_IF([{ m4_default([$3], [$CC $CFLAGS -Werror $flag conftest.c -o conftest.out]); } \
                >&AS_MESSAGE_LOG_FD 2>&1],
            [AC_MSG_RESULT([yes]); $1="$$1 $flag"], [AC_MSG_RESULT([no])])
    done
    rm -f conftest*
    AC_SUBST([$1])
])
