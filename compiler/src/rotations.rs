//! Rotations that have no key of their own, as sums of those that do.

use std::collections::{BTreeMap, VecDeque};

/// The rotation keys that a circuit may use.
#[derive(Clone, Debug)]
pub struct KeySet {
    width: u32,
    /// The most key switches between a ciphertext and any rotation of it.
    most_hops: u32,
    /// The highest level that each step has a key for.
    pub levels: BTreeMap<u32, u32>,
}

/// The shortest ways to each rotation, with the keys of one level.
pub struct Paths {
    most_hops: u32,
    /// By rotation: the key switches that it takes, and the step of the last.
    shortest: Vec<Option<(u32, u32)>>,
}

/// Each rotation that is computed, from the source's 0 on, with the steps that are taken from it.
pub type Tree = Vec<(u32, Vec<u32>)>;

impl KeySet {
    pub fn new(width: u32, most_hops: u32, levels: BTreeMap<u32, u32>) -> Self {
        Self { width, most_hops, levels }
    }

    pub fn has(&self, step: u32, level: u32) -> bool {
        step == 0 || self.levels.get(&step).is_some_and(|&highest| highest >= level)
    }

    pub fn paths(&self, level: u32) -> Paths {
        let steps = Vec::from_iter(self.levels.keys().filter(|&&step| self.has(step, level)));
        let mut shortest = vec![None; self.width as usize];
        shortest[0] = Some((0, 0));
        let (mut queue, mut missing) = (VecDeque::from([(0, 0)]), self.width - 1);
        while let Some((from, hops)) =
            queue.pop_front().filter(|next| next.1 < self.most_hops && missing > 0)
        {
            for &&step in &steps {
                let to = (from + step) % self.width;
                if shortest[to as usize].is_none() {
                    shortest[to as usize] = Some((hops + 1, step));
                    queue.push_back((to, hops + 1));
                    missing -= 1;
                }
            }
        }
        Paths { most_hops: self.most_hops, shortest }
    }
}

impl Paths {
    pub fn width(&self) -> u32 {
        self.shortest.len() as u32
    }

    fn between(&self, from: u32, to: u32) -> Option<(u32, u32)> {
        self.shortest[((to + self.width() - from) % self.width()) as usize]
    }

    /// Reaches each of `wanted` from the nearest rotation so far. None if one is too far.
    pub fn tree(&self, wanted: &[u32]) -> Option<Tree> {
        let mut wanted = Vec::from(wanted);
        wanted.sort_by_key(|&to| (self.between(0, to).map(|path| path.0), to));
        let (mut tree, mut depths): (Tree, _) = (vec![(0, Vec::new())], vec![0]);
        for to in wanted {
            loop {
                let way = |at: usize| {
                    let (hops, step) = self.between(tree[at].0, to)?;
                    (depths[at] + hops <= self.most_hops).then_some((hops, at, step))
                };
                let (hops, at, step) = (0..tree.len()).filter_map(way).min()?;
                if hops == 0 {
                    break;
                }
                // Rotations commute, so the last step of a path may as well be its first.
                tree[at].1.push(step);
                tree.push(((tree[at].0 + step) % self.width(), Vec::new()));
                depths.push(depths[at] + 1);
            }
        }
        Some(tree)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotations_are_reached_from_their_neighbours_within_the_hops() {
        let keys = KeySet::new(16, 3, BTreeMap::from([(1, 2), (4, 1)]));
        let chain = vec![(0, vec![1]), (1, vec![1]), (2, vec![1]), (3, vec![])];
        assert_eq!(keys.paths(2).tree(&[3, 1, 2]), Some(chain));
        assert_eq!(keys.paths(2).tree(&[4]), None, "the key for 4 is of a lower level");
        assert_eq!(keys.paths(1).tree(&[8]), Some(vec![(0, vec![4]), (4, vec![4]), (8, vec![])]));
    }
}
