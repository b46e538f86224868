/**
 * What one of our own sinks, sources or stores can do beyond its public interface. Each kind has one typed record:
 * `sinkCapabilities`, `sourceCapabilities` and `storeCapabilities`.
 */
export interface Capabilities<Holder, Record> {
  /** Attaches the record to a sink, source or store, and returns that holder. */
  declare<T extends Holder>(holder: T, record: Record): T;
  /** Empty for a holder that has declared nothing, such as a user's own. */
  of(holder: Holder): Partial<Record>;
}

/**
 * Defines a kind of record. A copy of a holder, such as `{ ...store, commit }`, keeps only the fields in `copied`. The
 * others are shortcuts, which would bypass whatever the copy has replaced.
 */
export function defineCapabilities<Holder extends object, Record extends object>(
  ...copied: (keyof Record)[]
): Capabilities<Holder, Record> {
  const key = Symbol("capabilities");
  type Declared = { [key]?: { holder: Holder; record: Record; ofCopies: Partial<Record> } };
  return {
    declare(holder, record) {
      const ofCopies: Partial<Record> = {};
      for (const name of copied) ofCopies[name] = record[name];
      (holder as Declared)[key] = { holder, record, ofCopies };
      return holder;
    },
    of(holder) {
      const declared = (holder as Declared)[key];
      return (declared?.holder === holder ? declared.record : declared?.ofCopies) ?? {};
    },
  };
}
