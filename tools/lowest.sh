#!/usr/bin/env bash
# Installs the lowest versions that pyproject.toml allows, and runs each command once.
set -euo pipefail
cd "$(dirname "$0")/.."
rm -rf build/lowest
.venv/bin/uv venv --quiet --python .venv/bin/python build/lowest
.venv/bin/uv pip install --quiet --python build/lowest/bin/python --resolution lowest-direct \
  --only-binary :all: --no-binary geosae -e ".[raster]"
unset PYTHONPATH
OPENBLAS_NUM_THREADS=1 build/lowest/bin/python -m tests.each_command
