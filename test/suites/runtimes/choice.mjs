const wanted = process.argv.slice(2);

/** The suite's arguments pick runtimes by the start of their names. */
export const isChosen = (name) => wanted.length === 0 || wanted.some((start) => name.startsWith(start));
