#!/usr/bin/env bash
# Install from a built wheel and from a git URL, and use each away from the checkout.
set -euo pipefail
project=$(pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"${PYTHON:-python3}" -m venv env
pip=(env/bin/python -m pip --quiet --disable-pip-version-check)
"${pip[@]}" wheel --no-deps --wheel-dir dist "$project"
for source in dist/*.whl "git+file://$project"; do
    "${pip[@]}" install "$source"
    env/bin/fbm-jax demo >demo.txt
    grep hurst demo.txt
    env/bin/fbm-jax simulate -n 500 --hurst 0.7 --seed 1 -o path.csv
    env/bin/fbm-jax fit path.csv --plot fit.png >fit.txt
    grep hurst fit.txt
    "${pip[@]}" uninstall --yes fbm-jax
done
