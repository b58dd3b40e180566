#!/bin/sh
# Install the project into .venv, with any extras: `sh install.sh export,s3`.
set -eu
cd "$(dirname "$0")"
target=".${1:+[$1]}"
echo "Making a virtual environment in .venv." >&2
[ -x .venv/bin/python ] || python3 -m venv .venv
echo "Installing the libraries and compiling the kernels, which takes a minute or two." >&2
# uv takes a fraction of pip's time, but does not read pip's settings, such as a private index.
.venv/bin/python -m pip install --quiet uv &&
    .venv/bin/uv pip install --compile-bytecode --python .venv --editable "$target" ||
    .venv/bin/python -m pip install --editable "$target" >&2
echo "Installed." >&2
