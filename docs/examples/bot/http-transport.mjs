import { setTimeout as sleep } from "node:timers/promises";

const ATTEMPTS = 8;

/**
 * Sends requests to a homeserver over HTTP. It waits as long as a rate-limit reply asks, and backs off after a lost
 * connection or a server fault. A transaction id is part of the path, so a retry is never delivered twice.
 */
export function httpTransport({ homeserver, accessToken, signal, log = () => {} }) {
  // Otherwise fetch would throw an error that quotes it.
  if (!/^[!-~]+$/.test(accessToken)) throw new Error("The access token must be printable ASCII, without spaces");

  async function attempt({ method, path, body, binary, stream, timeout = stream ? 3_600_000 : 90_000 }) {
    const isFile = body instanceof Uint8Array;
    const response = await fetch(homeserver.replace(/\/$/, "") + path, {
      method,
      headers: {
        authorization: `Bearer ${accessToken}`,
        "content-type": isFile ? "application/octet-stream" : "application/json",
      },
      body: isFile ? body : JSON.stringify(body),
      signal: AbortSignal.any([AbortSignal.timeout(timeout), ...(signal ? [signal] : [])]),
    });
    if (response.ok && stream) return response.body;
    if (response.ok) return binary ? new Uint8Array(await response.arrayBuffer()) : await response.json();

    const reply = await response.json().catch(() => ({}));
    throw Object.assign(new Error(`${method} ${path}: ${response.status} ${reply.error ?? response.statusText}`), {
      status: response.status,
      errcode: reply.errcode,
      retryAfterMs: Number(response.headers.get("retry-after")) * 1000 || reply.retry_after_ms,
    });
  }

  return async function request(options) {
    for (let count = 1; ; count++) {
      try {
        return await attempt(options);
      } catch (error) {
        if (signal?.aborted || isRefusal(error) || count === ATTEMPTS) throw error;
        const delay = error.retryAfterMs ?? 125 * 2 ** count;
        log(`${error.message}; retrying in ${delay} ms`);
        await sleep(delay, undefined, { signal });
      }
    }
  };
}

/** The `media` option of `MatrixCrypto.open`, over such a transport. */
export const httpMedia = (request) => ({
  upload: async (body) => (await request({ method: "POST", path: "/_matrix/media/v3/upload", body })).content_uri,
  download(url) {
    const path = url.replace("mxc://", "/_matrix/client/v1/media/download/");
    return request({ method: "GET", path, stream: true, timeout: 90_000 });
  },
});

/** Whether the server said no, so that asking again is pointless. */
const isRefusal = (error) => error.status >= 400 && error.status < 500 && error.status !== 429;
