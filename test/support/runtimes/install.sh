# Installs Chromium and the runtimes that the helpers in this folder drive. Run it, or source it from a suite.
. "$(dirname "${BASH_SOURCE[0]}")/../suite.sh"
need_debian chromium
need_npm "$root/test/support/runtimes"
