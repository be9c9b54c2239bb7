import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/process.js';

/** From the bottom up. A folder may import from itself and from those before it. */
const LAYERS = [
  'base',
  'enforce',
  'control',
  'service',
  'cluster',
  'device',
  'wire',
  'nbd',
  'cache',
  'nvm',
  'workload',
  'deadline',
  'plan',
  'overhead',
  'emulate',
  'report',
  'cli',
];

function importsOf(file) {
  const source = readFileSync(join(ROOT, 'lib', file), 'utf8');
  return Array.from(source.matchAll(/(?:from|import\(?) ?'([^']+)'/g), ([, name]) =>
    name.startsWith('.') ? normalize(join(dirname(file), name)) : `npm:${name}`,
  );
}

test('imports point down', () => {
  const layerOf = (file) => LAYERS.indexOf(file.split('/')[0]);
  const files = readdirSync(join(ROOT, 'lib'), { recursive: true }).filter((file) => /\/.*\.ts$/.test(file));
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  const upward = files.flatMap((file) =>
    importsOf(file)
      .filter((other) => layerOf(other) > layerOf(file))
      .map((other) => [file, other]),
  );
  expect(upward).toEqual([]);
});

test('the root loads only the data plane', () => {
  const reached = new Set(['index.ts']);
  for (const file of reached)
    if (!file.startsWith('npm:')) for (const other of importsOf(file)) reached.add(other);
  expect(reached).toContain('enforce/flow.ts');
  expect([...reached].filter((file) => !/^(index|base|enforce|control|npm:node:)/.test(file))).toEqual([]);
});
