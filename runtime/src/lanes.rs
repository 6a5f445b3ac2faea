//! Independent requests side by side.

use std::collections::BTreeMap;
use std::sync::{Mutex, mpsc};
use std::thread;

use rayon::ThreadPoolBuilder;

use crate::{Error, ErrorKind, Result, sync};

/// Works on up to `lanes` items at once, and hands the results to `sink` in order, on this thread.
/// The first error stops the work.
///
/// Each lane has its share of the threads to itself. In one pool, a thread that waits within a
/// request would start another, and memory would have no bound.
pub(crate) fn map_in_order<T, R: Send>(
    lanes: usize,
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> Result<R> + Sync,
    mut sink: impl FnMut(R) -> Result<()>,
) -> Result<()> {
    if lanes <= 1 {
        return items.map(work).try_for_each(|result| sink(result?));
    }
    let threads = rayon::current_num_threads();
    let pools = (0..lanes).map(|lane| {
        ThreadPoolBuilder::new().num_threads(((threads + lane) / lanes).max(1)).build()
    });
    let pools: Vec<_> = pools
        .collect::<Result<_, _>>()
        .map_err(|error| Error::new(ErrorKind::Other, format!("cannot start threads: {error}")))?;
    let items = Mutex::new(items.enumerate());
    let next = || sync::lock(&items).next();
    thread::scope(|scope| {
        let (sender, receiver) = mpsc::sync_channel(lanes);
        for pool in &pools {
            let (sender, next, work) = (sender.clone(), &next, &work);
            scope.spawn(move || {
                pool.install(|| {
                    while let Some((index, item)) = next()
                        && sender.send((index, work(item))).is_ok()
                    {}
                });
            });
        }
        drop(sender);
        let (mut early, mut due) = (BTreeMap::new(), 0);
        for (index, result) in receiver {
            early.insert(index, result);
            while let Some(result) = early.remove(&due) {
                sink(result?)?;
                due += 1;
            }
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_an_error_ends_endless_work() {
        let work = |item: u64| match item {
            500 => Err(Error::new(ErrorKind::Other, "stop")),
            _ => {
                (0..item % 7).for_each(|_| thread::yield_now());
                Ok(item)
            }
        };
        let mut seen = Vec::new();
        let sink = |item| {
            seen.push(item);
            Ok(())
        };
        assert_eq!(map_in_order(3, 0.., work, sink).unwrap_err().to_string(), "stop");
        assert!(seen.into_iter().eq(0..500));
    }
}
