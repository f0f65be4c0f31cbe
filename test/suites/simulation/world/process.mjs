// One run of a client program. It reaches its store and the server through here, where faults strike.
import { OlmError } from "olm-ts";
import { checkClaims } from "../checks/bounds.mjs";
import { checkDownload } from "../checks/history.mjs";
import { eachAddress } from "../checks/ledger.mjs";
import { sleep } from "./event-loop.mjs";
import { injected, serve } from "./network.mjs";

const MAX_REQUESTS_IN_A_CALL = 300;

export class Process {
  isDead = false;
  requestsInCall = 0;

  constructor(world, device) {
    const { store } = device;
    this.world = world;
    this.device = device;
    this.store = {
      get: (keys) => this.#operate("read", () => store.get(keys)),
      list: (prefix, page) => this.#operate("read", () => store.list(prefix, page)),
      commit: (commit) => this.#operate("commit", () => store.commit(commit)),
    };
  }

  request = async (request) => {
    const { world, device } = this;
    if (this.isDead) throw injected("The process has crashed");
    device.requests++;
    if (++this.requestsInCall > MAX_REQUESTS_IN_A_CALL) {
      world.expect(false, "bounds/requests", () => `one call of ${device} keeps asking ${request.path}`);
      this.isDead = true;
    }
    // A request that fails on its way may still have been seen.
    world.ledger.sawRequest(device, request);
    const reply = await this.#operate("request", () => serve(world, device, request));
    if (reply.one_time_keys) checkClaims(device, eachAddress(reply.one_time_keys));
    return reply;
  };

  /** The homeserver takes only JSON, so files go as base64. */
  media = {
    upload: async (data) => {
      const { inviting } = this.device;
      const body = Buffer.from(data).toString("base64");
      const { content_uri: url } = await this.request({ method: "POST", path: "/_matrix/media/v3/upload", body });
      if (url) this.world.ledger.invitations.set(url, inviting);
      return url;
    },
    download: async (url) => {
      checkDownload(this.device, url);
      const path = `/_matrix/client/v1/media/download/${url.slice("mxc://".length)}`;
      const reply = await this.request({ method: "GET", path });
      if (!/^[\w+/=]+$/.test(reply)) throw injected("The reply is no file");
      return Buffer.from(reply, "base64");
    },
  };

  /** The kinds of mishap are listed in plan.mjs. */
  async #operate(operation, perform) {
    const { world } = this;
    if (world.isInterleaving) await sleep(world.draw(operation === "request" ? 200 : 12));
    if (this.isDead) throw injected("The process has crashed");
    const { mishap } = world;
    const isExposed = mishap && (mishap.of === "crash" ? operation !== "read" : mishap.of === operation);
    if (!isExposed || mishap.at-- !== 0) return perform();

    world.strikes++;
    this.device.mishaps++;
    world.tally(`mishap: ${mishap.of} ${mishap.when}`);
    world.trace?.(`  ${this.device}: ${mishap.of} ${mishap.when} a ${operation}`);
    // A transport that does not look at the status, or a proxy that answers for the server.
    if (mishap.when === "instead")
      return world.draw(2) ? { errcode: "M_UNKNOWN", error: "Internal server error" } : "<html>";
    if (mishap.when !== "before") await perform().catch(() => undefined);
    if (mishap.of === "crash") this.isDead = true;
    if (mishap.when === "before" && operation !== "request") throw new OlmError("STORE_FAILED", "The disk is full");
    throw injected("The connection was lost");
  }
}
