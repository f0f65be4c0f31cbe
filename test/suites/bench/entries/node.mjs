// Arguments: the workloads to run; all by default.
import Olm from "@matrix-org/olm";
import { compare } from "../compare.mjs";

const only = process.argv.length > 2 ? process.argv.slice(2) : undefined;
console.log(JSON.stringify({ version: process.versions.node, results: await compare(Olm, { only }) }));
