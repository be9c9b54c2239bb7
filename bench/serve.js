// `isoplane serve` by fio's own figures: against nbdkit, and with a shallow tenant beside a deep one.
// Usage: node bench/serve.js [speed|share]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fio } from '../test/support/nbd.js';
import { startServer } from './support/server.js';
import { percent, printTable, spread } from './support/summary.js';

const ROUNDS = 5;
const folder = mkdtempSync(join(tmpdir(), 'isoplane-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const iopsOf = ({ read, write }) => read.iops + write.iops;

function serve(scenario) {
  writeFileSync(join(folder, 'scenario.json'), JSON.stringify(scenario));
  return startServer(['serve', join(folder, 'scenario.json'), '--socket', join(folder, 'ours.sock')]);
}

async function againstNbdkit() {
  const [image, socket] = ['image', 'theirs.sock'].map((name) => join(folder, name));
  writeFileSync(image, '');
  const resources = { disk: { capacity: 1e7, device: { file: { path: 'volumes', direct: false } } } };
  const ours = await serve({ resources, tenants: { a: { volume: '128 MiB' } } });
  truncateSync(image, 2 ** 27);
  const nbdkit = spawn('nbdkit', ['--exit-with-parent', '--foreground', '--unix', socket, 'file', image], {
    stdio: 'inherit',
  });
  while (!existsSync(socket)) await sleep(20);
  const uris = [ours.exports[0].uri, `nbd+unix:///?socket=${socket}`];
  for (const uri of uris) await fio({ uri, rw: 'write', bs: '4k', iodepth: 32, end_fsync: 1 });
  const rows = [];
  for (const [rw, iodepth] of [
    ['randread', 1],
    ['randread', 32],
    ['randwrite', 1],
    ['randwrite', 32],
  ]) {
    const rounds = [];
    for (let round = 0; round < ROUNDS; round++) {
      rounds.push([]);
      for (const uri of uris)
        rounds[round].push(iopsOf((await fio({ uri, rw, iodepth, bs: '4k', time_based: 1, runtime: 2 }))[0]));
    }
    rows.push([
      `${rw}, depth ${iodepth}`,
      spread(rounds.map(([a]) => a)),
      spread(rounds.map(([, b]) => b)),
      spread(
        rounds.map(([a, b]) => a / b),
        percent,
      ),
    ]);
  }
  await Promise.all([ours.stop(), nbdkit.kill() && once(nbdkit, 'exit')]);
  console.log("4 KiB IOPS on a file in the kernel's cache, with the enforcer on\n");
  printTable(['fio', 'isoplane serve', 'nbdkit file', 'ours over theirs'], rows);
}

async function shallowShare(isolation, bs) {
  const resources = { disk: { capacity: 'auto', cost: { perByte: 1, min: '8 KiB' }, device: { file: {} } } };
  const tenants = {
    shallow: { guarantees: { disk: { min: '30%' } } },
    deep: { guarantees: { disk: { min: '10%' } } },
  };
  const server = await serve({ isolation, resources, tenants });
  const job = { rw: 'randread', bs, time_based: 1, ramp_time: 2, runtime: 4 };
  const [shallow, deep] = (
    await fio(...server.exports.map(({ uri }, i) => ({ ...job, uri, iodepth: [4, 128][i] })))
  ).map(iopsOf);
  await server.stop();
  return { shallow, share: shallow / (shallow + deep), total: shallow + deep };
}

async function shares() {
  const rows = [];
  for (const bs of ['4k', '16k']) {
    const pairs = [];
    for (let round = 0; round < ROUNDS; round++)
      pairs.push([await shallowShare(true, bs), await shallowShare(false, bs)]);
    const of = (figure, format) =>
      spread(
        pairs.map(([on, off]) => figure(on, off)),
        format,
      );
    rows.push([
      bs,
      of((on) => on.share, percent),
      of((_, off) => off.share, percent),
      of((on, off) => on.shallow / off.shallow),
      of((on, off) => on.total / off.total, percent),
    ]);
  }
  console.log('Direct reads at depth 4, with a 30% guarantee, against depth 128\n');
  printTable(
    ['size', 'share with isolation', 'without', 'its IOPS with, over without', 'total with, over without'],
    rows,
  );
}

if (process.argv[2] !== 'share') await againstNbdkit();
if (process.argv[2] !== 'speed') await shares();
