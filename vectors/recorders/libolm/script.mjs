// Runs steps on libolm and writes down what happened.
import assert from "node:assert";
import { Olm, seededRandom, withLibolmRandom } from "../../../test/support/libolm.mjs";
import { toBase64 } from "../../../test/support/core/forge.mjs";
import { construct, OPERATIONS } from "./operations.mjs";

export const KEY = "pickle key";
/** `confirm-strict.mjs` plays every vector with this mark to the real crate. */
export const VODOZEMAC = "vodozemac 0.11.1 refuses it";

const MAKES = /\.(create|unpickle|from\w+)$|Session$/;

/** An object of a script. Its methods are steps on it. */
class Handle {
  constructor(script, kind, name, object) {
    Object.assign(this, { script, kind, name, object });
  }

  do(op, args) {
    return this.script.do(`${this.kind}.${op}`, args, this);
  }

  make(op, args) {
    return this.script.make(`${this.kind}.${op}`, args, this);
  }

  fails(error, op, args) {
    this.script.fails(error, `${this.kind}.${op}`, args, this);
  }

  refuses(source, error, op, args) {
    this.script.refuses(source, error, `${this.kind}.${op}`, args, this);
  }

  pickle() {
    return this.do("pickle", { key: KEY });
  }
}

class Script {
  steps = [];
  objects = 0;

  constructor(random) {
    this.random = random;
  }

  /** `random: false` among the arguments leaves the bytes drawn out of the record. */
  #run(op, { random: recordRandom = true, ...args } = {}, self) {
    const step = { op, on: self?.name, as: undefined, ...args };
    this.steps.push(step);
    const draws = [];
    const random = (length) => draws[draws.push(this.random(length)) - 1].slice();
    const kind = op.endsWith("Session") ? "session" : op.split(".")[0];
    try {
      return withLibolmRandom(random, () => {
        const object = MAKES.test(op) ? construct(kind) : undefined;
        return { step, kind, object, result: OPERATIONS[op](args, self?.object, object) };
      });
    } finally {
      if (recordRandom && draws.some((draw) => draw.length > 0)) step.random = toBase64(Buffer.concat(draws));
    }
  }

  do(op, args, self) {
    const { step, result } = this.#run(op, args, self);
    return (step.result = result);
  }

  make(op, args, self) {
    const { step, kind, object, result } = this.#run(op, args, self);
    Object.assign(step, { as: `${kind}${++this.objects}`, result });
    return Object.assign(new Handle(this, kind, step.as, object), { result });
  }

  open(kind, pickle) {
    return this.make(`${kind}.unpickle`, { pickle, key: KEY });
  }

  /** A step that libolm refuses. The class comes from the fault that the script built in. */
  fails(error, op, args, self) {
    let reported;
    try {
      this.#run(op, { ...args, random: false }, self);
    } catch (thrown) {
      reported = thrown.message;
    }
    assert.match(reported ?? "it succeeded", /^OLM\./);
    Object.assign(this.steps.at(-1), { error, reported });
  }

  /** A step that libolm accepts and `source` refuses. It ends the script, since libolm's state has moved on. */
  refuses(source, error, op, args, self) {
    this.#run(op, { ...args, random: false }, self).step.error = error;
    this.strict = source;
  }
}

export const vectors = [];

/** Records `write(v, aside)`. Steps on `aside` prepare the input, and are not part of the vector. */
export function vector(area, name, write, { needs = [], note } = {}) {
  const id = `libolm/${area}/${name}`;
  // Seeded by name, so that adding a vector changes no other.
  const random = seededRandom(id);
  const script = new Script(random);
  try {
    write(script, new Script(random));
  } catch (cause) {
    throw new Error(`Cannot record ${id}`, { cause });
  }
  const { steps, strict } = script;
  const all = steps.some((step) => step.random) ? ["random", ...needs] : needs;
  const madeBy = { implementation: "libolm", version: Olm.get_library_version().join(".") };
  vectors.push({ id, area, madeBy, note, needs: all.length > 0 ? all : undefined, strict, steps });
}

/** Plaintexts around the block size and the lengths at which a varint grows. */
export const TEXTS = {
  empty: "",
  ...Object.fromEntries(
    [1, 15, 16, 17, 111, 112, 1000].map((n) => [`${n}-bytes`, "0123456789".repeat(100).slice(0, n)]),
  ),
  unicode: "grüße, ключ, 日本語, 🔐",
  json: '{"type":"m.room.message","content":{"body":"line\\nbreak"}}\r\n',
};

export const each = (table, visit) => Object.entries(table).forEach(([name, value]) => visit(name, value));
