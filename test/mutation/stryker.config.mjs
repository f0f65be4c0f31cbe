import { fileURLToPath } from "node:url";

const results = process.env.OLM_TS_MUTATION_RESULTS;

export default {
  mutate: [
    "src/{codec,olm,megolm,pickle/libolm}/*.ts",
    "src/pickle/envelope.ts",
    "src/crypto/{envelope,ed25519,verify,curve25519}.ts",
    "src/crypto/verifier/{signatures,point,euclid,cache}.ts",
  ],
  plugins: [fileURLToPath(new URL("runner.mjs", import.meta.url))],
  testRunner: "in-process",
  coverageAnalysis: "perTest",
  concurrency: 1,
  // A timeout counts as a kill, so a busy machine must not cause one. The runner finds endless loops by itself.
  timeoutMS: 60_000,
  timeoutFactor: 5,
  dryRunTimeoutMinutes: 15,
  thresholds: { high: 95, low: 90, break: 90 },
  disableTypeChecks: false,
  symlinkNodeModules: false,
  tempDirName: `${results}/sandbox`,
  incremental: true,
  incrementalFile: `${results}/incremental.json`,
  reporters: ["progress-append-only", "json", "html"],
  jsonReporter: { fileName: `${results}/report.json` },
  htmlReporter: { fileName: `${results}/report.html` },
};
