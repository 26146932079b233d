// Send a small network of machines to a daemon. Usage: node producer.js [mqtt://HOST:PORT]
import { ask, broker, me } from "./daemon.js";

const sensor = 2n ** 63n + 1n; // A Number would round this.
const writes = [
  { op: "add", vertex: "router", neighbours: [] },
  { op: "add", vertex: "laptop", neighbours: ["router"] },
  { op: "add", vertex: sensor, neighbours: ["router", "laptop"] },
  { op: "remove_edge", u: "laptop", v: sensor },
];

for (const [index, write] of writes.entries()) {
  // With `once`, a write that is repeated still takes effect only once.
  const { seq } = await ask("write", { ...write, once: [me, index + 1, index + 1] });
  console.log(`${write.op} is stored as change ${seq}`);
}
await broker.endAsync();
