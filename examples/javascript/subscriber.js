// Keep a local copy of the graph, and print who is next to the router. Usage: node subscriber.js [mqtt://HOST:PORT]
import { ask, broker, decode, topics } from "./daemon.js";

const labels = new Map();
const isolates = new Set();
let after = 0;
let epoch = null;

const adjacent = (u, v) => u !== v && isolates.has(labels.get(u) + labels.get(v));

// 7 and "7" are one vertex, so ids are kept as text. Empty fields are left out.
function apply(change) {
  change.retired?.forEach((vertex) => labels.delete(String(vertex)));
  change.dropped?.forEach((isolate) => isolates.delete(BigInt(isolate)));
  change.vertices?.forEach((vertex, index) => labels.set(String(vertex), BigInt(change.labels[index])));
  change.isolates?.forEach((isolate) => isolates.add(BigInt(isolate)));
  [after, epoch] = [change.seq, change.epoch];
}

// The next few changes. A large one comes in several pages.
async function readChanges() {
  let data = Buffer.alloc(0);
  for (;;) {
    const page = await ask("query", { op: "read_changes", after, epoch, offset: data.length });
    data = Buffer.concat([data, page.data]);
    if (data.length >= page.size) return decode(data);
  }
}

// The topic `changes` can have gaps, so it only wakes us, as a timer does too.
let wake = () => {};
broker.on("message", (topic) => topic === `${topics}/changes` && wake());
setInterval(() => wake(), 2000);
await broker.subscribeAsync(`${topics}/changes`);

for (;;) {
  const woken = new Promise((resolve) => (wake = resolve));
  const changes = await readChanges();
  changes.forEach(apply);
  if (changes.length === 0) await woken;
  else console.log(`seq ${after}: ${[...labels.keys()].filter((vertex) => adjacent(vertex, "router")).join(" ")}`);
}
