//! Any number of inputs as requests of one batch each. An input that fails takes no other with it.

use slotwise_ir::client::ClientSpec;
use slotwise_ir::file::Interface;

use crate::guard::{Answer, admit, novelty};
use crate::lanes::map_in_order;
use crate::{Error, ErrorKind, Result, Sample, Samples};

/// The answer to each sample of a request. An error of [`ErrorKind::Answer`] spoils them all.
pub(crate) type Answers = Result<Vec<Result<Answer>>>;

/// A sample that can be encrypted.
pub(crate) fn admitted(
    interface: &Interface,
    samples: &dyn Samples,
    index: usize,
) -> Result<Sample> {
    let sample = samples.sample(index).map_err(|why| Error::new(ErrorKind::Input, why))?;
    admit(interface, &sample).map(|()| sample)
}

/// The number of requests that `samples` take.
pub(crate) fn requests(spec: &ClientSpec, samples: &dyn Samples) -> usize {
    samples.count().div_ceil(spec.batch as usize)
}

/// Hands `sink` each sample's answer in order, with what `note` made of it if it could be read.
pub(crate) fn answer_all<T: Send>(
    interface: &Interface,
    samples: &dyn Samples,
    lanes: usize,
    request: impl Fn(&[Sample]) -> Answers + Sync,
    note: impl Fn(&Sample) -> T + Sync,
    mut sink: impl FnMut(usize, Result<Answer>, Option<T>) -> Result<()>,
) -> Result<()> {
    let spec = &interface.file.spec;
    let work = |start: usize| {
        let (mut batch, mut rows) = (Vec::new(), Vec::new());
        for index in start..samples.count().min(start + spec.batch as usize) {
            let sample = samples.sample(index).map_err(|why| Error::new(ErrorKind::Input, why));
            let noted = sample.as_ref().ok().filter(|sample| fits(spec, sample)).map(&note);
            let refusal =
                sample.and_then(|sample| admit(interface, &sample).map(|()| batch.push(sample)));
            rows.push((index, refusal.err(), noted));
        }
        let answers = if batch.is_empty() { Ok(Vec::new()) } else { request(&batch) };
        // The input is at hand here, so even a circuit without sealed notes marks in full.
        let mut answers = (spread(answers, batch.len())?.into_iter().zip(&batch))
            .map(|(answer, sample)| Ok(answer?.given(interface, novelty(interface, sample))));
        let row = |(index, refusal, noted): (usize, Option<Error>, _)| {
            Some((index, refusal.map(Err).or_else(|| answers.next())?, noted))
        };
        Ok(Vec::from_iter(rows.into_iter().filter_map(row)))
    };
    let (starts, lanes) =
        ((0..samples.count()).step_by(spec.batch as usize), lanes.min(requests(spec, samples)));
    map_in_order(lanes, starts, work, |rows| {
        rows.into_iter().try_for_each(|(index, answer, noted)| sink(index, answer, noted))
    })
}

fn fits(spec: &ClientSpec, sample: &Sample) -> bool {
    sample
        .iter()
        .map(Vec::len)
        .eq(spec.inputs.iter().map(|input| input.dims.iter().product::<usize>()))
}

/// Gives the failure of a whole request to each of its `count` samples.
pub(crate) fn spread(answers: Answers, count: usize) -> Answers {
    match answers {
        Err(error) if error.kind() == ErrorKind::Answer => Ok(vec![Err(error); count]),
        other => other,
    }
}

/// One input that overflows spoils its whole batch. This runs the halves apart to find it, with
/// enough further requests for a few such inputs.
pub(crate) fn isolate(batch: &[Sample], request: &dyn Fn(&[Sample]) -> Answers) -> Answers {
    fn halve(
        batch: &[Sample],
        request: &dyn Fn(&[Sample]) -> Answers,
        splits: &mut u32,
    ) -> Answers {
        match request(batch) {
            Err(error) if error.kind() == ErrorKind::Answer && batch.len() > 1 && *splits > 0 => {
                *splits -= 1;
                let (left, right) = batch.split_at(batch.len() / 2);
                Ok([halve(left, request, splits)?, halve(right, request, splits)?].concat())
            }
            answers => spread(answers, batch.len()),
        }
    }
    halve(batch, request, &mut (4 * batch.len().next_power_of_two().ilog2()))
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn the_inputs_that_spoil_a_batch_are_found_in_few_requests() {
        let batch: Vec<Sample> = (0..1000).map(|index| vec![vec![f64::from(index)]]).collect();
        let run = |is_bad: fn(f64) -> bool| {
            let requests = Cell::new(0);
            let answers = isolate(&batch, &|batch| {
                requests.set(requests.get() + 1);
                if batch.iter().any(|sample| is_bad(sample[0][0])) {
                    return Err(Error::new(ErrorKind::Answer, "overflow"));
                }
                Ok(batch
                    .iter()
                    .map(|sample| Ok(Answer { logits: sample.clone(), doubt: None }))
                    .collect())
            });
            assert!(requests.get() <= 81);
            answers.unwrap()
        };
        for (answer, sample) in run(|x| x == 17.0 || x == 900.0).into_iter().zip(&batch) {
            assert_eq!(
                answer.ok().map(|answer| answer.logits).as_ref(),
                Some(sample).filter(|it| ![17.0, 900.0].contains(&it[0][0]))
            );
        }
        assert_eq!(run(|_| true).iter().filter(|answer| answer.is_err()).count(), 1000);
    }
}
