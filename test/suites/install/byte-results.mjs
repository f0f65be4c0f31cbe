import ts from "typescript";

/**
 * Every place where what these declaration files export hands the caller a `Uint8Array` that may be shared: a result,
 * a member of one, or the argument of a callback. Of overloads, the first with no such place counts.
 */
export function sharedByteResults(files) {
  const program = ts.createProgram(files, { strict: true, module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const isOurs = (symbol) => symbol?.declarations?.some((node) => node.getSourceFile().fileName.includes("/dist/"));

  /** `path` holds the types on the way here. `isResult` says which way the value flows. */
  function search(type, where, isResult, path) {
    if (path.includes(type)) return [];
    const into = (inner, step, flows = isResult) => search(inner, where + step, flows, [...path, type]);
    if (type.isUnionOrIntersection()) return type.types.flatMap((member) => into(member, ""));
    if (!(type.flags & ts.TypeFlags.Object)) return [];
    if (type.symbol?.name === "Uint8Array") {
      return isResult && checker.typeToString(type) !== "Uint8Array<ArrayBuffer>" ? [where] : [];
    }
    if (!isOurs(type.symbol)) {
      return type.objectFlags & ts.ObjectFlags.Reference
        ? checker.getTypeArguments(type).flatMap((t) => into(t, ""))
        : [];
    }
    // An instance is searched once, under its exported class.
    if (type.isClass() && !where.endsWith(".prototype")) return [];
    const overloads = type
      .getCallSignatures()
      .map((signature) => [
        ...into(signature.getReturnType(), "()"),
        ...signature.parameters.flatMap((one) => into(checker.getTypeOfSymbol(one), `(${one.name})`, !isResult)),
      ]);
    return [
      ...(overloads.some((found) => found.length === 0) ? [] : overloads.flat()),
      ...type.getProperties().flatMap((member) => into(checker.getTypeOfSymbol(member), `.${member.name}`)),
    ];
  }

  return files.flatMap((file) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
      .flatMap((symbol) => search(checker.getTypeOfSymbol(symbol), symbol.name, true, [])),
  );
}
