// `node --import` this file to give the built package its portable engine.
import { register } from "node:module";
import { isMainThread } from "node:worker_threads";

if (isMainThread) register(import.meta.url);

export const resolve = (specifier, context, next) =>
  next(specifier, specifier === "#engine" ? { ...context, conditions: ["import"] } : context);
