#!/usr/bin/env bash
# Install the committed tree three ways, each in a new environment outside the checkout, and run the main job in each.
#
#   jobs/verify/installs.sh [COUNT]
#
# A built wheel and a git URL get the prebuilt SLEPc and run on 2 ranks; a plain install runs serially with SciPy.
# It needs the Python 3.12+ that `make setup` found for the wheel route, or one in $PYTHON.
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/../..")
python=${PYTHON:-$checkout/.venv/bin/python}
problem=(mushroom --potential "x^2+y^2" --sigma 0 1 --count "${1:-5000}" --quiet)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone --quiet "$checkout" clone
"$python" -m pip wheel --quiet --no-deps --wheel-dir dist ./clone
wheel=$(echo "$scratch"/dist/*.whl)

check() {
    local name=$1 requirement=$2 launcher=("${@:3}")
    echo "== $name"
    "$python" -m venv "$name"
    "$name/bin/pip" install --quiet --no-compile "$requirement"
    "${launcher[@]}" "$name/bin/parsem" solve "${problem[@]}" -o "run-$name"
    "$name/bin/parsem-post" gaps "run-$name" --sigma 1
    "$name/bin/parsem-post" report "run-$name" -o "$name.html"
}

export HYDRA_IFACE=lo UCX_TLS=self,sm
check plain ./clone
rm -rf clone
check wheel "${wheel}[wheel]" wheel/bin/mpiexec -n 2
check git "parsem-eigen[wheel] @ git+file://localhost$checkout" git/bin/mpiexec -n 2
for name in wheel git; do
    plain/bin/python "$checkout/jobs/verify/agreement.py" "run-$name" run-plain
done
