#!/usr/bin/env bash
# Install those of the given Debian packages that are missing. Fails where there is no apt, or no right to use it.
# One line of progress goes to standard error, and all of apt's output to standard output.
set -euo pipefail
command -v apt-get >/dev/null || exit 1

missing=()
for package in "$@"; do
    dpkg-query --show --showformat='${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed ||
        missing+=("$package")
done
((${#missing[@]})) || exit 0

as_root=(env DEBIAN_FRONTEND=noninteractive)
if ((EUID != 0)); then
    if ! command -v sudo >/dev/null || ! { [[ -t 0 ]] || sudo -n true 2>/dev/null; }; then
        echo "setup: this needs root: apt-get install ${missing[*]}" >&2
        exit 1
    fi
    as_root=(sudo "${as_root[@]}")
fi

echo "setup: installing from the system's packages: ${missing[*]}" >&2
exec 2>&1
apt=("${as_root[@]}" apt-get -qq -o DPkg::Lock::Timeout=300)
"${as_root[@]}" dpkg --configure --pending || true # what an interrupted installation left
"${apt[@]}" update || true                         # one dead source must not stop the others
"${apt[@]}" install --yes --no-install-recommends --no-remove "${missing[@]}"
