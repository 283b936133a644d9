#!/usr/bin/env bash
# Set up this checkout in .venv, then run the demo, the checks and tests, or a benchmark.
#   bash run.sh demo | test [pytest arguments] | benchmark NAME [arguments]
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

# What Qt, OpenGL and a virtual display need on Debian and Ubuntu.
SYSTEM_PACKAGES=(
    git xvfb xauth libgl1 libegl1 libgl1-mesa-dri libglib2.0-0 libdbus-1-3 libfontconfig1 libexpat1
    fonts-dejavu-core libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0
)
PYTHON=${PYTHON:-python3}

install_system_packages() {
    command -v apt-get >/dev/null || return 0
    local missing=() installed sudo=()
    # With what they provide, since some releases rename libraries.
    installed=$(dpkg-query -W -f '${db:Status-Abbrev} ${Package} ${Provides}\n' | grep '^ii' | tr ' ,' '\n')
    for package in "${SYSTEM_PACKAGES[@]}"; do
        grep -qxF "$package" <<<"$installed" || missing+=("$package")
    done
    "$PYTHON" -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
    ((${#missing[@]})) || return 0
    echo "Installing system packages: ${missing[*]}"
    ((EUID == 0)) || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
}

# With the dependency group named by $1, if any. Done once for each version of pyproject.toml.
set_up() {
    install_system_packages
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
        echo "napari-acbm needs Python 3.11 or later. Set PYTHON to one." >&2
        exit 1
    }
    local stamp=".venv/installed-${1:-demo}"
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing into .venv, which takes a few minutes."
        [[ -x .venv/bin/pip ]] || "$PYTHON" -m venv .venv
        .venv/bin/python -m pip install --quiet 'pip>=25.1'
        .venv/bin/python -m pip install --quiet --editable '.[all]' ${1:+--group "$1"}
        cp pyproject.toml "$stamp"
    fi
    export PATH="$PWD/.venv/bin:$PATH"
}

run_tests() {
    ruff check .
    ruff format --check .
    mypy
    lint-imports
    npe2 validate src/napari_acbm/napari.yaml
    # Kernels with bounds checks get a cache of their own, as numba does not tell the two apart.
    export NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR="$PWD/.venv/checked-kernels"
    if command -v xvfb-run >/dev/null; then
        xvfb-run --auto-servernum --server-args='-screen 0 1600x1200x24' pytest "$@"
    else
        pytest "$@"
    fi
}

case "${1:-}" in
    demo) set_up; acbm demo "${@:2}" ;;
    test) set_up test; run_tests "${@:2}" ;;
    benchmark) set_up benchmark; python "benchmarks/${2:?Name a benchmark}.py" "${@:3}" ;;
    *) sed -n '2,3s/^# //p' run.sh >&2 && exit 2 ;;
esac
