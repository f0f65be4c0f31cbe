// Reaches the packages of this folder. They are not linked into the suites, where they would hide the root's releases.
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

export const importTool = (name) => import(name);
export const requireTool = createRequire(import.meta.url);
export const toolPath = (path = "") => fileURLToPath(new URL(`node_modules/${path}`, import.meta.url));
