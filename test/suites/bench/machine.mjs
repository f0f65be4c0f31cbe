import { cpus, loadavg, totalmem } from "node:os";

export default function () {
  const memory = Math.round(totalmem() / 2 ** 30);
  return (
    `Measured on ${cpus().length} cores (${cpus()[0].model.trim()}) with ${memory} GiB of memory ` +
    `on ${process.platform} ${process.arch}, with a load average of ${loadavg()[0].toFixed(1)} at the start.`
  );
}
