// Stryker drops no single call and changes no name, so it would never remove a wipe, a `checkGap(...)` or a limit that
// is passed on. This respells them, on the same lines, in forms that it does mutate.
import ts from "typescript";

/** The text to put before and after a node, if it is one of those. */
function wrapping(node) {
  const { parent } = node;
  if (ts.isExpressionStatement(node) && ts.isCallExpression(node.expression)) {
    const isAlone = ts.isBlock(parent) && parent.statements.length === 1;
    return isAlone || node.expression.expression.getText() === "super" ? undefined : ["{ ", " }"];
  }
  if (!ts.isIdentifier(node) || !ts.isCallExpression(parent)) return undefined;
  if (node.text === "withSecret") return ["(true ? ", " : withoutWiping)"];
  if (/^require(Bytes|Uint32|Record|String|Array)$/.test(node.text)) return ["(true ? ", " : withoutChecking)"];
  return node.text.startsWith("MAX_") ? ["(true ? ", " : Infinity)"] : undefined;
}

export function expose(file, text) {
  const insertions = [];
  const visit = (node) => {
    const [before, after] = wrapping(node) ?? [];
    if (before) insertions.push([node.getStart(), before]);
    ts.forEachChild(node, visit);
    if (after) insertions.push([node.getEnd(), after]);
  };
  ts.forEachChild(ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true), visit);
  return insertions.reduceRight((rest, [at, added]) => rest.slice(0, at) + added + rest.slice(at), text);
}
