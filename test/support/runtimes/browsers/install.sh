# Installs what index.mjs starts. Run it, or source it from a suite.
. "$(dirname "${BASH_SOURCE[0]}")/../install.sh"
need_debian firefox-esr webkit2gtk-driver xvfb
