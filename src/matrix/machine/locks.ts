/** Runs the tasks of each name one at a time, in order, so that overlapping calls do not make the same requests. */
export class Locks {
  readonly #last = new Map<string, Promise<void>>();

  hold<Result>(name: string, task: () => Promise<Result>): Promise<Result> {
    const result = (this.#last.get(name) ?? Promise.resolve()).then(task);
    const finish = () => {
      if (this.#last.get(name) === finished) this.#last.delete(name);
    };
    const finished = result.then(finish, finish);
    this.#last.set(name, finished);
    return result;
  }
}
