import { expect, test } from 'vitest';
import { runScript } from '../support/process.js';

test('no mailbox contents or arguments crash the process', () => {
  const { status, stdout } = runScript(`
    import { addon } from './dist/base/addon.js';
    import { seededRandom } from './dist/base/random.js';
    const random = seededRandom(1);
    const odd = [NaN, Infinity, -Infinity, -1, -0, 0.5, 1e15, 1e300, -1e15, 2 ** 32, 4e12, -4e12, 255, 256, 33];
    const { mailbox, open, ...operations } = addon().buckets;
    globalThis.tables = [open(), open(), open()];
    const calls = Object.values(operations);
    let [done, refused] = [0, 0];
    for (let i = 0; i < 100000; i++) {
      for (let j = 0; j < mailbox.length; j++) mailbox[j] = Math.floor(random() * 4);
      for (let j = 0; j < 2; j++) mailbox[Math.floor(random() * 44)] = odd[Math.floor(random() * odd.length)];
      try { calls[i % calls.length]({}, null); done++; } catch (error) { if (!(error instanceof RangeError)) throw error; refused++; }
    }
    for (const value of [undefined, 1, [], new Float64Array(1)]) try { addon().pageOffset(value); } catch { refused++; }
    console.log(done > 10000 && refused > 10000);`);
  expect([status, stdout]).toEqual([0, 'true\n']);
});

test('a table is freed with its handle, and its id is then refused', () => {
  const source = `
    import { addon } from './dist/base/addon.js';
    const { mailbox, open, reset } = addon().buckets;
    mailbox.set([0, (() => open().id)(), 1]);
    reset();
    for (let i = 0; i < 5; i++) { gc(); await new Promise(setImmediate); }
    try { reset(); } catch (error) { console.log(error.message); }`;
  expect(runScript(source, { flags: ['--expose-gc'] }).stdout).toMatch(/no such bucket table/);
});

test('workers can be terminated in the middle of native calls', () => {
  const { status, stdout } = runScript(`
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    const source = "const { TokenBucket } = require('./dist/index.js'); require('worker_threads').parentPort.postMessage(0);" +
      'for (;;) { const bucket = new TokenBucket({ rate: 1 }); for (let i = 0; i < 100; i++) bucket.tryTake(1); }';
    for (let i = 0; i < 4; i++) {
      const worker = new Worker(source, { eval: true, execArgv: ['--no-warnings'] });
      await once(worker, 'message');
      await worker.terminate();
    }
    console.log('alive');`);
  expect([status, stdout]).toEqual([0, 'alive\n']);
});

test('no arguments to the page cache, store or replay crash the process', () => {
  const { status, stdout } = runScript(`
    import { addon } from './dist/base/addon.js';
    import { seededRandom } from './dist/base/random.js';
    const random = seededRandom(1);
    const pick = (values) => values[Math.floor(random() * values.length)];
    const detached = new Uint8Array(5000);
    structuredClone(detached.buffer, { transfer: [detached.buffer] });
    const buffers = [0, 1, 2, 12, 24, 4096, 4112, 9000].map((length) => Buffer.alloc(length));
    const odd = [NaN, -1, 0.5, 2 ** 32, 2 ** 41, 2 ** 53 - 1, 1e300, '1', null, {}, detached, new BigUint64Array(3), new Float64Array(2)];
    const values = { n: [0, 0, 0, 1, 2, 7, 4096, 8192], b: buffers, f: [true, false] };
    const shapes = ['nnbf', 'nnnf', 'nnbbnnbb', 'nbfb'];
    let [done, refused] = [0, 0];
    for (const object of [addon().openCache(4, 2, 2, 2, true, false, 0), addon().openStore(2), addon().openReplay(2, 1, 1, false)]) {
      const { close, ...methods } = object;
      for (let i = 0; i < 50000; i++) {
        if (i === 49900) close();
        const args = [...pick(shapes)].map((kind) => pick(random() < 0.05 ? odd : values[kind]));
        pick(buffers)[Math.floor(random() * 14)] = Math.floor(random() * 5);
        try { pick(Object.values(methods))(...args); done++; } catch { refused++; }
      }
    }
    console.log(done > 10000 && refused > 10000);`);
  expect([status, stdout]).toEqual([0, 'true\n']);
});
