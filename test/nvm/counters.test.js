import { describe, expect, onTestFinished, test } from 'vitest';
import { seededRandom } from '../../lib/base/random.ts';
import { ManualClock } from '../../lib/index.ts';
import { HybridMemory } from '../../lib/storage.ts';

const PAGE = 4096;
const PS = {
  fast: { read: 50_000, write: 50_000, line: 1334 },
  slow: { read: 300_000, write: 1_000_000, line: 10_667 },
};

function open(options) {
  const memory = new HybridMemory({ slowProfile: 'pessimistic', ...options });
  onTestFinished(() => memory.close());
  return memory;
}

function batchOf(accesses) {
  return {
    offsets: Float64Array.from(accesses, ([offset]) => offset),
    lengths: Uint32Array.from(accesses, ([, length]) => length),
    writes: Uint8Array.from(accesses, ([, , op]) => op === 'write'),
  };
}

/** The documented rules, a line at a time. A frame is an object that pages trade. */
class Model {
  lines = { fast: { read: 0, write: 0 }, slow: { read: 0, write: 0 } };
  latenciesPs = { read: [], write: [] };
  movePs = 0;
  swaps = 0;
  sets = new Map();

  constructor(pages, fastPages, epoch, cache) {
    this.pages = Array.from({ length: pages }, (_, i) => ({
      heat: 0,
      frame: { tier: i < fastPages ? 'fast' : 'slow', wear: 0 },
    }));
    Object.assign(this, { frames: this.pages.map(({ frame }) => frame), epoch, cache, accesses: 0 });
  }

  reach(line, op) {
    const page = this.pages[Math.floor(line / 64)];
    page.heat = Math.fround(page.heat + (op === 'write' ? 4 : 1));
    page.frame.wear += Number(op === 'write');
    this.lines[page.frame.tier][op]++;
    return PS[page.frame.tier];
  }

  /** Returns what reaches memory for this line, and the time of any write-back. */
  throughCache(line, op) {
    if (!this.cache) return [op, 0];
    const set = this.sets.get(line % this.cache.sets) ?? [];
    this.sets.set(line % this.cache.sets, set);
    const at = set.findIndex((entry) => entry.line === line);
    const [entry = { line }] = at < 0 ? [] : set.splice(at, 1);
    const victim = set.push(entry) > this.cache.ways && set.shift();
    const isHeld = op === 'write' && this.cache.write === 'back';
    entry.isDirty ||= isHeld;
    return [
      op === 'write' && !isHeld ? op : at < 0 && 'read',
      victim.isDirty ? this.reach(victim.line, 'write').line : 0,
    ];
  }

  access([offset, length, op]) {
    let ps = this.cache ? 10_000 : 0;
    let isInRun = false;
    for (let line = Math.floor(offset / 64); line * 64 < offset + length; line++) {
      const [reaching, writeBackPs] = this.throughCache(line, op);
      ps +=
        writeBackPs +
        (reaching ? this.reach(line, reaching)[isInRun && line % 64 > 0 ? 'line' : reaching] : 0);
      isInRun = Boolean(reaching);
    }
    this.latenciesPs[op].push(ps);
    if (++this.accesses % this.epoch === 0) this.endEpoch();
  }

  endEpoch() {
    const of = (tier, order) =>
      this.pages.filter(({ frame }) => frame.tier === tier).sort((a, b) => order * (a.heat - b.heat));
    const [hot, cold] = [of('slow', -1), of('fast', 1)];
    for (let i = 0; hot[i] && cold[i] && hot[i].heat > 1.5 * cold[i].heat + 320; i++) {
      [hot[i].frame, cold[i].frame] = [cold[i].frame, hot[i].frame];
      this.swaps++;
      for (const { frame } of [hot[i], cold[i]]) {
        frame.wear += 64;
        for (const op of ['read', 'write']) {
          this.lines[frame.tier][op] += 64;
          this.movePs += PS[frame.tier][op] + 63 * PS[frame.tier].line;
        }
      }
    }
    for (const page of this.pages) page.heat = Math.fround(0.75 * page.heat);
  }
}

test.each([
  ['pages that stay put', 0, undefined],
  ['tiering', 500, undefined],
  ['tiering and a write-through CPU cache', 500, { sets: 24, ways: 4, write: 'through' }],
  ['a write-back CPU cache', 0, { sets: 64, ways: 3, write: 'back' }],
])('the counters equal a plain model, with %s', (_, epoch, cache) => {
  const cpuCache = cache && { size: 64 * cache.sets * cache.ways, ways: cache.ways, write: cache.write };
  const memory = open({ fast: 8 * PAGE, slow: 56 * PAGE, epochAccesses: epoch, cpuCache });
  const model = new Model(64, 8, epoch, cache);
  const random = seededRandom(epoch + 1);
  for (let round = 0; round < 40; round++) {
    const accesses = Array.from({ length: 250 }, () => [
      Math.floor(((random() ** 3 + round / 50) % 1) * 61 * PAGE),
      1 + Math.floor(random() ** 4 * 3 * PAGE),
      random() < 0.4 ? 'write' : 'read',
    ]);
    if (round % 2 === 0) memory.access(batchOf(accesses));
    else for (const [offset, length, op] of accesses) memory[op](Buffer.alloc(length), offset);
    for (const access of accesses) model.access(access);
  }
  const stats = memory.counters.stats();
  for (const tier of ['fast', 'slow']) {
    expect(stats[tier]).toMatchObject({
      readLines: model.lines[tier].read,
      writtenLines: model.lines[tier].write,
    });
    expect([...memory.counters.wear(tier)]).toEqual(
      model.frames.filter((frame) => frame.tier === tier).map(({ wear }) => wear),
    );
  }
  const totalPs =
    [...model.latenciesPs.read, ...model.latenciesPs.write].reduce((a, b) => a + b) + model.movePs;
  expect(stats).toMatchObject({
    busyNs: totalPs / 1000,
    moveNs: model.movePs / 1000,
    promotions: model.swaps,
    demotions: model.swaps,
  });
  expect(model.swaps > 0).toBe(epoch > 0);
  for (const op of ['read', 'write']) {
    const sorted = model.latenciesPs[op].sort((a, b) => a - b);
    for (const percent of [50, 95, 99]) {
      const exactNs = Math.floor(sorted[Math.ceil((percent / 100) * sorted.length) - 1] / 1000);
      expect(Math.abs(memory.counters.percentileNs(op, percent) / exactNs - 1)).toBeLessThan(0.02);
    }
  }
});

test('no tier passes its bandwidth, however short its latency', () => {
  const memory = open({ fast: 0, slow: '1 MiB', slowProfile: { read: 0, bandwidth: '1 GB/s' } });
  memory.read(Buffer.alloc(2 ** 20), 0);
  expect(memory.counters.busyNs).toBe(2 ** 20);
});

test('an injected call lasts at least as long as it counted', () => {
  const memory = open({ fast: 0, slow: PAGE, latency: 'injected', slowProfile: { write: '1ms' } });
  const startMs = performance.now();
  memory.access(batchOf(Array.from({ length: 30 }, () => [0, 8, 'write'])));
  expect(performance.now() - startMs).toBeGreaterThan(29.9);
});

describe('tiering', () => {
  const hammer = (memory, pages, op, times = 2000) =>
    memory.access(batchOf(Array.from({ length: times }, (_, i) => [pages[i % pages.length] * PAGE, 64, op])));

  test('prefers a written page to one that is read twice as often, and keeps the bytes', () => {
    const memory = open({ fast: PAGE, slow: 9 * PAGE, epochAccesses: 3000 });
    memory.write(Buffer.from('kept'), 5 * PAGE - 2);
    hammer(memory, [4], 'read');
    hammer(memory, [5], 'write', 1000);
    const bytes = Buffer.alloc(4);
    memory.read(bytes, 5 * PAGE - 2);
    expect([`${bytes}`, memory.counters.tierOf(4 * PAGE), memory.counters.tierOf(5 * PAGE)]).toEqual([
      'kept',
      'slow',
      'fast',
    ]);
  });

  test('a change of ratio moves the hottest pages in and the coldest out, at a cost', () => {
    const memory = open({ fast: 0, slow: 10 * PAGE, epochAccesses: 0 });
    const fastPages = () =>
      [...Array(10).keys()].filter((page) => memory.counters.tierOf(page * PAGE) === 'fast');
    hammer(memory, [7, 7, 7, 3, 3, 9], 'read');
    memory.counters.setFast(3 * PAGE);
    expect(fastPages()).toEqual([3, 7, 9]);
    memory.counters.setFast(PAGE);
    expect(fastPages()).toEqual([7]);
    expect(memory.counters.stats()).toMatchObject({
      promotions: 3,
      demotions: 2,
      slow: { size: 9 * PAGE, writtenLines: 128 },
    });
  });

  test('levelling brings the most worn page close to equation 2', async () => {
    const lifetimes = async (wearLevelling) => {
      const clock = new ManualClock();
      const memory = open({ fast: 0, slow: 50 * PAGE, epochAccesses: 5000, wearLevelling, clock });
      for (let i = 0; i < 500; i++) hammer(memory, [3], 'write');
      await clock.advance('1s');
      return memory.counters.stats().slow;
    };
    const [plain, levelled] = [await lifetimes(false), await lifetimes(true)];
    const cellWritesPerYear = (1e6 / 64) * 365.25 * 86_400;
    expect(plain.mostWornYears * cellWritesPerYear).toBeCloseTo(1e6);
    expect(plain.years / plain.mostWornYears).toBeCloseTo(50);
    expect(levelled.mostWornYears / plain.years).toBeGreaterThan(0.75);
    expect(levelled.years / plain.years).toBeGreaterThan(0.96);
    expect(levelled.years).toBeLessThan(plain.years);
  });
});

test('bad options and accesses are refused by name', () => {
  expect(() => open({ fast: 0, slow: 0 })).toThrow(/^slow: fast and slow together/);
  expect(() => open({ fast: 0, slow: PAGE, slowProfile: { read: 300 } })).toThrow(
    /slowProfile.read: .*bare number is milliseconds/,
  );
  const memory = open({ fast: 0, slow: PAGE });
  expect(() => memory.read(Buffer.alloc(2), PAGE - 1)).toThrow(/^offset: /);
  for (const offset of [PAGE, -1, Number.NaN]) {
    expect(() =>
      memory.access(
        batchOf([
          [0, 1],
          [offset, 1],
        ]),
      ),
    ).toThrow(/^batch.offsets\[1\]: /);
  }
  memory.write(Buffer.of(1), 0);
  const { writes } = memory.counters.stats();
  memory.close();
  expect(() => memory.read(Buffer.alloc(1), 0)).toThrow(/closed/);
  expect(memory.counters.stats().writes).toEqual(writes);
});
