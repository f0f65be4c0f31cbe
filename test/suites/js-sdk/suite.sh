# olm-ts/compat in libolm's place: under matrix-js-sdk, Jest 29, bundlers, TypeScript, npm and a script tag.
need runtimes tools
node --test --test-reporter=spec "$here"/{olm-devices,loading,script}.mjs
