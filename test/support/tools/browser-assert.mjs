// Stands for node:assert/strict in a browser.
export { strict as default } from "assert";
