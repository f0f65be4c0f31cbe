// Watches the byte arrays that a piece of work handles, to find secrets that it leaves behind in them.
import { engine } from "#engine";
import { vi } from "vitest";

/** The arguments and results of the engine's primitives that are secret, by what they are. */
const SECRETS_OF = {
  x25519PublicKey: ([key]) => ({ "a Curve25519 private key": key }),
  x25519: ([ours], result) => ({ "a Curve25519 private key": ours.privateKey, "an X25519 result": result }),
  ed25519PublicKey: ([key]) => ({ "an Ed25519 seed": key.seed, "an expanded Ed25519 key": key.expandedKey }),
  hkdfSha256: ([secret, salt], result) => ({ "an HKDF input": secret, "a root key": salt, "an HKDF output": result }),
  // Ratchet steps hash one byte. A longer input gives a MAC, which is public.
  hmacSha256: ([key, data], result) => ({ "an HMAC key": key, "a ratchet's hash": data.length === 1 && result }),
};

/** Secrets are cut into pieces, since several often lie in one array and then go separate ways. */
const PIECE = 16;
const view = (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
const TypedArray = Object.getPrototypeOf(Uint8Array);

export class MemoryWatch {
  #arrays = new Set();
  #pieces = new Map();
  #paused = false;

  /** Adds a secret that no primitive would show to be one. */
  know(name, secret) {
    for (let at = 0; at + PIECE <= secret.length; at += PIECE) {
      this.#pieces.set(view(secret).toString("latin1", at, at + PIECE), name);
    }
    this.#pieces.delete("\0".repeat(PIECE));
  }

  /** Runs `work`, noting each array that reaches or leaves a primitive, is copied from or to, or is looked into. */
  during(work) {
    const stop = this.#start();
    try {
      return work();
    } finally {
      stop();
    }
  }

  /** The same for asynchronous work. */
  async until(work) {
    const stop = this.#start();
    try {
      return await work();
    } finally {
      stop();
    }
  }

  #start() {
    const note = (...values) => {
      for (const value of values) if (!this.#paused && value instanceof Uint8Array) this.#arrays.add(value);
    };
    const spy = (object, method, after) => {
      const original = object[method];
      return vi.spyOn(object, method).mockImplementation(function (...args) {
        const result = original.apply(this, args);
        note(this, result, ...args);
        after?.(args, result);
        return result;
      });
    };
    const learn = (method) => (args, result) => {
      for (const [name, secret] of Object.entries(SECRETS_OF[method]?.(args, result) ?? {})) {
        if (!secret) continue;
        note(secret);
        this.know(name, secret);
      }
    };
    const primitives = Object.keys(engine).filter((method) => typeof engine[method] === "function");
    const spies = [
      ...primitives.map((method) => spy(engine, method, learn(method))),
      ...["set", "slice", "subarray"].map((method) => spy(TypedArray.prototype, method)),
      spy(TextEncoder.prototype, "encode"),
      spy(TextDecoder.prototype, "decode"),
    ];
    const construct = (Class, args) => {
      const array = new Class(...args);
      // Buffers are the tests' own.
      if (args[0] instanceof Class) note(array, Buffer.isBuffer(args[0]) ? undefined : args[0]);
      return array;
    };
    vi.stubGlobal("Uint8Array", new Proxy(Uint8Array, { construct }));
    return () => {
      vi.unstubAllGlobals();
      for (const each of spies) each.mockRestore();
    };
  }

  /** Runs the test's own handling of secrets unwatched. */
  aside(work) {
    this.#paused = true;
    try {
      return work();
    } finally {
      this.#paused = false;
    }
  }

  /** The names of the secrets that some watched array still holds. */
  get leftovers() {
    const found = new Set();
    for (const array of this.#arrays) {
      const text = view(array).toString("latin1");
      for (let at = 0; at + PIECE <= text.length; at++) found.add(this.#pieces.get(text.slice(at, at + PIECE)));
    }
    found.delete(undefined);
    return [...found].sort();
  }
}
