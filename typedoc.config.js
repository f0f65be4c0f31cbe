// `npm run docs` writes docs/api from the source's doc comments. With CHECK set, it fails if a page is stale instead.
// TypeDoc's Markdown plugin is not used, since it repeats each signature as tables and makes the pages twice as long.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { format, resolveConfig } from "prettier";
import { makeRecursiveVisitor, ReflectionKind as Kind } from "typedoc";

/** The rest of this entry point is the API of the package that it replaces, which documents it. */
const DROP_IN = { module: "matrix-sdk-crypto", own: ["configure", "deleteStore"] };
const UNEXPORTED = "<internal>";
const TAGS = { "@throws": "**Throws**", "@see": "**See**", "@example": "**Example**\n\n" };

const isShown = (member) => !member.inheritedFrom && !member.implementationOf && !member.flags.isPrivate;
const isCall = (member) => member.kindOf([Kind.Method, Kind.Constructor]);
const moduleOf = (member) => (member.parent.isProject() ? member : moduleOf(member.parent));
const fileOf = (module) => `${module.name === "index" ? "core" : module.name.replace("/", "-")}.md`;
const titleOf = (member) => (member.parent.kindOf(Kind.Module) ? member.name : `${member.parent.name}.${member.name}`);
const anchorOf = (member) => titleOf(member).toLowerCase().replace(".", "");
const blocks = (...parts) => parts.flat(Infinity).filter(Boolean).join("\n\n");
const fenced = (code) => `\`\`\`ts signature\n${code}\n\`\`\``;

/** A property has no heading, so a link to it leads to what holds it. */
function linkTo(target, from) {
  if (!target.parent.kindOf(Kind.Module) && !isCall(target)) return linkTo(target.parent, from);
  return `${moduleOf(target) === moduleOf(from) ? "" : fileOf(moduleOf(target))}#${anchorOf(target)}`;
}

/** Comments name the manual's pages by their paths, which read well in an editor too. */
const textOf = (parts, from) =>
  parts
    .map(({ kind, text, target }) => {
      if (kind === "inline-tag") return `[\`${text}\`](${linkTo(target, from)})`;
      return kind === "text" ? text.replace(/\bdocs\/([\w/-]+\.(?:md|mjs)(?:#[\w-]+)?)/g, "[$1](../$1)") : text;
    })
    .join("");

function commentOf(member) {
  const { summary = [], blockTags = [] } = member.comment ?? {};
  const parameters = (member.parameters ?? []).filter(({ comment }) => comment);
  return blocks(
    textOf(summary, member),
    parameters.map(({ name, comment }) => `\`${name}\`: ${textOf(comment.summary, member)}`),
    blockTags.map(({ tag, content }) => `${TAGS[tag]} ${textOf(content, member)}`.replace("\n\n ", "\n\n")),
  );
}

/** Without the type arguments that the compiler fills in. */
const typeOf = (type) => String(type).replace(/<ArrayBufferLike>|, any, any(?=>)/g, "");

function nameOf({ name, kind, flags, defaultValue, typeParameters }) {
  const isOptional = flags.isOptional || (kind === Kind.Parameter && defaultValue);
  return `${name}${isOptional ? "?" : ""}${typeParameters ? `<${typeParameters.map(nameOf).join(", ")}>` : ""}`;
}

function signatureOf(signature) {
  const { flags, parent, kind } = signature.parent;
  const parameters = (signature.parameters ?? []).map((each) => `${nameOf(each)}: ${typeOf(each.type)}`);
  const prefix = kind === Kind.Function ? "function " : flags.isStatic ? "static " : "";
  const [before, after] =
    kind === Kind.Constructor
      ? [`new ${parent.name}`, ""]
      : [prefix + nameOf(signature), `: ${typeOf(signature.type)}`];
  const line = `${before}(${parameters.join(", ")})${after}`;
  return line.length <= 120 ? line : `${before}(\n${parameters.map((each) => `  ${each},\n`).join("")})${after}`;
}

const callOf = ({ signatures }) => [
  fenced(signatures.map(signatureOf).join("\n")),
  [...new Set(signatures.map(commentOf))],
];
const item = (code, comment) => `- \`${code}\`${comment && `: ${comment.replaceAll("\n", "\n  ")}`}`;

function propertyOf(property) {
  const described = property.getSignature ?? property;
  return item(`${nameOf(property)}: ${typeOf(described.type)}`, commentOf(described));
}

function membersOf(owner) {
  const members = (owner.children ?? []).filter(isShown);
  const [calls, properties] = [members.filter(isCall), members.filter((member) => !isCall(member))];
  const listed = properties.length > 0 && ["**Properties**", properties.map(propertyOf).join("\n")];
  return [listed, calls.map((call) => [`### ${titleOf(call)}`, callOf(call)])];
}

/** A union whose members have comments of their own becomes a list. */
function aliasOf(alias) {
  const { types, elementSummaries } = alias.type;
  if (!elementSummaries) return [fenced(`type ${nameOf(alias)} = ${typeOf(alias.type)};`), commentOf(alias)];
  const items = types.map((type, i) => item(type.value ?? typeOf(type), textOf(elementSummaries[i], alias)));
  return [commentOf(alias), items.join("\n")];
}

function sectionOf(member) {
  const heading = `## ${member.name}`;
  if (member.kindOf(Kind.Reference)) {
    return [heading, `See [\`${member.name}\`](${linkTo(member.getTargetReflectionDeep(), member)}).`];
  }
  if (member.kindOf(Kind.Function)) return [heading, callOf(member)];
  if (member.kindOf(Kind.TypeAlias) && member.type) return [heading, aliasOf(member)];
  const bases = (member.kindOf(Kind.Interface) ? member.extendedTypes : member.implementedTypes) ?? [];
  const inherits =
    bases.length > 0 && `It also has the members of ${bases.map((base) => `\`${base}\``).join(" and ")}.`;
  return [heading, commentOf(member), inherits, membersOf(member)];
}

/** Adds to `found` each type that a declaration names although no entry point exports it. */
function findUnexported(member, found) {
  const visitor = makeRecursiveVisitor({
    reflection: ({ declaration }) => findUnexported(declaration, found),
    reference({ reflection: type }) {
      if (type?.parent.name !== UNEXPORTED || type.kindOf(Kind.Class) || found.has(type)) return;
      findUnexported(type, found.add(type));
    },
  });
  for (const type of [member.type, ...(member.extendedTypes ?? [])]) type?.visit(visitor);
  member.traverse((child) => void (isShown(child) && findUnexported(child, found)));
}

function pageOf(module) {
  const isOwn = ({ name }) => name !== UNEXPORTED && (module.name !== DROP_IN.module || DROP_IN.own.includes(name));
  const isValue = (member) => member.kindOf([Kind.Class, Kind.Function]);
  // What the entry point's own comment links to comes first.
  const leading = module.comment.summary.map(({ target }) => target).filter((target) => target?.parent === module);
  const exported = [...new Set([...leading.filter(isValue), ...module.children.filter(isOwn)])];
  const unexported = new Set();
  for (const member of exported) findUnexported(member, unexported);
  return blocks(
    "<!-- Written by `npm run docs` from the comments in src. Edit those, not this page. -->",
    `# \`olm-ts${module.name === "index" ? "" : `/${module.name}`}\``,
    commentOf(module),
    `On this page: ${exported
      .filter(isValue)
      .map((member) => `[\`${member.name}\`](#${anchorOf(member)})`)
      .join(", ")}.`,
    exported.map(sectionOf),
    unexported.size > 0 && ["# Types that are not exported", [...unexported].map(sectionOf)],
  );
}

function markdownOutput(app) {
  app.outputs.addOutput("markdown", async (folder, project) => {
    mkdirSync(folder, { recursive: true });
    for (const module of project.children) {
      const filepath = join(folder, fileOf(module));
      const page = await format(pageOf(module), { ...(await resolveConfig(filepath)), filepath });
      if (!process.env.CHECK) writeFileSync(filepath, page);
      else if (!existsSync(filepath) || readFileSync(filepath, "utf8") !== page) {
        app.logger.error(`docs/api/${fileOf(module)} is stale: run npm run docs.`);
      }
    }
  });
}

export default {
  entryPoints: ["src/entries/**/*.ts"],
  exclude: ["src/entries/{cli,compat}.ts"],
  plugin: ["typedoc-plugin-missing-exports", markdownOutput],
  outputs: [{ name: "markdown", path: "docs/api" }],
  sort: ["kind", "source-order"],
  kindSortOrder: ["Class", "Function", "Interface", "TypeAlias"],
  readme: "none",
  excludeExternals: true,
  skipErrorChecking: true,
  treatWarningsAsErrors: true,
};
