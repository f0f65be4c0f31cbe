import pg from "pg";

/** Where ../postgres/install.sh has started the server. */
export const server = {
  host: "127.0.0.1",
  port: Number(process.env.OLM_TS_PG_PORT),
  user: "postgres",
  password: process.env.OLM_TS_PG_PASSWORD,
};
if (!server.port) throw new Error("Run this through `npm run test:stores`, which starts a server");

export function connect(settings = {}) {
  const pool = new pg.Pool({ ...server, database: "postgres", allowExitOnIdle: true, ...settings });
  // The checks cut idle connections too.
  return pool.on("error", () => {});
}
