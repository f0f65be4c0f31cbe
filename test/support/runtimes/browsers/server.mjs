import { once } from "node:events";
import { createServer } from "node:http";
import { extname } from "node:path";

const TYPES = { ".js": "text/javascript", ".json": "application/json", ".wasm": "application/wasm" };

export const pageOf = (script) =>
  `<!doctype html><meta charset="utf-8"><script type="module" src="${script}"></script>`;

/**
 * Serves `files` (`{ "/main.js": contents }`) on loopback under the content security policy `csp`, which may be a
 * function of the path. A file may be an async function of the request. It forwards nothing, so a browser that has it
 * as its proxy can reach nothing else.
 */
export async function serve(files, { csp = "script-src 'self'" } = {}) {
  const server = createServer(async (request, response) => {
    const { url } = request;
    const body = typeof files[url] === "function" ? await files[url](request) : files[url];
    response.writeHead(url in files ? 200 : 404, {
      "content-type": TYPES[extname(url)] ?? "text/html",
      "content-security-policy": typeof csp === "function" ? csp(url) : csp,
      // Isolation gives performance.now() its full resolution.
      "cross-origin-embedder-policy": "require-corp",
      "cross-origin-opener-policy": "same-origin",
    });
    response.end(body);
  });
  // A browser sends a request again if its idle connection was being closed just then.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return {
    origin: `http://127.0.0.1:${server.address().port}`,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}
