/** A least-recently-used cache, limited by the total weight of its values. */
export class BoundedCache<K, V> {
  private readonly entries = new Map<K, { value: V; weight: number }>();
  private weight = 0;

  constructor(
    private readonly limit: number,
    private readonly weigh: (value: V) => number = () => 1,
    private readonly dispose?: (value: V) => void,
  ) {}

  /** An undefined result of `make` is not cached. */
  get<Made extends V | undefined>(key: K, make: () => Made): V | Made {
    let entry = this.entries.get(key);
    if (entry) {
      this.entries.delete(key);
    } else {
      const value = make();
      if (value === undefined) return value;
      entry = { value, weight: this.weigh(value) };
      this.weight += entry.weight;
      this.evict();
    }
    this.entries.set(key, entry);
    return entry.value;
  }

  private evict(): void {
    for (const [key, { value, weight }] of this.entries) {
      if (this.weight <= this.limit) return;
      this.entries.delete(key);
      this.weight -= weight;
      this.dispose?.(value);
    }
  }
}
