// The NVM's counters: how true injected latency is, and what a batch costs.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { HybridMemory } from 'isoplane/storage';
import { seededRandom } from '../dist/base/random.js';
import { median, percent, printTable, spread } from './support/summary.js';

const random = seededRandom(1);

function timeNs(action) {
  const startMs = performance.now();
  action();
  return 1e6 * (performance.now() - startMs);
}

function batchOf(accesses) {
  return {
    offsets: Float64Array.from(accesses, (access) => (access >> 1) * 4096),
    lengths: new Uint32Array(accesses.length).fill(64),
    writes: Uint8Array.from(accesses, (access) => access & 1),
  };
}

function injection(targetNs) {
  const open = (latency) =>
    new HybridMemory({
      fast: 0,
      slow: 4096,
      epochAccesses: 0,
      latency,
      slowProfile: { read: `${targetNs}ns` },
    });
  const [counted, injected] = [open('counted'), open('injected')];
  const count = Math.ceil(1e6 / targetNs);
  const batch = batchOf(new Uint32Array(count));
  const line = Buffer.alloc(64);
  const singly = (memory) =>
    timeNs(() => {
      for (let i = 0; i < count; i++) memory.read(line, 0);
    });
  const errors = { batch: [], single: [] };
  for (let round = 0; round < 9; round++) {
    const errorOf = (measure) => median(Array.from({ length: 21 }, measure)) / count / targetNs - 1;
    errors.batch.push(errorOf(() => timeNs(() => injected.access(batch))));
    errors.single.push(errorOf(() => singly(injected) - singly(counted)));
  }
  return [`${targetNs} ns`, spread(errors.batch, percent), spread(errors.single, percent)];
}

function againstBareLoop(program, pages) {
  const accesses = Uint32Array.from(
    { length: 2 ** 20 },
    () => 2 * Math.floor(pages * random() ** 3) + (random() < 0.3),
  );
  const batch = batchOf(accesses);
  const fast = 4096 * Math.floor(pages / 10);
  const memory = new HybridMemory({ fast, slow: 4096 * pages - fast });
  const rounds = Array.from({ length: 9 }, () => {
    const oursNs = timeNs(() => {
      for (let pass = 0; pass < 10; pass++) memory.access(batch);
    });
    return [
      oursNs / 10 / accesses.length,
      Number.parseFloat(execFileSync(program, [`${pages}`], { input: accesses })),
    ];
  });
  const of = (figure) => spread(rounds.map(figure));
  return [
    `${pages / 256} MiB`,
    of(([ours]) => ours),
    of(([, bare]) => bare),
    of(([ours, bare]) => ours / bare),
  ];
}

console.log('Injected latency, over its target\n');
printTable(['target', 'a batch, whole', 'single calls, added'], [300, 1000, 10_000].map(injection));

const folder = mkdtempSync(join(tmpdir(), 'isoplane-bench-'));
const [program, source, include] = [
  join(folder, 'bare'),
  ...['support/bare-counters.cc', '../native'].map((path) => fileURLToPath(new URL(path, import.meta.url))),
];
execFileSync(process.env.CXX ?? 'g++', ['-std=gnu++20', '-O3', `-I${include}`, source, '-o', program]);
console.log('Batched 64-byte accesses, with tiering on, in ns\n');
printTable(
  ['memory', 'ours', 'a bare C++ loop', 'times as long'],
  [40_960, 2 ** 20].map((pages) => againstBareLoop(program, pages)),
);
rmSync(folder, { recursive: true });
