# Sourced by the other scripts. `set_up run` or `set_up dev` leaves a ready environment in $venv.
venv=${JAXRISK_VENV:-$root/.venv}

find_python() {
  local candidate
  for candidate in ${PYTHON:-python3 python3.11 python3.12 python3.13 python3.14 python}; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      "$candidate" -c 'import sys; print(sys.executable)'
      return
    fi
  done
  echo "jaxrisk needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
  return 1
}

install_project() {
  local target=$1 python
  python=$(find_python)
  cd "$root"
  if command -v uv >/dev/null; then
    [ -x "$venv/bin/python" ] || uv venv --quiet --python "$python" "$venv"
    uv pip install --quiet --python "$venv/bin/python" --compile-bytecode \
      --constraint constraints.txt --editable "$target"
  else
    [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --compile \
      --constraint constraints.txt --editable "$target"
  fi
  "$venv/bin/python" -m compileall -q jaxrisk
}

set_up() {
  local stamp target=.
  stamp="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
  [ "$(cat "$venv/.ready-$1" 2>/dev/null)" != "$stamp" ] || return 0
  [ "$1" = run ] || target='.[dev]'
  echo "Setting up $venv. This happens once and takes a minute or two." >&2
  (install_project "$target") >&2
  echo "$stamp" | tee "$venv/.ready-run" >"$venv/.ready-$1"
}
