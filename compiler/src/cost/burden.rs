//! What large keys and a large server count for, beside time.

/// About the most that a phone or a browser makes and uploads.
pub const KEY_BYTES: f64 = 285e6;
/// What leaves room on a server of 4 GB.
const MEMORY_BYTES: f64 = 2.3e9;

/// Up to its bound, a size adds this share of the time at most.
const WITHIN: f64 = 0.1;
/// Each further multiple of its bound adds this many times the time.
const KEYS_BEYOND: f64 = 8.0;
const MEMORY_BEYOND: f64 = 1.0;

/// The factor on the time of a circuit whose keys and memory have these sizes in bytes.
pub fn burden(keys: f64, memory: f64) -> f64 {
    let of = |share: f64, beyond: f64| WITHIN * share + beyond * (share - 1.0).max(0.0);
    1.0 + of(keys / KEY_BYTES, KEYS_BEYOND) + of(memory / MEMORY_BYTES, MEMORY_BEYOND)
}
