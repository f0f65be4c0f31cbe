#!/usr/bin/env bash
# run.sh NAME [ARGUMENT...]: runs the suite in the folder NAME. Its suite.sh is sourced in the repository's root, with
# $here set to that folder and the functions of ../support/suite.sh at hand.
set -euo pipefail
. "$(dirname "$0")/../support/suite.sh"

here=$root/test/suites/${1-}
if [ ! -f "$here/suite.sh" ]; then
  echo "Name one of these suites:" $(cd "$root/test/suites" && dirname -- */suite.sh) >&2
  exit 2
fi
shift
cd "$root"
export PATH=$root/node_modules/.bin:$PATH
. "$here/suite.sh"
