import { spawn } from "node:child_process";
import { createHmac, randomBytes } from "node:crypto";
import { once } from "node:events";
import { openSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const ADMIN_SECRET = "for a server on loopback that lives as long as its tests";

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Starts a Synapse in `folder` that listens on loopback and contacts nobody. `settings` replace those below. */
export async function startSynapse(python, folder, settings = {}) {
  const port = await freePort();
  const generous = { per_second: 1000, burst_count: 1000 };
  const config = {
    server_name: "localhost",
    listeners: [{ port, bind_addresses: ["127.0.0.1"], type: "http", tls: false, resources: [{ names: ["client"] }] }],
    federation_domain_whitelist: [],
    send_federation: false,
    trusted_key_servers: [],
    report_stats: false,
    url_preview_enabled: false,
    presence: { enabled: false },
    database: { name: "sqlite3", args: { database: ":memory:" } },
    media_store_path: join(folder, "media"),
    signing_key: `ed25519 test ${randomBytes(32).toString("base64").replace("=", "")}`,
    macaroon_secret_key: randomBytes(32).toString("hex"),
    enable_registration: true,
    enable_registration_without_verification: true,
    bcrypt_rounds: 4,
    registration_shared_secret: ADMIN_SECRET,
    experimental_features: { msc3814_enabled: true },
    rc_message: generous,
    rc_joins: { local: generous },
    rc_invites: { per_room: generous, per_user: generous, per_issuer: generous },
    rc_room_creation: generous,
    rc_registration: generous,
    rc_login: { address: generous, account: generous },
    ...settings,
  };
  const configFile = join(folder, "homeserver.yaml");
  const logFile = join(folder, "synapse.log");
  writeFileSync(configFile, JSON.stringify(config));
  const output = openSync(logFile, "w");
  const child = spawn(python, ["-m", "synapse.app.homeserver", "-c", configFile], {
    cwd: folder,
    stdio: ["ignore", output, output],
  });
  process.once("exit", () => child.kill("SIGKILL"));

  const url = `http://127.0.0.1:${port}`;
  for (let attempt = 0; attempt < 900 && child.exitCode === null; attempt++) {
    const response = await fetch(`${url}/_matrix/client/versions`).catch(() => undefined);
    if (response?.ok) return { url, stop: () => child.kill("SIGKILL") };
    await sleep(200);
  }
  child.kill("SIGKILL");
  throw new Error(`Synapse did not start:\n${readFileSync(logFile, "utf8").slice(-4000)}`);
}

async function authenticate(url, endpoint, body) {
  const response = await fetch(`${url}/_matrix/client/v3/${endpoint}`, { method: "POST", body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`${endpoint} failed: ${await response.text()}`);
  const { user_id, device_id, access_token } = await response.json();
  return { homeserver: url, userId: user_id, deviceId: device_id, accessToken: access_token };
}

export const PASSWORD = "the password of every test user";

/** The user's name begins with `name` and is unique, since the suites share a server. */
export function register(url, name) {
  const username = `${name}-${randomBytes(4).toString("hex")}`;
  return authenticate(url, "register", { username, password: PASSWORD, auth: { type: "m.login.dummy" } });
}

export const login = (url, user, device_id) =>
  authenticate(url, "login", {
    type: "m.login.password",
    identifier: { type: "m.id.user", user },
    password: PASSWORD,
    device_id,
  });

/** Gives one user a rate limit on room events that is tight enough to meet. */
export async function limitRate({ homeserver, userId }) {
  const admin = async (path, body, token) => {
    const options = body && { method: "POST", body: JSON.stringify(body) };
    const headers = token && { authorization: `Bearer ${token}` };
    const response = await fetch(`${homeserver}/_synapse/admin/v1/${path}`, { ...options, headers });
    if (!response.ok) throw new Error(`${path} failed: ${await response.text()}`);
    return response.json();
  };
  const { nonce } = await admin("register");
  const username = `admin-${randomBytes(4).toString("hex")}`;
  const mac = createHmac("sha1", ADMIN_SECRET).update([nonce, username, PASSWORD, "admin"].join("\0")).digest("hex");
  const { access_token } = await admin("register", { nonce, username, password: PASSWORD, admin: true, mac });
  await admin(`users/${userId}/override_ratelimit`, { messages_per_second: 1, burst_count: 5 }, access_token);
}
