//! Drops the rotation keys that save the most bytes for the time that their absence costs.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use slotwise_ckks::ParameterSpec;
use slotwise_ir::schedule::{Op, Schedule};

use crate::cost::{Ring, Target, Work};
use crate::rotations::KeySet;

/// By level, each set of steps that one ciphertext is rotated by, and how often that happens.
struct Needs<'a> {
    spec: &'a ParameterSpec,
    by_level: BTreeMap<u32, BTreeMap<Vec<u32>, usize>>,
}

impl<'a> Needs<'a> {
    fn of(schedule: &Schedule, spec: &'a ParameterSpec) -> Self {
        let mut by_level: BTreeMap<u32, BTreeMap<Vec<u32>, usize>> = BTreeMap::new();
        for instruction in schedule.instructions() {
            let mut by_source: BTreeMap<_, Vec<u32>> = BTreeMap::new();
            match &instruction.op {
                Op::Rotate { source, steps } => drop(by_source.insert(*source, steps.clone())),
                Op::RotateSum { terms } => {
                    for &(source, step) in terms.iter().filter(|term| term.1 != 0) {
                        by_source.entry(source).or_default().push(step);
                    }
                }
                _ => {}
            }
            for steps in by_source.into_values() {
                let level = schedule.value(instruction.result).level;
                *by_level.entry(level).or_default().entry(steps).or_default() += 1;
            }
        }
        Self { spec, by_level }
    }

    /// For each step, the levels that it is needed at.
    fn levels(&self) -> BTreeMap<u32, BTreeSet<u32>> {
        let mut levels: BTreeMap<u32, BTreeSet<u32>> = BTreeMap::new();
        for (&level, sets) in &self.by_level {
            for &step in sets.keys().flatten() {
                levels.entry(step).or_default().insert(level);
            }
        }
        levels
    }

    /// Of all the rotations. None if the keys do not reach one.
    fn nanoseconds(&self, keys: &KeySet) -> Option<f64> {
        let mut total = 0.0;
        for (&level, sets) in &self.by_level {
            let (paths, mut work) = (keys.paths(level), Work::default());
            for (steps, &count) in sets {
                let tree = paths.tree(steps)?;
                let sources = tree.iter().filter(|node| !node.1.is_empty()).count() as f64;
                let (switches, divisions) = ((tree.len() - 1) as f64, sources - 1.0);
                let own = Work { decompositions: sources, switches, divisions, ..Work::default() };
                work += own * count as f64;
            }
            total += Ring::at(self.spec, level as usize).evaluation(&work);
        }
        Some(total)
    }
}

/// The keys that are left of those of `schedule` once `excess` bytes have gone, or once it has become
/// `spare` nanoseconds slower.
pub fn thin(
    schedule: &Schedule,
    spec: &ParameterSpec,
    target: &Target,
    (spare, excess): (f64, u64),
) -> KeySet {
    let needs = Needs::of(schedule, spec);
    let levels = needs.levels();
    let highest = levels.iter().filter_map(|(&step, levels)| Some((step, *levels.last()?)));
    let mut keys = KeySet::new(target.width, target.hops, highest.collect());
    let mut time = needs.nanoseconds(&keys).unwrap_or(0.0);
    let limit = time + spare;
    let bytes = |level: Option<u32>| level.map_or(0, |level| spec.key_bytes(level as usize));
    // A key goes down to the next level that needs it, or else goes altogether.
    let lowered = |keys: &KeySet, time: f64, step: u32| {
        let (mut fewer, level) = (keys.clone(), *keys.levels.get(&step)?);
        let lower = levels[&step].range(..level).next_back().copied();
        fewer.levels.remove(&step);
        fewer.levels.extend(lower.map(|lower| (step, lower)));
        let slower = needs.nanoseconds(&fewer).filter(|&slower| slower <= limit)?;
        let price = (slower - time) / (bytes(Some(level)) - bytes(lower)) as f64;
        Some((price, fewer, slower))
    };
    // A price seldom falls as other keys go, so only the lowest is worked out again.
    let mut prices = Vec::from_iter(levels.keys().map(|&step| (f64::NEG_INFINITY, step)));
    let size = |keys: &KeySet| keys.levels.values().map(|&level| bytes(Some(level))).sum::<u64>();
    let enough = size(&keys).saturating_sub(excess);
    while let Some((_, step)) = prices.pop().filter(|_| size(&keys) > enough) {
        let Some((price, fewer, slower)) = lowered(&keys, time, step) else { continue };
        if prices.last().is_none_or(|next| price <= next.0) {
            (keys, time) = (fewer, slower);
        }
        let place = prices.partition_point(|other| other.0.total_cmp(&price) != Ordering::Less);
        prices.insert(place, (price, step));
    }
    keys
}
