// A receiver for one qubit, direct or teleported, with `coordination: message` in live mode, after docs/wire.md.
//
//   npm install
//   QUASILINK_TOKEN=secret node receiver.js [port]
import { createHash, timingSafeEqual } from "node:crypto";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";
import protobuf from "protobufjs";

const root = new protobuf.Root();
root.resolvePath = (_, file) => fileURLToPath(new URL(`../../proto/${basename(file)}`, import.meta.url));
root.loadSync(["node.proto", "broker.proto"], { keepCase: true });
const definitions = loader.fromJSON(root.toJSON(), { longs: String, enums: String, defaults: true, oneofs: true });
const { Node, Broker } = grpc.loadPackageDefinition(definitions).quasilink.v1;

const stride = (width) => 2 ** Math.ceil(Math.log2(width)); // at most 8 here

function pack(values, width) {
  const packed = Buffer.alloc(Math.ceil((values.length * stride(width)) / 8));
  values.forEach((value, shot) => (packed[(shot * stride(width)) >> 3] |= value << (shot * stride(width)) % 8));
  return { width, count: values.length, packed };
}

function unpack({ width, count, packed }) {
  const size = stride(width);
  return Array.from({ length: count }, (_, shot) => (packed[(shot * size) >> 3] >> (shot * size) % 8) & (2 ** size - 1));
}

// Gates in the order in which they run. U† undoes the cycle (I, HS or SH) and then the Pauli.
const PAULIS = [[], ["x"], ["y"], ["z"]];
const OPTIONS = {
  pauli: PAULIS,
  untwirl: PAULIS.flatMap((pauli) => [[], ["h", "sdg"], ["sdg", "h"]].map((cycle) => [...cycle, ...pauli])),
  basis: [[], ["h"], ["h", "s"]],
  readout: [[], ["h"], ["sdg", "h"]],
};
const NAMES = Object.keys(OPTIONS);
const TABLES = NAMES.map((name, id) => ({
  id,
  options: OPTIONS[name].map((gates) => ({ gates: gates.map((gate) => ({ name: gate, qubits: [0] })) })),
}));
const TWIRLS = { "two-design": 12, "pauli-mixing": 3, none: 1 };

class Session {
  constructor(start) {
    this.task = JSON.parse(start.task);
    this.batching = start.batching;
    [this.hop] = this.task.hops;
    const { hop, task } = this;
    if (start.protocol !== "qpd" || start.name !== "receiver" || start.broker.compiled || task.coordination !== "message"
        || hop.qubits !== 1 || hop.method !== "qpd" || (hop.fidelity ?? 1) <= 0.5) {
      throw new Error("this example is the receiver of a one-qubit QPD with coordination: message, in live mode");
    }
    const { address, authority, token } = start.broker;
    const security = authority.length ? grpc.credentials.createSsl(authority) : grpc.credentials.createInsecure();
    const metadata = new grpc.Metadata();
    metadata.set("authorization", `Bearer ${token}`);
    this.client = new Broker(address, security, { "grpc.enable_http_proxy": 0 });
    this.broker = this.client.Operate(metadata).on("error", () => {});
    this.responses = this.broker[Symbol.asyncIterator]();
    this.tables = TABLES;
    this.open = new Map(); // by batch: its qubits, its message, and when to give it up
    this.ended = new Set();
    this.survivals = new Map(); // by stage
  }

  close() {
    this.broker.cancel();
    this.client.close();
  }

  async step(step) {
    const reply = { events: [], records: [] };
    const later = (time) => (BigInt(time) > BigInt(step.not_before) ? BigInt(time) : BigInt(step.not_before));
    for (const event of step.events) {
      await this.giveUp(BigInt(event.time) - 1n, later);
      await this.handle(event, later(event.time), reply);
    }
    await this.giveUp(BigInt(step.until), later);
    const deadlines = [...this.open.values()].map((batch) => batch.deadline).filter((time) => time !== undefined);
    if (deadlines.length) reply.wake = String(deadlines.reduce((a, b) => (a < b ? a : b)));
    if (step.finish) reply.blocked = [...this.open.keys()].map((number) => `the rest of batch ${number}`);
    return reply;
  }

  async handle({ message, arrival, peer }, time, reply) {
    const send = (answer) => reply.events.push({ time: String(time), peer, message: answer });
    if (message?.kind === "fidelity") return send(this.answer(message));
    const { batch: number, shots } = message ?? arrival;
    if (this.ended.has(number)) {
      if (arrival) return this.operate(number, shots, time, [{ kind: "DISCARD", qubits: arrival.qubits }]);
      return send({ kind: "ack", batch: number });
    }
    const batch = this.open.get(number) ?? { shots };
    this.open.set(number, batch);
    if (!this.batching.retransmit) batch.deadline ??= time + BigInt(this.batching.timeout);
    if (arrival) batch.qubits = arrival.qubits;
    else batch.fields ??= Object.fromEntries(message.fields.map((field) => [field.name, field[field.value]]));
    if (!batch.qubits || !batch.fields) return;
    reply.records.push(await this.finish(number, batch, time));
    this.open.delete(number);
    this.ended.add(number);
    send({ kind: "ack", batch: number });
  }

  async giveUp(time, later) {
    for (const [number, { deadline, qubits, shots }] of this.open) {
      if (deadline === undefined || deadline > time) continue;
      if (qubits) await this.operate(number, shots, later(deadline), [{ kind: "DISCARD", qubits }]);
      this.open.delete(number);
      this.ended.add(number);
    }
  }

  // The receiver's half of the decomposition, for every shot of a batch.
  async finish(number, { qubits, fields, shots }, time) {
    const { task } = this;
    const stage = task.stages.findLast(({ first }) => first <= Number(number));
    const data = stage.purpose === "data";
    const twirls = data ? TWIRLS[task.twirl] : 12;
    const [variants, outcomes] = [unpack(fields.variant), unpack(fields.outcomes)];
    const first = stage.offset + (Number(number) - stage.first) * this.batching.size;
    const each = (rule) => variants.map((variant, shot) => rule(variant, outcomes[shot], first + shot));
    const apply = (name, rule) => ({ kind: "APPLY", qubits, table: NAMES.indexOf(name), choice: pack(each(rule), 4) });
    const correction = (bits) => (this.hop.kind === "teleport" ? [0, 3, 1, 2][bits] : 0);
    const letter = (shot) => task.bases[task.cycle[Math.floor(shot / task.states) % task.cycle.length]];

    const response = await this.operate(number, shots, time, [
      { kind: "RESET", qubits, where: pack(each((variant) => +(variant >= twirls)), 1) },
      apply("pauli", (variant, bits) => (variant < twirls ? correction(bits) : 1 - (bits & 1))), // D₀ prepares l ≠ k
      apply("untwirl", (variant) => (variant < twirls ? variant : 0)),
      apply("basis", (variant) => Math.max(variant - twirls, 0)),
      apply("readout", (_, __, shot) => (data ? "ZXY".indexOf(letter(shot)) : 0)),
      { kind: "MEASURE", qubits },
    ]);
    const [{ outcomes: result, expired }] = response.results;
    const flags = [fields.lost, expired].filter(Boolean).map(unpack);
    const lost = variants.map((_, shot) => +flags.some((flag) => flag[shot]));
    const survival = this.survival(stage.first);
    for (const bit of data ? [] : unpack(result).filter((_, shot) => !lost[shot])) {
      survival.sent += 1;
      survival.survived += 1 - bit;
    }
    const columns = [
      { name: "believed 0.0", bits: fields.variant },
      { name: "result", bits: result },
      { name: "lost", flags: pack(lost, 1) },
    ];
    return { batches: [number], shots: [shots], times: [String(time)], columns };
  }

  survival(stage) {
    if (!this.survivals.has(stage)) this.survivals.set(stage, { sent: 0, survived: 0 });
    return this.survivals.get(stage);
  }

  answer(question) {
    const survival = this.survival(Number(question.fields.find(({ name }) => name === "stage").integer));
    survival.fidelity ??= survival.sent ? (3 * (survival.survived / survival.sent) - 1) / 2 : 0;
    if (survival.fidelity <= 0.5) throw new Error("F is at most 1/2, and this example has no classical cut");
    const echoed = question.fields.filter(({ name }) => name === "question" || name === "asked");
    return { kind: "answer", fields: [{ name: "fidelity", real: survival.fidelity }, ...echoed] };
  }

  async operate(number, shots, time, instructions) {
    const programs = [{ batches: [number], shots: [shots], times: [String(time)], instructions }];
    this.broker.write({ tables: this.tables, programs });
    this.tables = [];
    return (await this.responses.next()).value;
  }
}

const digest = (text) => createHash("sha256").update(String(text)).digest();

async function run(call) {
  const refuse = (code, details) => call.emit("error", { code, details });
  if (!timingSafeEqual(digest(call.metadata.get("authorization")[0]), digest(`Bearer ${process.env.QUASILINK_TOKEN}`))) {
    return refuse(grpc.status.UNAUTHENTICATED, "the token is missing or wrong");
  }
  let session;
  try {
    for await (const step of call.iterator({ destroyOnReturn: false })) {
      if (Boolean(step.start) === Boolean(session) || (step.start && step.start.version !== 1)) {
        return refuse(grpc.status.FAILED_PRECONDITION, "a session begins with one start, of version 1");
      }
      session ??= new Session(step.start);
      call.write(await session.step(step));
    }
  } catch (error) {
    call.write({ failure: `in receiver.js: ${error.message}` });
  } finally {
    session?.close();
  }
  call.end();
}

if (!process.env.QUASILINK_TOKEN) throw new Error("set QUASILINK_TOKEN");
const server = new grpc.Server({ "grpc.max_receive_message_length": 64 * 2 ** 20 });
server.addService(Node.service, { Run: run });
server.bindAsync(`127.0.0.1:${process.argv[2] ?? 0}`, grpc.ServerCredentials.createInsecure(), (error, port) => {
  if (error) throw error;
  console.log(`serving on 127.0.0.1:${port}`);
});
