import type { OlmError } from "../errors.js";
import type { Warning } from "../pickle/format.js";

/** The records that an export leaves out. One of them must not keep the rest back, nor go missing in silence. */
export class ExportWarnings {
  readonly #onWarning: ((warning: Warning) => unknown) | undefined;
  #unreported: OlmError | undefined;

  constructor(onWarning: ((warning: Warning) => unknown) | undefined) {
    this.#onWarning = onWarning;
  }

  readonly report = (error: OlmError): void => {
    if (this.#onWarning) this.#onWarning({ code: error.code, message: error.message });
    else this.#unreported ??= error;
  };

  /** For after the last record: throws the first loss, if there was no `onWarning` to tell. */
  throwUnreported(): void {
    if (this.#unreported) throw this.#unreported;
  }
}
