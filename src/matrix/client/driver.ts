// Sending the machine's requests through the application's transport, and telling the machine what came of each.
import { propertyOf } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { field, isJsonObject, type JsonObject } from "../formats/fields.js";
import type { Machine } from "../machine/machine.js";
import type { Call, NextStep, Request, RequestKind } from "../machine/requests.js";
import { upkeepSteps } from "../machine/upkeep.js";
import { Locks } from "../machine/locks.js";
import type { BodilessRequest, MatrixRequest, Transport } from "./types.js";

const API = "/_matrix/client/v3/";
const MAX_FAILURES_PER_STEP = 3;

/** HTTP libraries name it differently. */
export function statusOf(error: unknown): number | undefined {
  const statuses = ["status", "statusCode", "httpStatus"].map((name) => propertyOf(error, name));
  return statuses.find((status) => typeof status === "number");
}

/** The server's `errcode`, from a transport's error or from an error reply that the transport let through. */
export const errcodeOf = (error: unknown): unknown =>
  propertyOf(error, "errcode") ?? propertyOf(propertyOf(error, "cause"), "errcode");

/** Whether the login has ended or must slow down, which says nothing of the request. */
const isAboutTheLogin = (error: unknown): boolean =>
  [401, 408, 429].some((status) => status === statusOf(error)) ||
  ["M_LIMIT_EXCEEDED", "M_UNKNOWN_TOKEN", "M_MISSING_TOKEN"].some((errcode) => errcode === errcodeOf(error));

/** Whether the server answered, and objected. */
function hasServerRefused(error: unknown): boolean {
  const status = statusOf(error);
  return status === undefined ? errcodeOf(error) !== undefined : status >= 400 && status < 500;
}

export type BodilessCall = Omit<Call, "method" | "body"> & { readonly method: BodilessRequest["method"] };

/** `Transport` names only the requests that every application gets. A method's parameter may be the wider type. */
interface Sender {
  send(request: MatrixRequest | BodilessRequest): Promise<unknown>;
}

type Attempt = { readonly reply: JsonObject } | { readonly error: unknown };

export class Driver {
  readonly locks = new Locks();
  readonly #transport: Sender;
  /** The kinds of request that have made a call of the application's fail. */
  readonly #hasFailed = new Set<RequestKind>();

  constructor(
    readonly machine: Machine,
    transport: Transport,
  ) {
    this.#transport = { send: transport.bind(undefined) };
  }

  /** Never call this inside a transaction, which may run more than once and holds up the others. */
  async call(call: Call | BodilessCall): Promise<JsonObject> {
    const { endpoint, prefix = API } = call;
    const path = prefix + endpoint;
    const reply = await this.#transport.send(
      "body" in call ? { method: call.method, path, body: call.body } : { method: call.method, path },
    );
    // A transport that forgets to check the status must not make a key count as delivered.
    const errcode = field(reply, "errcode");
    if (isJsonObject(reply) && errcode === undefined) return reply;
    const cause = typeof errcode === "string" ? { errcode } : undefined;
    throw new OlmError("BAD_RESPONSE", `The reply to ${endpoint} is an error, or no JSON object`, cause && { cause });
  }

  /** A GET. Undefined if the server says that there is no such thing. A bare 404 may be a proxy's, in an outage. */
  find(endpoint: string, prefix?: string): Promise<JsonObject | undefined> {
    return this.call({ method: "GET", endpoint, prefix }).catch((error: unknown) => {
      if (errcodeOf(error) === "M_NOT_FOUND") return undefined;
      throw error;
    });
  }

  /** A GET whose reply may be too large to hold. Gives what the transport does: the body as a stream, or its JSON. */
  download(endpoint: string): Promise<unknown> {
    return this.#transport.send({ method: "GET", path: API + endpoint, stream: true });
  }

  /** For a call that waits on these requests: sends each, and those that follow from it, until one fails. */
  async send(requests: readonly Request[]): Promise<void> {
    for (const request of requests) {
      try {
        // A call that fails twice may fail for ever on one user, unless the request is looked into.
        await this.#deliver(request, this.#hasFailed.has(request.kind));
      } catch (error) {
        this.#hasFailed.add(request.kind);
        throw error;
      }
    }
  }

  async run(steps: readonly NextStep[]): Promise<void> {
    for (const step of steps) await this.send(await step());
  }

  /** Sends all that is owed and due. One failure holds nothing else up, and the first is thrown at the end. */
  flush(): Promise<void> {
    return this.locks.hold("flush", async () => {
      const errors: unknown[] = [];
      for (const step of upkeepSteps(this.machine)) {
        const failures = errors.length;
        try {
          for (const request of await step()) {
            await this.#deliver(request, false).catch((error: unknown) => errors.push(error));
            // By then it is the server or the store, and each further request would only wait for its timeout.
            if (errors.length - failures >= MAX_FAILURES_PER_STEP) break;
          }
        } catch (error) {
          errors.push(error);
        }
      }
      if (errors.length > 0) throw errors[0];
    });
  }

  #attempt(call: Call): Promise<Attempt> {
    return this.call(call).then(
      (reply) => ({ reply }),
      (error: unknown) => ({ error }),
    );
  }

  /** An empty request tells an outage from a request that the server will never take. */
  async #deliver(request: Request, isSuspect: boolean): Promise<void> {
    const { blame } = request;
    let attempt = await this.#attempt(request);
    const errcode = "error" in attempt ? errcodeOf(attempt.error) : undefined;
    if (typeof errcode === "string" && (await request.refusedWith?.(errcode))) return;
    if (blame && "error" in attempt && !isAboutTheLogin(attempt.error)) {
      const mayBeToBlame = isSuspect || blame.isSuspect || hasServerRefused(attempt.error);
      if (mayBeToBlame && "reply" in (await this.#attempt(blame.probe))) {
        attempt = await this.#attempt(request);
        if ("error" in attempt && !isAboutTheLogin(attempt.error)) {
          for (const next of await blame.refused()) await this.#deliver(next, true);
          return;
        }
      }
    }
    if ("error" in attempt) {
      await request.failed();
      throw attempt.error;
    }
    for (const next of await request.succeeded(attempt.reply)) await this.#deliver(next, false);
  }
}
