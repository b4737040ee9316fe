#!/usr/bin/env bash
# Make a virtual environment with parsem and SLEPc, or finish at once if it is ready.
#
#   setup.sh [VENV [ROUTE]]
#
# ROUTE is existing, source, wheel, debian, or auto, which tries them in that order. $PYTHON picks the interpreter.
# Each step prints one line; the output of pip and apt goes to VENV/setup.log.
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
WHEEL_GLIBC=2.34 # the prebuilt wheel is tagged manylinux_2_34

# shellcheck source=jobs/setup/common.sh
source "$here/common.sh"
# Note why a route is closed. The notes are printed if no route works.
unavailable() {
    reasons+=("the $route route is closed: $*")
    return "$UNAVAILABLE"
}
has_slepc() { "$1" "$here/probe.py" >/dev/null 2>&1; }
is_at_least() { "$1" -c "import sys; sys.exit(sys.version_info < (3, $2))" 2>/dev/null; }
is_older() { [[ $1 != "$2" && $(printf '%s\n' "$1" "$2" | sort -V | head -n 1) == "$1" ]]; }

# Create the environment from the Python $1; the other arguments go to venv. Nothing is deleted but an environment
# that this script made.
new_venv() {
    local base
    base=$("$1" -c 'import sys; print(sys._base_executable)') || return
    shift
    if [[ -e $record ]]; then
        : >"$record"
        find "$venv/" -mindepth 1 -maxdepth 1 ! -name parsem-setup ! -name setup.log -exec rm -rf {} +
    elif [[ -e $venv/pyvenv.cfg ]]; then
        say "moving your $venv, which lacks this SLEPc, to $venv.old.$$"
        mv "$venv" "$venv.old.$$" || return
    fi
    mkdir -p "$venv" && : >"$record" || return
    keep_log_in_venv
    "$base" -c 'import ensurepip' 2>/dev/null || apt_install "$(basename "$(readlink -f "$base")")-venv"
    logged "$base" -m venv "$@" "$venv"
}

# The log starts as a temporary file, because the folder may not exist yet, or may be moved aside.
keep_log_in_venv() {
    [[ $log != "$venv/setup.log" ]] || return 0
    mv "$log" "$venv/setup.log" && log=$venv/setup.log
}

# Make the folders on standard input importable, so that no environment variable is needed later.
link_folders() {
    "$python" -c '
import pathlib, sys, sysconfig
lines = [f"import site; site.addsitedir({folder!r})\n" for folder in sys.stdin.read().splitlines()]
pathlib.Path(sysconfig.get_path("purelib"), "parsem-slepc.pth").write_text("".join(lines))'
}

# Put the launcher $2 (or mpiexec) from the folder $1 (or the PATH) beside the environment's Python.
# The wrapper lets Open MPI run as root, which is the only user in most containers.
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
        unavailable "${PYTHON:-python3} is not a Python 3.11+ that already imports mpi4py and a real SLEPc with MUMPS"
        return
    fi
    say "using the SLEPc that $base already imports"
    new_venv "$base" && link_folders <<<"$folders" && link_launcher "$(dirname "$base")"
}

# Print MAJOR.MINOR of the library $1 (petsc or slepc) that is installed in the folder $2.
library_version() {
    awk '$2 ~ /_VERSION_M(AJOR|INOR)$/ && $1 == "#define" {printf "%s%s", dot, $3; dot = "."}' \
        "$2/include/${1}version.h" 2>/dev/null
}

# Compile the official bindings against the libraries in $PETSC_DIR and $SLEPC_DIR, and the MPI of mpicc.
route_source() {
    local base=${PYTHON:-python3} petsc slepc tools
    petsc=$(library_version petsc "${PETSC_DIR:-/nowhere}")
    slepc=$(library_version slepc "${SLEPC_DIR:-/nowhere}")
    if [[ ! $petsc || ! $slepc ]] || ! command -v mpicc >/dev/null || ! is_at_least "$base" 11; then
        unavailable "it needs PETSC_DIR and SLEPC_DIR to name installed libraries, mpicc, and a Python 3.11+ as $base"
        return
    fi
    local configuration=$PETSC_DIR/${PETSC_ARCH:-}/include/petscconf.h
    [[ -e $configuration ]] || configuration=$PETSC_DIR/include/petscconf.h
    if ! grep -qs 'define PETSC_HAVE_MUMPS' "$configuration" || grep -qs 'define PETSC_USE_COMPLEX' "$configuration"; then
        unavailable "the PETSc in $PETSC_DIR is complex, or lacks MUMPS"
        return
    fi
    # Left to itself, pip would build with the newest tools, which the bindings of an older PETSc do not support.
    if is_older "$petsc" 3.20; then
        tools=("cython<3" "numpy<2")
        if is_at_least "$base" 12; then
            unavailable "the bindings of PETSc $petsc are older than Python 3.12. Choose a 3.11 with PYTHON=..."
            return
        fi
    elif is_older "$petsc" 3.22; then
        tools=("cython>=3,<3.1" "numpy<2")
    elif is_older "$petsc" 3.24; then
        tools=("cython>=3,<3.1" numpy)
    else
        tools=("cython>=3,<3.3" numpy)
    fi
    # pip's cache would offer bindings that were compiled against another module's libraries.
    compile() { say "compiling $1, which takes some minutes" && pip_install --no-cache-dir --no-deps "${@:2}"; }
    say "using PETSc $petsc in $PETSC_DIR and SLEPc $slepc in $SLEPC_DIR"
    new_venv "$base" && pip_install "setuptools>=64,<80" wheel "${tools[@]}" &&
        compile mpi4py --no-binary mpi4py mpi4py &&
        compile petsc4py --no-build-isolation "petsc4py==$petsc.*" &&
        compile slepc4py --no-build-isolation "slepc4py==$slepc.*" &&
        link_launcher "$(dirname "$(command -v mpicc)")"
}

route_wheel() {
    local base glibc candidates=(python3 python3.{12..15} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python)
    if [[ $(uname -sm) != "Linux x86_64" ]]; then
        unavailable "the prebuilt wheel is for Linux on x86-64 only"
        return
    fi
    glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null)
    if [[ $glibc != "glibc "* ]] || is_older "${glibc#glibc }" "$WHEEL_GLIBC"; then
        unavailable "the prebuilt wheel needs glibc $WHEEL_GLIBC or later, and this system has ${glibc:-another C library}"
        return
    fi
    for base in ${PYTHON:+"$PYTHON"} "${candidates[@]}"; do
        is_at_least "$base" 12 || continue
        say "installing the prebuilt wheel of PETSc, SLEPc and MPICH for $("$base" --version)"
        new_venv "$base" && pip_install --editable "${checkout}[wheel]"
        return
    done
    unavailable "the prebuilt wheel needs Python 3.12 or later, and there is none on the PATH or under pyenv"
}

route_debian() {
    if ! is_at_least /usr/bin/python3 11 && [[ -e /usr/bin/python3 ]] ||
        ! apt_install python3-{slepc4py,petsc4py,mpi4py,scipy,matplotlib,venv} libopenblas0-pthread openmpi-bin; then
        unavailable "Debian's packages cannot be installed here$([[ ! -s $log ]] || echo "; see $log")"
        return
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
    keep_log_in_venv
    numpy=$("$python" -c 'import numpy; print(numpy.__version__)') &&
        pip_install --editable "${checkout}[dev]" "numpy==$numpy" &&
        logged "$python" "$here/probe.py"
}

install_gmsh() {
    has_gmsh() { "$python" -c 'import gmsh' 2>/dev/null; }
    has_gmsh && return
    say "installing Gmsh, which meshes polygons"
    if pip_install --editable "${checkout}[gmsh]"; then
        has_gmsh || apt_install "${GMSH_LIBRARIES[@]}"
    else # there is no wheel for ARM; Debian's module is one file of pure Python
        apt_install python3-gmsh && { has_gmsh || ln -s /usr/lib/python3/dist-packages/gmsh.py "$venv"/lib/python3*/site-packages/; }
    fi
    has_gmsh || say "Gmsh could not be installed, so shapes that need a mesher are refused. See $log and docs/install.md"
}

# Compile the sources now. Where Python may not cache them itself, every process would spend half a second on it.
compile_sources() { "$python" -m compileall -q "$checkout/parsem" "$checkout/postprocess" >/dev/null 2>&1 || true; }

# Complete the environment that the route $1 prepared, record it, and exit.
finish() {
    install_parsem || return
    install_gmsh
    compile_sources
    [[ ! -e $record ]] || printf '%s\n' "$1" "$(fingerprint)" >"$record"
    say "ready: $venv/bin/parsem, by the $1 route"
    exit 0
}

case $wanted in
auto) routes=(existing source wheel debian) ;;
existing | source | wheel | debian) routes=("$wanted") ;;
*) say "unknown route '$wanted'. Choose from auto, existing, source, wheel, debian." && exit 2 ;;
esac
if [[ ! -e $record && ! -e $venv/pyvenv.cfg && -n $(ls -A "$venv" 2>/dev/null) ]]; then
    say "$venv holds other files and is not a virtual environment. Choose another folder with VENV=..."
    exit 2
fi
exec 9<"$here/setup.sh"
! command -v flock >/dev/null || flock 9 || true # a second set-up waits for the first
log=$(mktemp "${TMPDIR:-/tmp}/parsem-setup.XXXXXX") || exit 1
trap '[[ -s $log ]] || rm -f "$log"' EXIT

if [[ -s $record ]]; then
    { read -r route && read -r made_from; } <"$record"
    if [[ " ${routes[*]} " == *" $route "* ]] && has_slepc "$python"; then
        if [[ ${made_from:-} == "$(fingerprint)" && -x $venv/bin/parsem ]]; then
            compile_sources
            say "$venv is ready, by the $route route"
            exit 0
        fi
        "$venv/bin/pip" --version >/dev/null 2>&1 && finish "$route" # its scripts break when the folder is moved
    fi
fi

status=$UNAVAILABLE
reasons=()
for route in "${routes[@]}"; do
    "route_$route" && finish "$route"
    if (($? != UNAVAILABLE)); then
        report_failure "the $route route failed"
        status=1
    fi
done
for reason in ${reasons[@]+"${reasons[@]}"}; do say "$reason"; done
say "no SLEPc could be set up. The other ways, which docs/install.md describes, are:
    your site's modules: load petsc and slepc, then run 'make setup' again
    conda: conda env create -f environment.yml
    no SLEPc: 'pip install .' solves everything on one core, and in shards"
exit $status
