// The installed package, as a project's compiler, editor, debugger and bundler see it.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { SourceMap } from "node:module";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import ts from "typescript";
import { sharedByteResults } from "./byte-results.mjs";
import { splitSizes } from "../../support/split-bundle.mjs";

/** One from before typed arrays were generic, the first that is strict about them, and the latest. */
export const COMPILERS = ["5.0.4", "5.9.3", "7.1.2"];

const read = (path) => readFileSync(path, "utf8");
const installed = (project, ...path) => join(project, "node_modules/olm-ts", ...path);

function node(cwd, ...args) {
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, encoding: "utf8" });
  return { status, output: stdout + stderr };
}

export function checkTypes(project, entryPoints) {
  cpSync(new URL("typed", import.meta.url), project, { recursive: true });
  const importAll = entryPoints.map((name, i) => `export * as entry${i} from "${name}";\n`).join("");
  for (const file of ["all.mts", "all.cts"]) writeFileSync(join(project, file), importAll);
  for (const version of COMPILERS) {
    // Vue's own declarations need a later one than the oldest.
    const files = ["all.mts", "all.cts", "bytes.mts", "released.mts", ...(version === COMPILERS[0] ? [] : ["vue.mts"])];
    const flags = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2022", "--skipDefaultLibCheck"];
    const result = node(project, `node_modules/typescript-${version}/bin/tsc`, ...flags, ...files);
    assert.deepEqual(result, { status: 0, output: "" }, `TypeScript ${version}:\n${result.output}`);
  }

  const { exports } = JSON.parse(read(installed(project, "package.json")));
  const files = Object.values(exports).flatMap((target) =>
    target.import ? installed(project, target.import.types) : [],
  );
  // These go to interfaces that others implement and call too, so they keep the types that they were released with.
  const isSharedContract = (where) => /\(commit\)\.writes$|^SqliteStore\.open\(database\)|\.withRandom\(/.test(where);
  assert.deepEqual(
    sharedByteResults(files).filter((where) => !isSharedContract(where)),
    ["MemoryStore.prototype.get().value", "MemoryStore.prototype.list().value"],
  );
}

export function checkStackTraces(project) {
  const source = read(installed(project, "src/megolm/inbound-group-session.ts")).split("\n");
  const line = source.findIndex((text) => text.includes("decryptGroupMessage(state")) + 1;
  const fail = `InboundGroupSession.fromSessionKey(OutboundGroupSession.create().sessionKey()).decrypt("")`;
  for (const [file, load] of [
    ["trace.mjs", 'await import("olm-ts")'],
    ["trace.cjs", 'require("olm-ts")'],
  ]) {
    writeFileSync(join(project, file), `const { InboundGroupSession, OutboundGroupSession } = ${load};\n${fail};`);
    assert.match(node(project, file).output, /at InboundGroupSession\.decrypt /);
    const place = `olm-ts/src/megolm/inbound-group-session.ts:${line}:`;
    assert.match(
      node(project, "--enable-source-maps", file).output,
      RegExp(`at InboundGroupSession\\.decrypt .*${place}`),
    );
  }

  for (const file of readdirSync(installed(project, "dist"), { recursive: true })) {
    const path = installed(project, "dist", file);
    if (/\.c?js$/.test(file)) assert.doesNotMatch(read(path), /= class _/, `A class is renamed in ${file}`);
    if (!file.endsWith(".map")) continue;
    const { sources, sourcesContent } = JSON.parse(read(path));
    const missing = sources.filter((name, i) => !sourcesContent?.[i] && !existsSync(join(dirname(path), name)));
    assert.deepEqual(missing, [], `${file} names sources that are not in the package`);
  }
}

/** Asks TypeScript for a definition and follows the declaration map, as an editor does. */
export function checkGoToDefinition(project) {
  const code = 'import { Account } from "olm-ts";\nAccount.create().generateOneTimeKeys(1);';
  for (const file of ["edit.mts", "edit.cts"].map((name) => join(project, name))) {
    writeFileSync(file, code);
    const program = ts.createProgram([file], { module: ts.ModuleKind.NodeNext, types: [], noLib: true });
    const method = program.getSourceFile(file).statements[1].expression.expression;
    const [{ name }] = program.getTypeChecker().getSymbolAtLocation(method).declarations;
    const declarations = name.getSourceFile();
    const { line, character } = declarations.getLineAndCharacterOfPosition(name.getStart());
    const found = new SourceMap(JSON.parse(read(`${declarations.fileName}.map`))).findEntry(line, character);
    assert.deepEqual([found.generatedLine, found.generatedColumn], [line, character]);
    const source = join(dirname(declarations.fileName), found.originalSource);
    assert.match(source, /olm-ts\/src\/olm\/account\.ts$/);
    assert.match(read(source).split("\n")[found.originalLine].slice(found.originalColumn), /^generateOneTimeKeys\(/);
  }
}

export function checkBundleSize(project) {
  const contents = 'export { Account, Session, InboundGroupSession, OutboundGroupSession } from "olm-ts"';
  const settings = { bundle: true, minify: true, format: "esm", write: false, logLevel: "error" };
  const [bundle] = buildSync({ stdin: { contents, resolveDir: project }, ...settings }).outputFiles;
  const { length } = gzipSync(bundle.contents, { level: 9 });
  assert.ok(length <= 43_000, `The four core classes bundle to ${length} bytes gzipped`);
  console.log(`The four core classes bundle to ${length} bytes gzipped.`);

  const { loaded } = splitSizes("olm-ts/matrix-sdk-crypto", { absWorkingDir: project });
  assert.ok(loaded <= 140_000, `olm-ts/matrix-sdk-crypto loads ${loaded} bytes gzipped`);
  console.log(`olm-ts/matrix-sdk-crypto loads ${loaded} bytes gzipped.`);
}
