# Sourced by each test/suites/*/run.sh: the suites that need more than Node and npm.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/olm-ts

# need_debian PACKAGE...: installs those that are missing.
need_debian() {
  local package missing=() sudo=()
  for package; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || sudo=(sudo)
  "${sudo[@]}" apt-get update -qq >&2
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >&2
}

# cached NAME INSTALL FILE...: sets $dir to a cache folder keyed by the FILEs' contents.
# The first time, it copies them there and runs the command INSTALL in it.
cached() {
  local name=$1 install=$2
  shift 2
  dir=$cache/$name/$({ echo "$install"; node -p process.versions.modules; cat "$@"; } | sha256sum | cut -c1-16)
  mkdir -p "$dir"
  (
    flock 9
    [ -e "$dir/.installed" ] && exit 0
    cp "$@" "$dir"
    cd "$dir"
    eval "$install" >&2 9>&-
    touch .installed
  ) 9>"$dir.lock"
}

# need_npm FOLDER: installs FOLDER's locked packages in the cache and links them as FOLDER/node_modules.
need_npm() {
  cached "npm-$(basename "$1")" "npm ci" "$1/package.json" "$1/package-lock.json"
  rm -rf "$1/node_modules"
  ln -s "$dir/node_modules" "$1/node_modules"
}
