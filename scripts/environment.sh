# shellcheck shell=bash
# Sourced by the other scripts: a virtual environment with this checkout installed in it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "brfp-radio needs Python 3.11 or newer; set PYTHON to one." >&2
    return 1
}

create_environment() {
    local python
    python=$(find_python) || exit 1
    "$python" -m venv "$1" >/dev/null 2>&1 && return
    # Debian and Ubuntu leave pip's bootstrap out of Python, and adding it takes root.
    "$python" -m venv --clear --without-pip "$1" &&
        "$python" -m pip --python "$1/bin/python" install --quiet pip && return
    rm -rf "$1"
    echo "Cannot make a virtual environment: $python has neither ensurepip nor pip." >&2
    exit 1
}

# use_environment [EXTRA...] puts the environment first on the PATH. It installs only when an
# extra is new to it, or pyproject.toml or the version has changed. BRFP_VENV chooses its folder.
use_environment() {
    local venv=${BRFP_VENV:-$root/.venv} extra missing=false
    local wanted
    wanted="$root $(cat "$root/pyproject.toml" "$root/brfp_radio/__init__.py" | cksum)"
    [[ -x $venv/bin/pip ]] || create_environment "$venv"
    for extra in core "$@"; do
        [[ $(cat "$venv/installed-$extra" 2>/dev/null) == "$wanted" ]] || missing=true
    done
    if $missing; then
        echo "Installing brfp-radio into $venv; this takes a minute or two, once." >&2
        local IFS=,
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --prefer-binary \
            --editable "$root${1:+[$*]}"
        for extra in core "$@"; do
            echo "$wanted" >"$venv/installed-$extra"
        done
    fi
    export PATH="$venv/bin:$PATH"
}
