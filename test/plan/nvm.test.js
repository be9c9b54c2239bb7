import { expect, test } from 'vitest';
import { parseSla, penaltyOf } from '../../lib/nvm/sla.ts';
import { planLifetime, planNvm } from '../../lib/plan/index.ts';
import { runCli } from '../support/process.js';

const SMALL = { records: 3000, workloads: ['a'], slowProfiles: ['optimistic'] };

test('90 GiB at ten million writes a second lasts 4.785 years', () => {
  const flags = '--slow 90GiB --endurance 1e6 --write-size 64 --writes-per-second 1e7 --json';
  expect(JSON.parse(runCli(['plan', 'lifetime', ...flags.split(' ')]).stdout).years).toBeCloseTo(4.785, 3);
  expect(planLifetime({ slow: '90 GiB', writesPerSecond: 1e7 }).years).toBeCloseTo(4.785, 3);
});

test('each term of the penalty stops at zero', () => {
  const sla = { mean: '30us', p95: '100us', meanPricePerUs: 2, latePrice: 0.1 };
  const penalty = (meanUs, lateRequests) => penaltyOf(parseSla(sla, []), meanUs / 1000, 1000, lateRequests);
  expect([penalty(40, 80), penalty(20, 80), penalty(40, 0)]).toEqual(
    [23, 3, 20].map((value) => expect.closeTo(value)),
  );
});

test('more fast memory is faster and dearer, and the cheapest mix is the first that will do', async () => {
  const { mixes } = await planNvm({ ...SMALL, networks: ['8x'], fastRatios: [0, 0.1, 0.5, 1] });
  const column = (key) => mixes.map((mix) => mix[key]);
  expect(column('meanUs')).toEqual(column('meanUs').sort((a, b) => b - a));
  expect(column('price')).toEqual(
    [0, 0.1, 0.5, 1].map((ratio) => expect.closeTo(3000 + 144 * (1.2 + 10.8 * ratio))),
  );
  expect(mixes[1].years).toBeGreaterThan(mixes[0].years);
  expect(mixes[3].years).toBeNull();
  const again = (options) =>
    planNvm({ ...SMALL, networks: ['8x'], fastRatios: [0, 0.1, 0.5, 1], years: 0, ...options });
  expect((await again({ years: mixes[0].years * 1.01 })).cheapest.fastRatio).toBe(0.1);
  expect((await again({ mean: `${(mixes[1].meanUs + mixes[2].meanUs) / 2}us` })).cheapest.fastRatio).toBe(
    0.5,
  );
  expect((await again({ p95: '1us' })).cheapest).toBeNull();
});

test('the network counts for writes only, by their share', async () => {
  const gapUs = async (workload) => {
    const { mixes } = await planNvm({
      ...SMALL,
      workloads: [workload],
      fastRatios: [0.1],
      networks: ['1x', '16x'],
    });
    return mixes[0].meanUs - mixes[1].meanUs;
  };
  expect(await gapUs('c')).toBe(0);
  expect((await gapUs('a')) / (100 - 6.25)).toBeCloseTo(0.5, 1);
});

test('the command prints a verdict, and names a bad flag', () => {
  const args = ['plan', 'nvm', 'e', '--records', '500', '--fast-ratios', '4%,1'];
  expect(runCli(args).stdout).toMatch(/\ncheapest: +\d+% fast.*\n.*\nAll figures are modelled/);
  expect(runCli([...args, '--p95', '30'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('30us'),
  });
  expect(runCli([...args, '--networks', '2x'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--networks: expected'),
  });
});
