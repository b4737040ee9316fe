# shellcheck shell=bash
# Functions that the set-up scripts share. They expect $log to name the file that takes the installers' output.

say() { echo "setup: $*" >&2; }

# Run a command with its output appended to the log.
logged() {
    echo "\$ $*" >>"${log:?}"
    "$@" >>"$log" 2>&1
}

# Report a failure: what failed, the log's last errors, and where the rest is.
report_failure() {
    say "$1. The log ends with:"
    grep -v '^\s*$' "${log:?}" | tail -n 5 | cut -c 1-200 | sed 's/^/    /' >&2
    say "the whole output is in $log"
}
