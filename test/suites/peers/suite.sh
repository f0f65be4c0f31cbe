# Talks to vodozemac, goolm and python-olm, live. See test/support/peers/README.md.
need peers
node --test --test-reporter=spec --test-timeout=600000 "$here"/{*-facts,conversations,moves,confirm-strict}.mjs
