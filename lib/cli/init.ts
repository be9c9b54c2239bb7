import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { refusal } from '../base/errors.ts';
import { printable } from '../report/format.ts';
import { print, writeNewFile } from './output.ts';
import { STARTER } from './starter.ts';

const SCHEMA = 'scenario.schema.json';

/** A project's own copy is named by a relative path, which holds in every checkout of that project. */
function schemaPathFrom(directory: string): string {
  for (let folder = directory; ; folder = dirname(folder)) {
    const installed = join(folder, 'node_modules/isoplane', SCHEMA);
    if (existsSync(installed)) return relative(directory, installed);
    if (folder === dirname(folder)) return fileURLToPath(new URL(`../../${SCHEMA}`, import.meta.url));
  }
}

/** As it must be typed in a shell. */
function asArgument(file: string): string {
  const path = file.startsWith('-') ? `./${file}` : file;
  return /^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", `'\\''`)}'`;
}

function init(file: string, { json }: { json?: true }): void {
  const schema = schemaPathFrom(resolve(dirname(file)));
  const text = `# yaml-language-server: $schema=${schema}\n${STARTER}`;
  if (file === '-') {
    print(json, { schema, text }, () => [text.trimEnd()]);
    return;
  }
  if (/\.json$/i.test(file)) throw refusal([], `the starter is YAML, so end ${file} in .yaml instead`);
  writeNewFile(file, text, 'name another file, as in: isoplane init other.yaml');
  const next = `isoplane run ${asArgument(file)}`;
  print(json, { file: resolve(file), schema, next }, () =>
    [`Wrote ${file}. Run it with:`, `  ${next}`].map(printable),
  );
}

export function addCommand(program: Command): void {
  program
    .command('init')
    .description('write a commented starter scenario')
    .argument('[file]', 'a YAML file that does not exist yet, or - for stdout', 'scenario.yaml')
    .option('--json', 'print one JSON document')
    .addHelpText('after', '\nExample:\n  isoplane init shop.yaml\n  isoplane run shop.yaml')
    .action(init);
}
