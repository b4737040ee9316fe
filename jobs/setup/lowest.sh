#!/usr/bin/env bash
# Make a virtual environment with the oldest Python and libraries that pyproject.toml allows, and no MPI or PETSc.
#
#   lowest.sh [VENV]
#
# The output of pip and apt goes to VENV/setup.log. Exit code 69 means that this machine has no such Python.
set -uo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
checkout=$(cd "$here/../.." && pwd)
venv=${1:-.venv-lowest}
[[ $venv == /* ]] || venv=$PWD/$venv
python=$venv/bin/python
record=$venv/parsem-lowest # marks the folder as ours; once the set-up is whole it holds a fingerprint
log=$venv/setup.log
# shellcheck source=jobs/setup/common.sh
source "$here/common.sh"

if [[ -e $record && $(<"$record") == "$(fingerprint)" ]]; then
    say "$venv is ready, with the oldest libraries"
    exit 0
elif [[ ! -e $record && -n $(ls -A "$venv" 2>/dev/null) ]]; then
    say "$venv holds other files. Choose another folder with LOWEST=..."
    exit 2
fi

# The old libraries have no wheels for a newer Python.
version=$(sed -n 's/^requires-python = ">=\(.*\)"/\1/p' "$checkout/pyproject.toml")
is_oldest_python() { "$1" -c "import ensurepip, sys; sys.exit(not sys.version.startswith('$version.'))" 2>/dev/null; }
for base in python3 "python$version" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python ""; do
    is_oldest_python "$base" && break
done
if [[ ! $base ]]; then
    say "the oldest libraries need Python $version with venv, and there is none on the PATH or under pyenv"
    exit "$UNAVAILABLE"
fi

install() {
    local pins
    pins=$("$base" "$here/lower_bounds.py" 2>>"$log") || return
    say "installing the oldest libraries in $venv: ${pins//$'\n'/ }"
    # shellcheck disable=SC2086 # one word per pin
    logged "$base" -m venv "$venv" && pip_install --only-binary :all: wheel $pins &&
        pip_install --no-build-isolation --no-deps --editable "$checkout" &&
        { "$python" -c 'import gmsh' 2>/dev/null || apt_install "${GMSH_LIBRARIES[@]}"; }
}

rm -rf "$venv" && mkdir -p "$venv" && : >"$record" || exit 1
install || { report_failure "the oldest libraries could not be installed" && exit 1; }
fingerprint >"$record"
