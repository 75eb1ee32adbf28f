#!/bin/sh
# Build scikit-sparse for the Python given as the argument, unless it has one that loads.
# apcreg works without it, so every failure here is explained and none is fatal.
set -u
python=$1
release="scikit-sparse==0.4.16" # later ones need a newer SuiteSparse than Debian 12 has
apt_packages="libsuitesparse-dev libopenblas0-pthread" # without OpenBLAS, Debian links the slow reference BLAS

find_headers() {
    for folder in "${SUITESPARSE_INCLUDE_DIR:-}" "${CONDA_PREFIX:-}/include/suitesparse" \
        "${CONDA_PREFIX:-}/include" /usr/include/suitesparse /usr/include /usr/local/include/suitesparse \
        /usr/local/include /opt/homebrew/include/suitesparse /opt/homebrew/include; do
        if [ -f "$folder/cholmod.h" ]; then
            echo "$folder"
            return
        fi
    done
}

has() {
    command -v "$1" >/dev/null 2>&1
}

install_line() {
    if [ -n "${CONDA_PREFIX:-}" ]; then
        echo "conda install -c conda-forge suitesparse"
    elif has apt-get; then
        echo "sudo apt-get install $apt_packages"
    elif has brew; then
        echo "brew install suite-sparse"
    else
        echo "conda install -c conda-forge suitesparse"
    fi
}

go_on_with_scipy() {
    echo "Going on with SciPy, which gives the same results. $1" >&2
    exit 0
}

if "$python" -c "import sksparse.cholmod" 2>/dev/null; then
    echo "CHOLMOD is ready."
    exit 0
fi

headers=$(find_headers)
if [ -z "$headers" ] && [ "$(id -u)" = 0 ] && has apt-get; then
    echo "Installing $apt_packages"
    apt-get update -qq
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $apt_packages >/dev/null
    headers=$(find_headers)
fi
if [ -z "$headers" ]; then
    go_on_with_scipy "SuiteSparse's headers are missing. For CHOLMOD, run:
    $(install_line) && make cholmod"
fi

export SUITESPARSE_INCLUDE_DIR="$headers"
export SUITESPARSE_LIBRARY_DIR="${SUITESPARSE_LIBRARY_DIR:-${headers%/include*}/lib}"
# The loader must find the library too, and a cached wheel may have been linked to another.
export LDFLAGS="${LDFLAGS:-} -Wl,-rpath,$SUITESPARSE_LIBRARY_DIR"
options="--quiet --disable-pip-version-check --no-cache-dir --no-deps --force-reinstall"
# shellcheck disable=SC2086
if ! log=$("$python" -m pip install $options "$release" 2>&1); then
    go_on_with_scipy "scikit-sparse failed to build (it needs a C compiler and Python's headers):
$(echo "$log" | tail -n 15)
Run 'make cholmod' to try again."
fi
if ! log=$("$python" -c "import sksparse.cholmod" 2>&1); then
    go_on_with_scipy "scikit-sparse is installed but does not load: $(echo "$log" | tail -n 1)"
fi
echo "CHOLMOD is ready."
