#!/bin/sh
# Install the project into .venv, with any extras: `sh install.sh export,s3`.
set -eu
cd "$(dirname "$0")"
target=".${1:+[$1]}"
[ -x .venv/bin/python ] || python3 -m venv .venv
# uv takes a fraction of pip's time, but does not read pip's settings, such as a private index.
.venv/bin/python -m pip install --quiet uv &&
    .venv/bin/uv pip install --quiet --compile-bytecode --python .venv --editable "$target" ||
    .venv/bin/python -m pip install --quiet --editable "$target"
