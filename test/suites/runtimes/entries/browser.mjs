import { engine } from "#engine";
import { probe } from "../probe.mjs";

export const run = () => probe(engine);
