// Brings a checkout up to date: dependencies, the addon, dist/, then the scenario's JSON Schema. Steps that
// are current are skipped. With --prebuild it also copies the addon to where a packed tarball carries it.
import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const ADDON = 'build/Release/isoplane.node';
const SCHEMA = 'scenario.schema.json';

/** @param {string} what @param {string} command @param {string[]} args */
function step(what, command, args) {
  console.error(`isoplane: ${what}`);
  // Output goes to stderr, because `npm pack --json` shares this stdout.
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  console.error(`isoplane: ${what} failed${error ? `: ${error.message}` : ''}`);
  process.exit(1);
}

/** @param {string} path @returns {number} */
function newestMs(path) {
  const stat = statSync(path);
  if (!stat.isDirectory()) return stat.mtimeMs;
  return Math.max(stat.mtimeMs, ...readdirSync(path).map((name) => newestMs(join(path, name))));
}

/** @param {string} output @param {string[]} inputs @returns {boolean} */
function isStale(output, inputs) {
  return !existsSync(output) || inputs.some((input) => newestMs(input) > statSync(output).mtimeMs);
}

if (!existsSync('node_modules/.bin/tsc')) {
  step('installing dependencies', 'npm', ['ci', '--include=dev', '--ignore-scripts', '--no-dry-run']);
}

if (isStale(ADDON, ['native', 'binding.gyp'])) {
  // Node's own headers, where it has them, spare a download.
  const prefix = dirname(dirname(process.execPath));
  const headers = existsSync(join(prefix, 'include/node/node_api.h')) ? [`--nodedir=${prefix}`] : [];
  const args = ['rebuild', '--jobs=max', '--loglevel=silent', ...headers];
  step('building the addon', 'node_modules/.bin/node-gyp', args);
}

if (isStale('dist/index.js', ['lib', 'tsconfig.json'])) {
  rmSync('dist', { recursive: true, force: true });
  step('compiling TypeScript', 'node_modules/.bin/tsc', ['--noEmitOnError']);
}

if (isStale(SCHEMA, ['dist/index.js'])) {
  const { scenarioSchema } = await import('../dist/emulate/schema/scenario.js');
  writeFileSync(SCHEMA, `${JSON.stringify(scenarioSchema())}\n`);
}

if (process.argv.includes('--prebuild')) {
  const folder = `prebuilds/${process.platform}-${process.arch}`;
  const isMusl = process.platform === 'linux' && !process.report.getReport().header.glibcVersionRuntime;
  mkdirSync(folder, { recursive: true });
  copyFileSync(ADDON, `${folder}/isoplane.napi.${isMusl ? 'musl' : 'glibc'}.node`);
}
