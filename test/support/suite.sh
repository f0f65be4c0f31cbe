# How a suite installs what it needs. test/suites/run.sh sources this.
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

# need_npm FOLDER [FLAG...]: installs FOLDER's locked packages in the cache and links them as FOLDER/node_modules.
need_npm() {
  local folder=$1
  shift
  cached "npm-$(basename "$folder")" "npm ci${*:+ $*}" "$folder/package.json" "$folder/package-lock.json"
  # Another suite may be using the link.
  [ "$(readlink "$folder/node_modules")" = "$dir/node_modules" ] && return
  rm -rf "$folder/node_modules"
  ln -s "$dir/node_modules" "$folder/node_modules"
}

# need NAME...: installs, and where it is a server starts, what the folder test/support/NAME stands for.
need() {
  local part
  for part; do . "$root/test/support/$part/install.sh"; done
}
