import { expect, test } from 'vitest';
import { hint } from '../../lib/base/fields.ts';
import { measureOverhead, runScenario } from '../../lib/emulate/index.ts';
import { pace } from '../../lib/http.ts';
import { FileDevice } from '../../lib/storage.ts';

test('a hint names the nearest of several near names', () => {
  expect(hint('maxScanLength', ['minscanlength', 'maxscanlength'])).toBe('did you mean "maxscanlength"?');
});

test.each([
  ['runScenario', (signal) => runScenario({}, { signal })],
  ['measureOverhead', (signal) => measureOverhead({ baseline() {}, enforced() {}, signal })],
  ['pace', async (signal) => pace({ run() {} }, { signal })],
  ['FileDevice.scratch', (signal) => FileDevice.scratch({ size: 4096, signal })],
])('%s names a controller that was given for its signal', async (_, call) => {
  await expect(call(new AbortController())).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    field: ['signal'],
  });
});
