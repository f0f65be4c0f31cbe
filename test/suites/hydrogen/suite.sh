# Hydrogen, unmodified, on olm-ts/compat: in Chromium, against Synapse, with matrix-nio as its peer.
need runtimes synapse tools
node --test-reporter=spec "$here/chat.mjs"
