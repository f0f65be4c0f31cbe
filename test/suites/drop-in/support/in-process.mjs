// The test homeserver as matrix-js-sdk's `fetchFn`, for a client in the same process. It runs on any runtime.
import { Homeserver } from "../../../support/homeserver/index.mjs";

/** What js-sdk asks for before it syncs. The id of a filter comes back in the place of a filter's JSON. */
const FIXED = [
  [/\/versions$/, { versions: ["v1.11"] }],
  [/\/pushrules\/$/, { global: {} }],
  [/\/capabilities$/, { capabilities: {} }],
  [/\/filter$/, { filter_id: "{}" }],
];

function responseOf(status, body) {
  const text = JSON.stringify(body);
  const headers = new Map([["content-type", "application/json"]]);
  const get = (name) => headers.get(name.toLowerCase()) ?? null;
  return { status, ok: status === 200, headers: { get }, text: async () => text, json: async () => JSON.parse(text) };
}

export class InProcessServer {
  server = new Homeserver();

  /** Gives what `createClient` needs. */
  logIn(userId, deviceId) {
    const request = this.server.login(userId, deviceId);
    async function fetchFn(url, { method, body }) {
      const { pathname, search } = new URL(url);
      const fixed = FIXED.find(([pattern]) => pattern.test(pathname));
      try {
        return responseOf(
          200,
          fixed?.[1] ?? (await request({ method, path: pathname + search, body: body ? JSON.parse(body) : undefined })),
        );
      } catch (error) {
        if (!error.errcode) throw error;
        return responseOf(error.status, error.body);
      }
    }
    return { baseUrl: "http://127.0.0.1", userId, deviceId, accessToken: "token", fetchFn };
  }
}
