import { compare } from "../compare.mjs";

globalThis.compare = compare;
