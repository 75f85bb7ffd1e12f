# Bash completion for tdbm(1).  The program itself knows its commands, options and keys.
# shellcheck shell=bash

_tdbm() {
    local program=${1/#\~\//$HOME/} piece=$2 line=${COMP_LINE:0:COMP_POINT}
    local word before candidate candidates
    mapfile -t candidates < <("$program" --complete "${line// \~\// $HOME/}" 2>/dev/null)

    # Bash replaces only the piece of the word after the last colon or equals sign, or after a
    # quotation mark that is open.  A candidate is the whole word, or an option's whole value.
    before=${line%"$piece"}
    word=${before##* }
    [[ $word == --*=* ]] && word=${word#*=}
    COMPREPLY=()
    for candidate in "${candidates[@]:1}"; do
        case $word in
        \') candidate=${candidate//\'/\\x27} ;;
        \") candidate=${candidate//\"/\\x22} candidate=${candidate//\\\\/\\x5c}
            candidate=${candidate//\$/\\x24} candidate=${candidate//\`/\\x60}
            candidate=${candidate//!/\\x21} ;;
        *) LC_ALL=C.UTF-8 printf -v candidate %q "$candidate"
            candidate=${candidate#"$word"} ;;
        esac
        # The escapes that were put in for the quotation would be data under --literal.
        [[ $word == [\'\"] && $candidate == *\\* && $line == *' --literal '* ]] && continue
        COMPREPLY+=("$candidate")
    done
    if [[ ${candidates[0]-} == files ]]; then
        compopt -o filenames 2>/dev/null
        mapfile -t -O "${#COMPREPLY[@]}" COMPREPLY < <(compgen -f -- "$piece")
    fi
}

complete -F _tdbm tdbm
