// What is mutated, and which tests may kill it. A group is bundled and run on its own.
export const GROUPS = [
  {
    name: "core",
    sources: [
      /^src\/(codec|olm|megolm|pickle\/libolm)\/[^/]*$/,
      /^src\/pickle\/envelope\.ts$/,
      /^src\/crypto\/(envelope|ed25519|verify|curve25519|verifier\/(signatures|point|euclid|cache))\.ts$/,
    ],
    tests:
      /^test\/unit\/((codec|olm|megolm|pickle|pk)\/|security\/wiping|docs\/constructors|crypto\/verifier\/(signatures|euclid|cache))/,
    // These are left out for their time, which can only lower the score.
    slowFiles: /conversation|json-fields/,
    slowTests: /any chain of|up to 5,000|any point of any|the reference gives|empty cache|comb for the base/,
    slowAfterMs: Infinity,
    remembersCrypto: false,
    // It slows every function, and only these tests look at the names of classes.
    keepsNames: true,
  },
  {
    name: "matrix",
    // The SQL adapters need their drivers and a server.
    sources: [/^src\/(matrix|device|storage)\/(?!adapters\/(sqlite|postgres))/],
    tests:
      /^test\/unit\/((matrix|device|storage|migrate\/maintenance)\/|security\/verification|entries\/mistakes|docs\/constructors|matrix-sdk-crypto\/values)/,
    // These run the build in another process, the Rust SDK's verification, and vitest's own mocking of modules.
    slowFiles: /client\/bot\.|flows-interop|released\/records/,
    slowTests: /^$/,
    slowAfterMs: 200,
    remembersCrypto: true,
    keepsNames: false,
  },
];
