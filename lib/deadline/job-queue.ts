import { doubled } from '../base/arrays.ts';

/**
 * A min-heap whose keys lie in one flat array, so that a million jobs cost few cache misses. Nothing can be
 * taken from its middle: the caller passes over entries that no longer hold. Ties go to the lower `order`.
 */
export class JobQueue<Item extends { readonly order: number }> {
  private keys = new Float64Array(16);
  private readonly items: Item[] = [];

  get size(): number {
    return this.items.length;
  }

  /** Infinite if it is empty. */
  get firstKey(): number {
    return this.items.length > 0 ? this.keys[0] : Number.POSITIVE_INFINITY;
  }

  get first(): Item | undefined {
    return this.items.length > 0 ? this.items[0] : undefined;
  }

  push(item: Item, key: number): void {
    const { items } = this;
    if (items.length === this.keys.length) this.keys = doubled(this.keys);
    this.raise(items.push(item) - 1, item, key);
  }

  /** It must not be empty. */
  pop(): Item {
    const { items, keys } = this;
    const [first] = items;
    const last = items.pop() as Item;
    const count = items.length;
    if (count === 0) return first;
    // The gap sinks to the bottom, where the last entry most likely belongs. Each node has four children.
    let gap = 0;
    for (let child = 1; child < count; child = 4 * gap + 1) {
      let least = child;
      for (let other = child + 1; other < Math.min(child + 4, count); other++) {
        if (
          keys[other] < keys[least] ||
          (keys[other] === keys[least] && items[other].order < items[least].order)
        )
          least = other;
      }
      keys[gap] = keys[least];
      items[gap] = items[least];
      gap = least;
    }
    this.raise(gap, last, keys[count]);
    return first;
  }

  private raise(from: number, item: Item, key: number): void {
    const { items, keys } = this;
    let at = from;
    for (let parent = (at - 1) >> 2; at > 0; parent = (at - 1) >> 2) {
      if (keys[parent] < key || (keys[parent] === key && items[parent].order <= item.order)) break;
      keys[at] = keys[parent];
      items[at] = items[parent];
      at = parent;
    }
    keys[at] = key;
    items[at] = item;
  }
}
