import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const FOLDER = fileURLToPath(new URL('../sqlite/', import.meta.url));

function loadDatabase() {
  if (!existsSync(join(FOLDER, 'node_modules/better-sqlite3/build/Release/better_sqlite3.node'))) {
    console.error(
      'Installing better-sqlite3 in bench/sqlite, which takes a minute or two if it has to compile.',
    );
    // Node's own headers, where it has them, spare a download.
    const prefix = dirname(dirname(process.execPath));
    const headers = existsSync(join(prefix, 'include/node/node.h')) ? { npm_config_nodedir: prefix } : {};
    const { status } = spawnSync('npm', ['install', '--prefix', FOLDER, '--no-package-lock'], {
      env: { ...process.env, ...headers },
      stdio: ['ignore', 2, 2],
    });
    if (status !== 0) throw new Error('better-sqlite3 could not be installed');
  }
  return createRequire(FOLDER)('better-sqlite3');
}

/** A key-value table with SQLite's quickest settings for this durability. */
export function openSqlite(path, durability, entries) {
  const db = new (loadDatabase())(path);
  const synchronous = durability === 'power' ? 'FULL' : 'OFF';
  for (const pragma of [
    'locking_mode = EXCLUSIVE',
    'journal_mode = WAL',
    `synchronous = ${synchronous}`,
    'mmap_size = 268435456',
    'cache_size = -65536',
  ])
    db.pragma(pragma);
  db.exec('CREATE TABLE kv (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID');
  const put = db.prepare(
    'INSERT INTO kv VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value',
  );
  db.transaction(() => {
    for (const entry of entries) put.run(...entry);
  })();
  // Commits then write over blocks that the log already has, as they do once it has been in use.
  db.pragma('wal_checkpoint(RESTART)');
  return { put, get: db.prepare('SELECT value FROM kv WHERE key = ?').pluck(), close: () => db.close() };
}
