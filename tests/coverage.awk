# Sums gcovr's CSV by folder, prints a table, and fails if a target is missed.
BEGIN {
    FS = ","
    LINES_TARGET = 90    # of the whole library
    BRANCHES_TARGET = 85 # of each of these:
    strict["item"] = strict["page"] = strict["txn"] = 1
}

function add(name) {
    lines[name] += $2
    lines_run[name] += $3
    branches[name] += $5
    branches_run[name] += $6
}

function cell(run, all, target,    percent) {
    percent = all > 0 ? 100 * run / all : 0
    missed += percent < target
    return sprintf("%8d %5.1f%% %-9s", all, percent,
                   target == 0 ? "" : (percent < target ? "UNDER " : "target ") target)
}

NR > 1 {
    add(substr($1, 1, index($1, "/") - 1))
    add("all")
}

END {
    printf "%-9s %8s %6s %-9s %8s %6s\n", "", "Lines", "run", "", "Branches", "run"
    count = split(folders " all", names, " ")
    for (i = 1; i <= count; i++) {
        name = names[i]
        printf "%-9s %s %s\n", name,
               cell(lines_run[name], lines[name], name == "all" ? LINES_TARGET : 0),
               cell(branches_run[name], branches[name], name in strict ? BRANCHES_TARGET : 0)
    }
    print "Assertions are compiled out, so they do not count.  Nor does what only a killed process ran."
    exit missed > 0
}
