/**
 * Runs the package's test vectors, which were recorded from libolm, vodozemac, goolm and python-olm. It needs no test
 * framework, file system or Node API, so it shows whether a browser, worker or React Native build works on the device
 * itself. To run them from a shell, see docs/reference/cli.md#conformance.
 * @module
 */
export { runConformance } from "../conformance/run.js";
export type { ConformanceOptions, ConformanceReport, VectorResult } from "../conformance/run.js";
