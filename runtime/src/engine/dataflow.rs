//! Runs independent steps side by side, and frees each value at its last use.
//!
//! No worker ever waits. One that finds nothing to start returns to rayon's pool, where it helps
//! with the limbs of the steps that are running.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Arc, Mutex, MutexGuard};

use rayon::Scope;
use slotwise_ir::schedule::ValueId;

use crate::program::{Program, Step};
use crate::{Error, Result, sync};

/// A step starts out of order only while values take less than this times their peak in order.
pub(crate) const HEADROOM: f64 = 1.5;

type Compute<'a, C> = dyn Fn(&Step, &[&C]) -> Result<Vec<C>> + Sync + 'a;

struct Flow<'a, C> {
    program: &'a Program,
    compute: &'a Compute<'a, C>,
    threads: usize,
    state: Mutex<State<C>>,
}

struct State<C> {
    values: Vec<Option<Arc<C>>>,
    /// The reads of each value that are yet to start.
    reads: Vec<u32>,
    /// The operands that each step still waits for, or none once it has run.
    waits: Vec<Option<u32>>,
    ready: BinaryHeap<Reverse<usize>>,
    /// The first step that has not run. It may always start, so the request always advances.
    oldest: usize,
    live_bytes: u64,
    workers: usize,
    failure: Option<Error>,
}

struct Job<C> {
    index: usize,
    operands: Vec<Arc<C>>,
    /// The memory of the operands that nothing reads after it.
    frees: u64,
}

/// Computes every step, and gives the program's outputs.
pub(super) fn run<C: Send + Sync>(program: &Program, compute: &Compute<C>) -> Result<Vec<Arc<C>>> {
    let steps = program.steps.iter();
    let state = State {
        values: vec![None; program.values.len()],
        reads: program.reads.clone(),
        waits: steps.clone().map(|step| Some(step.operands.len() as u32)).collect(),
        ready: steps
            .enumerate()
            .filter(|(_, step)| step.operands.is_empty())
            .map(|it| Reverse(it.0))
            .collect(),
        oldest: 0,
        live_bytes: 0,
        workers: 1,
        failure: None,
    };
    let flow =
        Flow { program, compute, threads: rayon::current_num_threads(), state: Mutex::new(state) };
    rayon::scope(|scope| flow.work(scope));
    let mut state = flow.lock();
    match state.failure.take() {
        Some(error) => Err(error),
        None => Ok(program.outputs.iter().map(|&id| state.value(id)).collect()),
    }
}

impl<C: Send + Sync> Flow<'_, C> {
    fn lock(&self) -> MutexGuard<'_, State<C>> {
        sync::lock(&self.state)
    }

    fn work<'s>(&'s self, scope: &Scope<'s>) {
        let mut state = self.lock();
        while let Some(Job { index, operands, frees }) = state.start(self.program) {
            if state.workers < self.threads && state.next(self.program).is_some() {
                state.workers += 1;
                scope.spawn(|scope| self.work(scope));
            }
            drop(state);
            let results = (self.compute)(
                &self.program.steps[index],
                &Vec::from_iter(operands.iter().map(Arc::as_ref)),
            );
            drop(operands);
            state = self.lock();
            state.live_bytes -= frees;
            match results {
                Ok(results) => state.finish(self.program, index, results),
                Err(error) => drop(state.failure.get_or_insert(error)),
            }
        }
        state.workers -= 1;
    }
}

impl<C> State<C> {
    fn value(&self, id: ValueId) -> Arc<C> {
        self.values[id.0 as usize].clone().expect("a value lives from its step to its last read")
    }

    /// The step to start now, if any may.
    fn next(&self, program: &Program) -> Option<usize> {
        let &Reverse(index) = self.ready.peek().filter(|_| self.failure.is_none())?;
        let after = (self.live_bytes + program.steps[index].bytes) as f64;
        (index == self.oldest || after <= HEADROOM * program.peak_bytes as f64).then_some(index)
    }

    fn start(&mut self, program: &Program) -> Option<Job<C>> {
        let index = self.next(program)?;
        self.ready.pop();
        let step = &program.steps[index];
        self.live_bytes += step.bytes;
        let mut job = Job { index, operands: Vec::with_capacity(step.operands.len()), frees: 0 };
        for &id in &step.operands {
            job.operands.push(self.value(id));
            let at = id.0 as usize;
            self.reads[at] -= 1;
            if self.reads[at] == 0 {
                self.values[at] = None;
                job.frees += program.bytes[at];
            }
        }
        Some(job)
    }

    fn finish(&mut self, program: &Program, index: usize, results: Vec<C>) {
        let step = &program.steps[index];
        for (ValueId(id), result) in step.instruction.results().zip(results) {
            match self.reads[id as usize] {
                0 => self.live_bytes -= program.bytes[id as usize],
                _ => self.values[id as usize] = Some(Arc::new(result)),
            }
        }
        for &reader in &step.readers {
            let waits = &mut self.waits[reader as usize];
            *waits = waits.map(|operands| operands - 1);
            if *waits == Some(0) {
                self.ready.push(Reverse(reader as usize));
            }
        }
        self.waits[index] = None;
        while self.waits.get(self.oldest) == Some(&None) {
            self.oldest += 1;
        }
    }
}
