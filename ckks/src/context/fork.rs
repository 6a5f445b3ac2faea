//! Shares short tasks among the threads of rayon's current pool.
//!
//! A task takes about as long as waking a thread does, and one batch follows another at once. So
//! threads wait awake for a while: for the last tasks of their own batch, and for the next batch.

use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rayon::Yield;

/// How long a thread looks for work before it sleeps.
const PATIENCE: Duration = Duration::from_micros(500);
/// The same from the end of the last batch. The end of a request may have to wait this long.
const BETWEEN_BATCHES: Duration = Duration::from_micros(50);

/// The batches under way, in every pool.
static BATCHES: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Whether the thread has something to return to, which looking for work would hold up.
    static IS_AWAITED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work` on each index below `count`.
///
/// The caller takes them from the front and its helpers from the back. From one operation to the
/// next, most limbs then stay with the core that has them in its cache. It is not generic, so that
/// rayon is compiled once.
pub(super) fn in_parallel(count: usize, work: &(dyn Fn(usize) + Sync)) {
    let [claimed, from_back, finished] = &[0; 3].map(AtomicUsize::new);
    let take_tasks = |next: &mut dyn FnMut() -> usize| {
        while claimed.fetch_add(1, Relaxed) < count {
            work(next());
            finished.fetch_add(1, Relaxed);
        }
    };
    let help = |_: &rayon::Scope| {
        awaited(|| take_tasks(&mut || count - 1 - from_back.fetch_add(1, Relaxed)));
        if !IS_AWAITED.get() {
            rayon::spawn(linger);
        }
    };
    BATCHES.fetch_add(1, Relaxed);
    // Helpers that come too late end at once, so the scope ends with the last task.
    rayon::scope(|scope| {
        (1..rayon::current_num_threads().min(count)).for_each(|_| scope.spawn(help));
        awaited(|| {
            let mut front = 0..;
            take_tasks(&mut || front.next().unwrap_or(count));
            work_until(|| finished.load(Relaxed) == count);
        });
    });
    BATCHES.fetch_sub(1, Relaxed);
}

fn awaited(run: impl FnOnce()) {
    let before = IS_AWAITED.replace(true);
    run();
    IS_AWAITED.set(before);
}

fn linger() {
    let mut latest = Instant::now();
    let is_quiet = || {
        if BATCHES.load(Relaxed) > 0 {
            latest = Instant::now();
        }
        latest.elapsed() > BETWEEN_BATCHES
    };
    if !IS_AWAITED.get() {
        awaited(|| work_until(is_quiet));
    }
}

/// Runs the pool's jobs until `is_done`, or until there have been none for a while.
fn work_until(mut is_done: impl FnMut() -> bool) {
    let mut busy = Instant::now();
    while !is_done() && busy.elapsed() < PATIENCE {
        match rayon::yield_now() {
            Some(Yield::Executed) => busy = Instant::now(),
            _ => std::thread::yield_now(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_task_runs_once_in_batches_within_batches() {
        for threads in [1, 2, 5] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            for (outer, inner) in [(1, 1), (2, 9), (7, 3), (40, 25)] {
                let runs = Vec::from_iter((0..outer * inner).map(|_| AtomicUsize::new(0)));
                let task = |index: usize| {
                    // Some outlast the patience of those who wait.
                    if index % 97 == 5 {
                        std::thread::sleep(2 * PATIENCE);
                    }
                    runs[index].fetch_add(1, Relaxed);
                };
                let batch = |first| in_parallel(inner, &|second| task(first * inner + second));
                pool.install(|| in_parallel(outer, &batch));
                assert!(runs.iter().all(|runs| runs.load(Relaxed) == 1));
            }
        }
    }
}
