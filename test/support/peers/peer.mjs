// Starts the peers that install.sh built, and makes their requests look like method calls.
import { spawn } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

/** vodozemac's own format takes a key of exactly 32 bytes; the others take this one as well as any. */
export const PICKLE_KEY = "a pickle key of thirty-two bytes";

const goolm = (version, formats) => ({ implementation: "goolm", version, formats, program: [`goolm-${version}`] });

/** Each peer, with the pickle formats that it reads. */
export const PEERS = {
  vodozemac: {
    implementation: "vodozemac",
    version: "0.11.1",
    formats: ["vodozemac", "libolm"],
    program: ["vodozemac"],
  },
  "goolm 0.18.0": goolm("0.18.0", ["libolm", "goolm-json"]),
  "goolm 0.21.1": goolm("0.21.1", ["libolm", "goolm-json"]),
  "goolm 0.23.2": goolm("0.23.2", ["libolm", "goolm-json"]),
  "goolm 0.33.0": goolm("0.33.0", ["libolm"]),
  "python-olm": {
    implementation: "python-olm",
    version: "3.2.16",
    formats: ["libolm"],
    program: ["python/bin/python", fileURLToPath(new URL("python-olm/peer.py", import.meta.url))],
  },
};

/** What a peer answered when it refused a request, as opposed to a fault of the harness. */
export class Refusal extends Error {}

/** An object that lives in a peer. `object.call(op, fields)` is the request of that name. */
class Remote {
  constructor(peer, kind, self) {
    Object.assign(this, { peer, kind, self });
  }

  call(op, fields) {
    return this.peer.request({ op, self: this.self, ...fields });
  }

  pickle(format, key = PICKLE_KEY) {
    return this.call("pickle", { format, key });
  }

  async createOutboundSession(identityKey, oneTimeKey, version) {
    const self = await this.call("createOutboundSession", { identityKey, oneTimeKey, version });
    return new Remote(this.peer, "Session", self);
  }

  async createInboundSession(identityKey, { body }, version) {
    const { session, text } = await this.call("createInboundSession", { identityKey, body, version });
    return { session: new Remote(this.peer, "Session", session), text };
  }
}

/** One implementation, reached through `request`, which takes a request and gives its result. */
export class Peer {
  constructor(description, request) {
    Object.assign(this, description, { request });
  }

  async #create(kind, request) {
    return new Remote(this, kind, await this.request(request));
  }

  createAccount() {
    return this.#create("Account", { op: "createAccount" });
  }

  createGroupSession(version) {
    return this.#create("OutboundGroupSession", { op: "createGroupSession", version });
  }

  fromSessionKey(sessionKey, version) {
    return this.#create("InboundGroupSession", { op: "fromSessionKey", sessionKey, version });
  }

  fromExport(exported, version) {
    return this.#create("InboundGroupSession", { op: "fromExport", exported, version });
  }

  rehydrate({ pickle, nonce }, key = PICKLE_KEY) {
    return this.#create("Account", { op: "rehydrate", pickle, nonce, key });
  }

  unpickle(kind, format, pickle, key = PICKLE_KEY) {
    return this.#create(kind, { op: "unpickle", kind, format, pickle, key });
  }
}

function start(name, { program: [file, ...args], ...description }) {
  const child = spawn(join(process.env.OLM_PEERS, file), args, { stdio: ["pipe", "pipe", "inherit"] });
  const replies = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return new Peer({ name, ...description, stop: () => child.stdin.end() }, async (request) => {
    child.stdin.write(`${JSON.stringify(request)}\n`);
    const { value, done } = await replies.next();
    if (done) throw new Error(`${name} ended during ${request.op}`);
    const reply = JSON.parse(value);
    if ("error" in reply) throw new Refusal(`${name}, ${request.op}: ${reply.error}`);
    return reply.result;
  });
}

/** Starts every peer. Each ends when `stop` closes its input, or with this process. */
export function startPeers() {
  if (!process.env.OLM_PEERS) throw new Error("Run this through `npm run test:peers`, which builds the peers.");
  return Object.fromEntries(Object.entries(PEERS).map(([name, peer]) => [name, start(name, peer)]));
}
