// The script of the page that index.mjs opens: it posts each outcome, and gets the next call as the reply.
// It also runs as a worker, which takes one call by message.

async function perform({ script, name, parameters }) {
  try {
    return { result: await (await import(script))[name](...parameters) };
  } catch (error) {
    return { error: `${error}\n${error?.stack}` };
  }
}

function performInWorker(call) {
  const worker = new Worker(import.meta.url, { type: "module" });
  worker.postMessage(call);
  return new Promise((resolve) => {
    worker.onmessage = ({ data }) => resolve(data);
    worker.onerror = ({ message }) => resolve({ error: `The worker failed: ${message}` });
  }).finally(() => worker.terminate());
}

if (globalThis.document) {
  for (let outcome = { result: navigator.userAgent }; ;) {
    const call = await (await fetch("/calls.json", { method: "POST", body: JSON.stringify(outcome) })).json();
    outcome = await (call.inWorker ? performInWorker(call) : perform(call));
  }
} else {
  onmessage = async ({ data }) => postMessage(await perform(data));
}
