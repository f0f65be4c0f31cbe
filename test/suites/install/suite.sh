# Installs the package into empty projects, from a tarball and from the last commit.
node --test-reporter=spec "$here/run.mjs"
