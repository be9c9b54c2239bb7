/** A seeded generator of uniform numbers in [0, 1): a Weyl sequence through a 32-bit integer hash. */
export function seededRandom(seed: number): () => number {
  let state = seed | 0;
  const next = (): number => {
    state = (state + 0x9e3779b9) | 0;
    let bits = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32;
  };
  // Nearby seeds would otherwise start at nearby places in the one sequence.
  state = (next() * 2 ** 32) | 0;
  return next;
}

/** 32 bits, signed. */
export function hashText(text: string, start: number): number {
  let hash = start;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash;
}

/** A seed of its own for each named part, so that adding one part leaves the others' numbers alone. */
export function seedFor(seed: number, name: string): number {
  return hashText(name, Math.floor(seededRandom(seed)() * 2 ** 32)) >>> 0;
}

/** With a mean of 0 and a deviation of 1, by the Box–Muller method. */
export function normalFrom(random: () => number): number {
  return Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
}
