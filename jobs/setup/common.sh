# shellcheck shell=bash
# What the set-up scripts share. They define $here (this folder), $checkout, $venv, $python (the environment's) and
# $log (the file that takes the installers' output).
# shellcheck disable=SC2034,SC2154

UNAVAILABLE=69 # the exit code for "this machine cannot have it"
# Gmsh's wheel loads these even without a screen.
GMSH_LIBRARIES=(libgl1 libglu1-mesa libx{cursor1,ext6,fixes3,ft2,inerama1,render1} libfontconfig1 libgomp1)

say() { echo "setup: $*" >&2; }
apt_install() { bash "$here/apt.sh" "$@" >>"$log"; }
pip_install() { logged "$python" -m pip install --disable-pip-version-check "$@"; }

# Print a checksum of all that an environment is made from.
fingerprint() { { echo "$checkout $venv" && cat "$checkout/pyproject.toml" "$here"/*.*; } | cksum; }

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
