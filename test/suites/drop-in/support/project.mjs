// An application's folder, with the built package and the suite's packages installed in it.
import { execFile, execFileSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { samples } from "../../../support/samples.mjs";

export const fromRoot = (path) => fileURLToPath(new URL(`../../../../${path}`, import.meta.url));
const packages = realpathSync(fromRoot("test/suites/drop-in/node_modules"));

/** The members that the guide adds to a tool's configuration: npm's are a block of JSON, and the others' are in tables. */
export function recipeFor(tool) {
  const manual = readFileSync(fromRoot("docs/guides/matrix-js-sdk.md"), "utf8");
  if (tool === "npm") return /^```json\n\{([^]*?)\}\n```/m.exec(manual)[1];
  return new RegExp(`^\\| ${tool} +\\| \`(.*)\` +\\|$`, "m").exec(manual)[1];
}

/** The manual's sample that has this text. */
export const sampleWith = (text) => samples("drop-in").find(({ code }) => code.includes(text)).code;

export class Project {
  /** Beside the suite's packages, so that they can be linked and need not be copied. */
  folder = mkdtempSync(join(dirname(packages), "project-"));

  constructor(files = {}) {
    process.once("exit", () => rmSync(this.folder, { recursive: true, force: true }));
    this.write({ "package.json": '{ "private": true }', ...files });
  }

  at = (path) => join(this.folder, path);

  write(files) {
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(this.at(path)), { recursive: true });
      writeFileSync(this.at(path), text);
    }
  }

  /** With the WebAssembly package too, as js-sdk's dependency. */
  withPackages() {
    execFileSync("cp", ["-al", `${packages}/.`, this.at("node_modules")]);
    const { dependencies } = JSON.parse(readFileSync(fromRoot("package.json"), "utf8"));
    const paths = ["package.json", "dist", ...Object.keys(dependencies).map((name) => `node_modules/${name}`)];
    for (const path of paths) cpSync(fromRoot(path), this.at(`node_modules/olm-ts/${path}`), { recursive: true });
    return this;
  }

  async run(command, args, env) {
    const options = { cwd: this.folder, env: { ...process.env, ...env }, maxBuffer: 2 ** 26 };
    const failed = (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`));
    return (await promisify(execFile)(command, args, options).catch(failed)).stdout;
  }
}
