#!/usr/bin/env bash
# Installs the plain package from wheels alone for 64-bit and 32-bit ARM, and runs the controller's
# core tests on Debian's ARM Python under qemu-user. It needs Debian, but not root: every package
# is only unpacked, into a scratch folder.
#
# Usage: deploy/check-arm.sh [arm64] [armhf]
#        deploy/check-arm.sh --rig [ARGUMENTS]
#
# With --rig it runs `gridsim hil ARGUMENTS` (default: all) instead. The rig is this machine's own,
# from PYTHON or else python3, and the controller is on 64-bit ARM with a whole home's extras.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-python3}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

CORE_TESTS=(
    tests/controller/test_{slope_rule,planner,household,planning_household,plan_command}.py
    tests/controller/test_{times,tables}.py
)

# unpack ARCHITECTURE FOLDER PACKAGE...: with what they depend on, by an apt state of its own.
unpack() {
    local state=$scratch/apt-$1 folder=$2 package
    local options=(
        -qq -o "APT::Architecture=$1" -o "APT::Architectures=$1" -o "APT::Sandbox::User=$(id -un)"
        -o "Dir::State=$state" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
    )
    mkdir -p "$folder" "$state"/{lists,archives}/partial
    touch "$state/status"
    # The machine's hooks would clean or refresh its own caches.
    printf '#clear %s;\n' APT::Update::Post-Invoke{,-Success} >"$state/no-hooks"
    options+=(-c "$state/no-hooks")
    [ -e "$state/lists/lock" ] || apt-get "${options[@]}" update
    apt-get "${options[@]}" install --yes --download-only --no-install-recommends "${@:3}"
    for package in "$state"/archives/*.deb; do
        dpkg-deb --extract "$package" "$folder"
    done
}

# emulate MACHINE SYSTEM: writes SYSTEM/python, which tests can also start as a child process.
emulate() {
    local qemu
    qemu=$(find "$scratch/qemu/usr/bin" -type f \( -name "qemu-$1" -o -name "qemu-$1-static" \))
    [ -e "$2/lib" ] || ln -s usr/lib "$2/lib"
    cat >"$2/python" <<END
#!/bin/sh
export PYTHONHOME='$2/usr' PYTHONPATH='$2/site' PYTHONNOUSERSITE=1
unset PYTHONDONTWRITEBYTECODE # or every start would compile the standard library again
exec '$qemu' -L '$2' -0 "\$0" '$2/usr/bin/python3' "\$@"
END
    chmod +x "$2/python"
}

# install_wheels CPU SYSTEM REQUIREMENT...: fails if anything would have to be compiled.
install_wheels() {
    local version minor platforms=(--platform "manylinux2014_$1")
    version=$("$2/python" -c 'import sys; print(*sys.version_info[:2], sep=".")')
    for minor in {17..36}; do # up to Debian 12's glibc
        platforms+=(--platform "manylinux_2_${minor}_$1")
    done
    pip install --target "$2/site" --only-binary :all: --no-warn-conflicts \
        --python-version "$version" "${platforms[@]}" "${@:3}"
}

pip() {
    PIP_ROOT_USER_ACTION=ignore "$python" -m pip --quiet --disable-pip-version-check "$@"
}

run_tests() {
    env -u CI "$1/python" -m pytest -q -p tests.deploy.plain "${@:2}"
}

check() {
    local system=$scratch/$1 machine cpu
    case $1 in
    arm64) machine=aarch64 cpu=aarch64 ;;
    armhf) machine=arm cpu=armv7l ;;
    *) echo "Error: $1: give arm64 or armhf." >&2 && exit 2 ;;
    esac
    unpack "$1" "$system" python3
    emulate "$machine" "$system"
    install_wheels "$cpu" "$system" "$wheel" pytest
    echo "== $1: the plain package on $("$system/python" -c 'import os; print(os.uname().machine)')"
    "$system/python" -m controller --help >/dev/null
    run_tests "$system" "${CORE_TESTS[@]}"
    echo "== $1: signatures, with Debian's PyNaCl as the installer uses it"
    unpack "$1" "$system" python3-nacl
    run_tests "$system" tests/protocol/test_signing.py
}

run_rig() {
    local system=$scratch/arm64
    unpack arm64 "$system" python3 libstdc++6 # for HiGHS
    emulate aarch64 "$system"
    install_wheels aarch64 "$system" "${wheel}[home,modbus,ocpp]"
    echo "== the rig, with emc on $("$system/python" -c 'import os; print(os.uname().machine)')" >&2
    "$python" -m gridsim hil --emc-command "'$system/python' -P -m controller" --wait 300 "${@:-all}"
}

pip wheel --no-deps --wheel-dir "$scratch" "$checkout"
wheel=$(echo "$scratch"/valleyfill-*.whl)
unpack "$(dpkg --print-architecture)" "$scratch/qemu" qemu-user-static
if [ "${1:-}" = --rig ]; then
    run_rig "${@:2}"
    exit
fi

# Away from the checkout, the tests can only import what was installed.
cp -r "$checkout"/{tests,docs,pyproject.toml} "$scratch"
cd "$scratch"
[ $# -gt 0 ] || set -- arm64 armhf
for architecture; do
    check "$architecture"
done
