# Sourced by .ci/windows and .ci/aarch64, which share one build of the wheels.
# All that they fetch or build stays in $work, and is made again only when its inputs change.
set -euo pipefail
cd "$(dirname "$0")/.."
work=${LIC_CI_FOLDER:-${TMPDIR:-/tmp}/lic-formats-ci}
mkdir -p "$work"
unset PYTHONPATH PYTHONDONTWRITEBYTECODE "${!NUMBA_@}" "${!LIC_FORMATS_@}"
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

once() { # a folder in $work, what it depends on, then the command that fills it
  (
    flock 9
    if [ "$(cat "$work/$1.made" 2>/dev/null)" != "$2" ]; then
      echo "Making $work/$1" >&2
      rm -rf "${work:?}/$1" "$work/$1.made"
      "${@:3}" 9>&-
      echo "$2" >"$work/$1.made"
    fi
  ) 9>"$work/$1.lock"
}

# What the checks import, but for the compiler: where that is missing, nothing can have used it.
mapfile -t libraries < <(python3 - <<'PYTHON'
import tomllib
with open("pyproject.toml", "rb") as stream:
    needed = tomllib.load(stream)["project"]["dependencies"]
print(*(it for it in needed if not it.startswith("numba")), "hypothesis", "pytest", sep="\n")
PYTHON
)

install() { # a folder, a version of Python, platform tags joined by commas, then pip's arguments
  python3 -m pip install --quiet --quiet --no-compile --no-warn-conflicts --only-binary :all: \
    --target "$1" --python-version "$2" --platform ${3//,/ --platform } "${@:4}"
}

install_ours() { # a name for the folder, then a version of Python and tags: pip picks the wheel
  once "$1" "$sources" install "$work/$1" "$2" "$3" \
    --no-index --no-deps --find-links "$work/dist" lic-formats
}

make_builder() {
  python3 -m venv "$work/builder"
  "$work/builder/bin/pip" install --quiet --quiet "${libraries[@]}" hatchling numba
}

make_wheels() { # From a copy that is always in the same place, so that the compile cache serves.
  rm -rf "$work/source" && mkdir "$work/source"
  git ls-files -z --cached --others --exclude-standard |
    tar -c --null --ignore-failed-read -T - | tar -x -C "$work/source"
  (cd "$work/source" && PYTHONPATH=autoload NUMBA_CACHE_DIR=$work/cache \
    "$work/builder/bin/python" -m lic_formats.precompiling.wheels --output "$work/dist")
}

# Sets $sources. Leaves the wheels in $work/dist, and what the Linux one writes in $work/written.
build() {
  sources=$(git ls-files -z --cached --others --exclude-standard autoload lic_formats plugins \
    pyproject.toml | { xargs -0 sha256sum 2>/dev/null || true; } | sha256sum)
  once builder "${libraries[*]}" make_builder
  once dist "$sources" make_wheels
  install_ours linux-ours 3.11 manylinux2014_x86_64
  once written "$sources $(sha256sum tests/platforms/written.py)" env PYTHONPATH="$work/linux-ours" \
    "$work/builder/bin/python" -P tests/platforms/written.py "$work/written"
}
