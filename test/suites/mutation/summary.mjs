import { dirname } from "node:path";

const short = (text) => text.slice(0, 110);

/** Prints each mutant that no test killed, then the score by folder, and gives the score of all. */
export function summarise(mutants) {
  const rows = {};
  const total = { mutants: 0, killed: 0, endless: 0, survived: 0 };
  for (const { file, line, original, replacement, killer, isEndless, isReached } of mutants) {
    const outcome = !killer ? "survived" : isEndless ? "endless" : "killed";
    const row = (rows[dirname(file)] ??= { mutants: 0, killed: 0, endless: 0, survived: 0 });
    for (const counts of [row, total]) for (const column of ["mutants", outcome]) counts[column]++;
    if (killer) continue;
    console.log(`${isReached ? "Survived" : "Unreached"} ${file}:${line}: ${short(original)} -> ${short(replacement)}`);
  }
  const scoreOf = (row) => 100 - (100 * row.survived) / row.mutants;
  rows.all = total;
  for (const row of Object.values(rows)) row.score = `${scoreOf(row).toFixed(1)}%`;
  console.table(rows);
  return scoreOf(total);
}
