export { runConformance } from "../conformance/run.js";
export type { ConformanceOptions, ConformanceReport, VectorResult } from "../conformance/run.js";
