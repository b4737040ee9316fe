#!/usr/bin/env bash
# Make a virtual environment with parsem and SLEPc, or finish at once if it is ready.
#
#   setup.sh [VENV [ROUTE]]
#
# ROUTE is existing, wheel, debian, or auto, which tries them in that order. $PYTHON picks the interpreter.
# Exit code 69 means that this machine cannot have the route.
# shellcheck disable=SC2317 # the routes are called by name
set -uo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
checkout=$(cd "$here/../.." && pwd)
venv=${1:-.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
venv=${venv%/}
wanted=${2:-auto}
python=$venv/bin/python
record=$venv/parsem-setup # marks the folder as ours; once the set-up is whole it holds the route and a fingerprint
UNAVAILABLE=69

say() { echo "setup: $*" >&2; }
apt_install() { bash "$here/apt.sh" "$@"; }
pip_install() { "$python" -m pip install --quiet --disable-pip-version-check "$@"; }
has_slepc() { "$1" "$here/probe.py" >/dev/null 2>&1; }
is_at_least() { "$1" -c "import sys; sys.exit(sys.version_info < (3, $2))" 2>/dev/null; }
fingerprint() { { echo "$checkout $venv" && cat "$checkout/pyproject.toml" "$here"/*.*; } | cksum; }

# Nothing is deleted but an environment that this script made.
new_venv() {
    local base
    base=$("$1" -c 'import sys; print(sys._base_executable)') || return
    shift
    if [[ -e $record ]]; then
        : >"$record"
        find "$venv/" -mindepth 1 -maxdepth 1 ! -name parsem-setup -exec rm -rf {} +
    elif [[ -e $venv/pyvenv.cfg ]]; then
        say "moving your $venv, which lacks this SLEPc, to $venv.old.$$"
        mv "$venv" "$venv.old.$$" || return
    fi
    mkdir -p "$venv" && : >"$record" || return
    "$base" -c 'import ensurepip' 2>/dev/null || apt_install "$(basename "$(readlink -f "$base")")-venv"
    "$base" -m venv "$@" "$venv"
}

# Make the folders on standard input importable, so that no environment variable is needed later.
link_folders() {
    "$python" -c '
import pathlib, sys, sysconfig
lines = [f"import site; site.addsitedir({folder!r})\n" for folder in sys.stdin.read().splitlines()]
pathlib.Path(sysconfig.get_path("purelib"), "parsem-slepc.pth").write_text("".join(lines))'
}

# Open MPI refuses root, which is the only user in most containers.
link_launcher() {
    local launcher
    launcher=$(PATH=$1:$PATH command -v "${2:-mpiexec}" || PATH=$1:$PATH command -v mpiexec) || return 0
    [[ ! -e $venv/bin/mpiexec ]] || return 0
    cat >"$venv/bin/mpiexec" <<LAUNCHER
#!/bin/sh
[ "\$(id -u)" != 0 ] || export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
exec "$launcher" "\$@"
LAUNCHER
    chmod +x "$venv/bin/mpiexec"
}

route_existing() {
    local base folders
    if [[ ! -e $record ]] && has_slepc "$python"; then
        say "using the SLEPc that is already in $venv"
        return
    fi
    base=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)' 2>/dev/null)
    if [[ $base == "$venv"/* ]] || ! is_at_least "$base" 11 ||
        ! folders=$("$base" "$here/probe.py" 2>/dev/null); then
        say "${PYTHON:-python3} is not a Python 3.11+ that already imports mpi4py and a real SLEPc with MUMPS"
        return $UNAVAILABLE
    fi
    say "using the SLEPc that $base already imports"
    new_venv "$base" && link_folders <<<"$folders" && link_launcher "$(dirname "$base")"
}

route_wheel() {
    local base candidates=(python3 python3.{12..15} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python)
    if [[ $(uname -sm) != "Linux x86_64" ]]; then
        say "the prebuilt wheel is for Linux on x86-64 only"
        return $UNAVAILABLE
    fi
    for base in ${PYTHON:+"$PYTHON"} "${candidates[@]}"; do
        is_at_least "$base" 12 || continue
        say "installing the prebuilt wheel of PETSc, SLEPc and MPICH for $("$base" --version)"
        new_venv "$base" && pip_install --editable "${checkout}[wheel]"
        return
    done
    say "the prebuilt wheel needs Python 3.12 or later, and there is none on the PATH or under pyenv"
    return $UNAVAILABLE
}

route_debian() {
    if ! is_at_least /usr/bin/python3 11 && [[ -e /usr/bin/python3 ]] ||
        ! apt_install python3-{slepc4py,petsc4py,mpi4py,scipy,matplotlib,venv} libopenblas0-pthread openmpi-bin; then
        say "Debian's packages cannot be installed here"
        return $UNAVAILABLE
    fi
    say "using Debian's PETSc, SLEPc and Open MPI"
    new_venv /usr/bin/python3 --system-site-packages || return
    # Without the -dev packages, Debian's own links to these folders are missing.
    for library in petsc slepc; do
        printf '%s\n' "/usr/lib/${library}dir/$library"[0-9].*/*-real/lib/python3/dist-packages | sort -V | tail -n 1
    done | link_folders && link_launcher /usr/bin mpiexec.openmpi
}

# petsc4py is compiled against the NumPy beside it, so pip must keep that one.
install_parsem() {
    local numpy
    say "installing parsem and its test tools in $venv"
    numpy=$("$python" -c 'import numpy; print(numpy.__version__)') &&
        pip_install --editable "${checkout}[dev]" "numpy==$numpy" &&
        "$python" "$here/probe.py" >/dev/null
}

install_gmsh() {
    has_gmsh() { "$python" -c 'import gmsh' 2>/dev/null; }
    has_gmsh && return
    say "installing Gmsh, which meshes polygons"
    if pip_install --editable "${checkout}[gmsh]" 2>/dev/null; then
        has_gmsh || apt_install libgl1 libglu1-mesa libx{cursor1,ext6,fixes3,ft2,inerama1,render1} libfontconfig1 libgomp1
    else # there is no wheel for ARM; Debian's module is one file of pure Python
        apt_install python3-gmsh && { has_gmsh || ln -s /usr/lib/python3/dist-packages/gmsh.py "$venv"/lib/python3*/site-packages/; }
    fi
    has_gmsh || say "Gmsh could not be installed, so shapes that need a mesher are refused; see docs/install.md"
}

finish() {
    install_parsem || return
    install_gmsh
    [[ ! -e $record ]] || printf '%s\n' "$1" "$(fingerprint)" >"$record"
    say "ready: $venv/bin/parsem, by the $1 route"
    exit 0
}

case $wanted in
auto) routes=(existing wheel debian) ;;
existing | wheel | debian) routes=("$wanted") ;;
*) say "unknown route '$wanted'. Choose from auto, existing, wheel, debian." && exit 2 ;;
esac
if [[ ! -e $record && ! -e $venv/pyvenv.cfg && -n $(ls -A "$venv" 2>/dev/null) ]]; then
    say "$venv holds other files and is not a virtual environment. Choose another folder with VENV=..."
    exit 2
fi
exec 9<"$here/setup.sh"
! command -v flock >/dev/null || flock 9 || true # a second set-up waits for the first

if [[ -s $record ]]; then
    { read -r route && read -r made_from; } <"$record"
    if [[ " ${routes[*]} " == *" $route "* ]] && has_slepc "$python"; then
        if [[ ${made_from:-} == "$(fingerprint)" && -x $venv/bin/parsem ]]; then
            say "$venv is ready, by the $route route"
            exit 0
        fi
        "$venv/bin/pip" --version >/dev/null 2>&1 && finish "$route" # its scripts break when the folder is moved
    fi
fi

status=$UNAVAILABLE
for route in "${routes[@]}"; do
    "route_$route" && finish "$route"
    if (($? != UNAVAILABLE)); then
        say "the $route route failed"
        status=1
    fi
done
say "no SLEPc could be set up. docs/install.md has other ways; plain 'pip install .' works serially without it."
exit $status
