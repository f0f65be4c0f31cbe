/** Gives `connect(file, { readOnly })` for "better-sqlite3" (12), "better-sqlite3-13", "node:sqlite" or "bun:sqlite". */
export async function sqliteDriver(name) {
  if (name.startsWith("better-sqlite3")) {
    const { default: Database } = await import(name);
    return (file, { readOnly = false } = {}) => new Database(file, { readonly: readOnly, timeout: 0 });
  }
  if (name === "node:sqlite") {
    const { DatabaseSync } = await import(name);
    return (file, { readOnly = false } = {}) => new DatabaseSync(file, { readOnly });
  }
  const { Database } = await import(name);
  return (file, { readOnly = false } = {}) => new Database(file, readOnly ? { readonly: true } : undefined);
}
