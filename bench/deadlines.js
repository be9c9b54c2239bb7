// Deadline scheduling: how an exact run grows, and misses on the real disk.
import { scheduleJobs } from 'isoplane/plan';
import { alignedBuffer, DeadlineQueue, FileDevice } from 'isoplane/storage';
import { seededRandom } from '../dist/base/random.js';
import { percent, printTable, spread } from './support/summary.js';

const POLICIES = ['fair', 'pridyn', 'optimal'];
const random = seededRandom(1);

/** Both ask for about all that 1,000 IOPS can do. */
const SHAPES = {
  'a stream': (_, i) => ({ start: 51 * i, window: 1000 * random() }),
  'all at once': (count) => ({ start: 0, window: 51 * count * random() }),
};

function growth(shape, policy) {
  const sets = [1e4, 1e5, 1e6].map((count) =>
    Array.from({ length: count }, (_, i) => {
      const { start, window } = SHAPES[shape](count, i);
      return { id: `${i}`, ios: 1 + Math.floor(100 * random()), start, deadline: start + window };
    }),
  );
  const rounds = Array.from({ length: 7 }, () =>
    sets.map((jobs) => {
      // Small sets are repeated, so that each size pays its part of the garbage collection.
      const times = Math.ceil(3e5 / jobs.length);
      const startMs = performance.now();
      for (let i = 0; i < times; i++) scheduleJobs({ jobs, iops: 1000, policy });
      return (performance.now() - startMs) / times;
    }),
  );
  const of = (figure) => spread(rounds.map(figure));
  return [shape, policy, of((ms) => ms[2] / 1000), of((ms) => ms[1] / ms[0]), of((ms) => ms[2] / ms[1])];
}

/** Each period, four long jobs and a stream of urgent ones together need 70% of the disk. */
async function missedShare(file, policy) {
  const borrowed = { size: file.size, read: file.read.bind(file), write() {}, flush() {}, close() {} };
  const queue = await DeadlineQueue.open(borrowed, { policy });
  const { iops } = queue.stats();
  const perform = async (share, periodMs, withinMs) => {
    const ios = Math.round((share * iops * periodMs) / 1000);
    const job = queue.submit({ ios, deadline: withinMs });
    let left = ios;
    const readOn = async (buffer) => {
      while (left-- > 0) await job.read(buffer, 4096 * Math.floor((random() * file.size) / 4096));
    };
    await Promise.all(Array.from({ length: 16 }, () => readOn(alignedBuffer(4096))));
    return (await job.done).latenessMs > 0;
  };
  const later = (delayMs, ...args) =>
    new Promise((resolve) => setTimeout(() => resolve(perform(...args)), delayMs));
  const outcomes = await Promise.all([
    ...Array.from({ length: 12 }, (_, i) => later(2000 * Math.floor(i / 4), 0.1, 2000, 2000)),
    ...Array.from({ length: 24 }, (_, i) => later(250 * i, 0.3, 250, 200)),
  ]);
  await queue.close();
  return { iops, missed: outcomes.filter(Boolean).length, jobs: outcomes.length };
}

if (process.argv[2] !== 'disk') {
  console.log('An exact run\n');
  printTable(
    ['jobs', 'policy', 's for a million', '100,000 over 10,000', 'a million over 100,000'],
    Object.keys(SHAPES).flatMap((shape) => POLICIES.map((policy) => growth(shape, policy))),
  );
}

if (process.argv[2] !== 'exact') {
  const file = await FileDevice.scratch({ size: '256 MiB' });
  const rounds = [];
  for (let round = 0; round < 4; round++)
    for (const policy of POLICIES) rounds.push({ policy, ...(await missedShare(file, policy)) });
  await file.close();
  console.log('Jobs that need 70% of the real disk\n');
  printTable(
    ['policy', 'measured IOPS', 'missed', 'by round'],
    POLICIES.map((policy) => {
      const own = rounds.filter((round) => round.policy === policy);
      const sum = (key) => own.reduce((total, round) => total + round[key], 0);
      return [
        policy,
        spread(own.map(({ iops }) => iops)),
        `${sum('missed')} of ${sum('jobs')}`,
        spread(
          own.map(({ missed, jobs }) => missed / jobs),
          percent,
        ),
      ];
    }),
  );
}
