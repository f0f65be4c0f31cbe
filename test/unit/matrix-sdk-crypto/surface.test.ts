// Fails if the WebAssembly package has anything that we lack: at run time, or in its declarations.
import { fileURLToPath } from "node:url";
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import * as ours from "olm-ts/matrix-sdk-crypto";
import ts from "typescript";
import { expect, test, vi } from "vitest";
import { membersOf } from "./support/describe.mjs";

const names = Object.keys(theirs).filter((name) => !name.startsWith("__"));
const classes = names.filter((name) => theirs[name].prototype?.free);
const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

test("we export what it does, and two functions more", () => {
  expect(names).toHaveLength(115);
  expect(Object.keys(ours).sort()).toEqual([...names, "configure", "deleteStore"].sort());
});

test.for(names.filter((name) => typeof theirs[name] === "object"))("%s has the same values, and is frozen", (name) => {
  expect([ours[name], Object.isFrozen(ours[name])]).toEqual([theirs[name], true]);
});

test.for(classes)("%s has each member, of the same kind, and a test can replace it", (name) => {
  const kindOf = ({ get, set, value, configurable } = {}) => [typeof get, typeof set, typeof value, configurable];
  for (const part of [(api) => api[name], (api) => api[name].prototype]) {
    const mine = membersOf(part(ours));
    for (const [member, descriptor] of Object.entries(membersOf(part(theirs))))
      expect(kindOf(mine[member]), member).toEqual(kindOf(descriptor));
  }
  expect(ours[name].name).toBe(name);
  expect(typeof ours[name].prototype[Symbol.dispose]).toBe("function");
  expect(classes.filter((other) => ours[name].prototype instanceof ours[other])).toEqual([]);
});

test("a spy on a class sees the calls of its instances", () => {
  const spy = vi.spyOn(ours.UserId.prototype, "toString").mockReturnValue("@spy:b");
  expect(`${new ours.UserId("@a:b")}`).toBe("@spy:b");
  spy.mockRestore();
});

/** The errors in a program that puts each of our exports, and each instance, where one of theirs is wanted. */
function typeErrors(extraLine) {
  const file = path("assignable.ts");
  const lines = [
    'import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";',
    'import * as ours from "../../../src/entries/matrix-sdk-crypto.js";',
    "type Members<T> = { [Name in keyof T]: T[Name] };",
    "declare function fits<Wanted, Given extends Wanted>(): void;",
    ...names.map(
      (name) =>
        `fits<${classes.includes(name) ? `Members<typeof theirs.${name}>` : `typeof theirs.${name}`}, typeof ours.${name}>();`,
    ),
    ...["OutgoingRequest", "ProcessedToDeviceEvent", "OutgoingVerificationRequest"].map(
      (name) => `fits<theirs.${name}, ours.${name}>();`,
    ),
    "fits<ours.JsLogger, theirs.JsLogger>();",
    extraLine,
  ];
  const config = ts.getParsedCommandLineOfConfigFile(path("../../../tsconfig.json"), {}, ts.sys);
  const host = ts.createCompilerHost(config.options);
  const { readFile } = host;
  // Three of its methods are declared to give a promise of a promise, which JavaScript does not have.
  const mended = (name) => readFile(name)?.replace(/Promise<(Promise<.*>)>;/g, "$1;");
  host.readFile = (name) =>
    name === file ? lines.join("\n") : name.includes("crypto-wasm") ? mended(name) : readFile(name);
  const program = ts.createProgram([file], config.options, host);
  const errors = program.getSemanticDiagnostics(program.getSourceFile(file));
  return errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n"));
}

test("each of our types fits where its declarations want one of theirs", () => {
  const errors = typeErrors('fits<theirs.UserId, Omit<ours.UserId, "clone">>();');
  expect(errors).toEqual([expect.stringContaining("Property 'clone' is missing")]);
});
