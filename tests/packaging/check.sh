#!/usr/bin/env bash
# Installs cohazard outside the checkout, and runs the README's example there.
# The arguments choose among: wheel, lowest, sdist, git and crate. The last two use the last commit.
# The form lowest runs the tutorials instead, on the oldest dependencies that pyproject.toml allows.
# A build from source is not optimised here, since only its files are in question.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
# Compiled dependencies are shared with the checkout.
export CARGO_TARGET_DIR=$root/target CARGO_PROFILE_DEV_DEBUG=0

install() (
    cd "$work"
    "$root/.venv/bin/python" -m venv --clear --without-pip clean
    unset VIRTUAL_ENV PYO3_PYTHON
    "$root/.venv/bin/python" -m pip --python clean/bin/python install --quiet --no-compile "$@"
)

run_readme() (
    install "$1" matplotlib
    cd "$work"
    sed -n '/^```python$/,/^```$/{/^```/!p}' "$root/README.md" >example.py
    MPLBACKEND=Agg clean/bin/python -W error example.py >printed
    grep "reference" printed
)

cd "$root"
for form in "$@"; do
    echo "== $form"
    case $form in
    wheel)
        .venv/bin/maturin build --release --quiet --out "$work/wheel"
        run_readme "$work"/wheel/*-abi3-*.whl
        ;;
    lowest)
        .venv/bin/maturin build --release --quiet --out "$work/wheel"
        .venv/bin/python tests/packaging/lowest.py >"$work/lowest.txt"
        install "$work"/wheel/*-abi3-*.whl --requirement "$work/lowest.txt" pytest hypothesis
        # No tutorial typesets a table or redraws a figure, so what does is run too.
        checks=(tests/python/test_risk_tables.py)
        for page in docs/tutorials/*.md docs/guides/tables.md; do
            stem=$(basename "$page" .md)
            checks+=("tests/python/test_manual.py::test_a_page_runs_and_shows_its_own_output[$stem]")
        done
        "$work/clean/bin/python" -m pytest -q --disable-warnings "${checks[@]}"
        ;;
    sdist)
        .venv/bin/maturin sdist --out "$work/sdist"
        CARGO_PROFILE_RELEASE_OPT_LEVEL=0 run_readme "$work"/sdist/*.tar.gz
        ;;
    git)
        CARGO_PROFILE_RELEASE_OPT_LEVEL=0 run_readme "git+file://$root"
        ;;
    crate)
        RUSTDOCFLAGS="-D warnings" cargo doc --quiet --no-deps -p cohazard
        cargo package -p cohazard
        cargo new --quiet --vcs none "$work/user"
        cp examples/estimators.rs "$work/user/src/main.rs"
        (cd "$work/user" && cargo add --quiet cohazard --git "file://$root" && cargo run --quiet)
        ;;
    *)
        echo "unknown form: $form" >&2
        exit 2
        ;;
    esac
done
