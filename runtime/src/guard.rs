//! Which inputs are refused, and which answers are marked. All of it happens at the client.

use slotwise_ir::extension::Ending;
use slotwise_ir::file::Interface;
use slotwise_ir::guard::{Doubt, Lead, Novelty};

use crate::sample::largest;
use crate::slots::{self, Opened, show};
use crate::{Error, ErrorKind, Logits, Result, Sample};

/// A lead of this many times the largest noise that was seen is no work of the noise.
const NOISE_LEAD: f64 = 3.0;

/// What a circuit says of one input.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// The model's outputs, before a final Softmax or the like.
    pub logits: Logits,
    /// Why they may not be the model's. It never reaches the server.
    pub doubt: Option<Doubt>,
}

impl Answer {
    /// Whether the approximation could have changed the class, or the input is unlike the samples.
    pub fn is_uncertain(&self) -> bool {
        self.doubt.is_some()
    }

    /// The same answer, marked with what is known of its input.
    pub(crate) fn given(self, interface: &Interface, novelty: Novelty) -> Self {
        let Some(guard) = &interface.advice.guard else { return self };
        let leads = leads(&interface.endings(), &self.logits);
        let doubt = guard.doubt(&interface.file.spec, novelty, &self.logits, &leads);
        Self { doubt: doubt.or(self.doubt), ..self }
    }
}

/// Refuses a sample that the circuit was not compiled for.
pub(crate) fn admit(interface: &Interface, sample: &Sample) -> Result<()> {
    let spec = &interface.file.spec;
    slots::admit(interface, sample)?;
    let bounds = interface.advice.guard.iter().flat_map(|guard| &guard.bounds);
    let mut tensors = bounds.zip(sample).zip(&spec.inputs);
    let Some(((bounds, values), input)) = tensors.find(|((it, values), _)| it.excludes(values))
    else {
        return Ok(());
    };
    let outside = values.iter().filter(|x| !(bounds.low..=bounds.high).contains(*x)).count();
    let (low, high) = values.iter().fold((f64::MAX, f64::MIN), |(l, h), &x| (l.min(x), h.max(x)));
    let [low, high, from, to] = [low, high, bounds.low, bounds.high].map(show);
    let subject = match spec.inputs.len() {
        1 => "it".to_owned(),
        _ => format!("its tensor {:?}", input.name),
    };
    let why = format!(
        "{subject} has values from {low} to {high}, and {outside} of {} lie outside {from} to \
         {to}, which this circuit was compiled for",
        values.len()
    );
    Err(Error::new(ErrorKind::Input, why).help(slots::UNLIKE_THE_SAMPLES))
}

/// How far an admitted sample is from those of the calibration.
pub(crate) fn novelty(interface: &Interface, sample: &Sample) -> Novelty {
    let guard = interface.advice.guard.as_ref();
    guard.map(|guard| guard.novelty(&interface.file.spec, sample)).unwrap_or_default()
}

/// The answers to the first `count` samples of a response, marked by what it shows without the
/// inputs. Fails as a whole where it overflowed.
pub(crate) fn unpack(
    interface: &Interface,
    parts: &[Opened],
    count: usize,
) -> Result<Vec<Result<Answer>>> {
    let endings = interface.endings();
    let answer = |(sample, logits): (usize, Result<Logits>)| {
        let logits = logits?;
        let doubt = is_within_noise(interface, &endings, parts, sample, &logits)
            .then_some(Doubt::CloseCall);
        Ok(Answer { logits, doubt })
    };
    let all = slots::unpack(interface, parts, count)?;
    Ok(all.into_iter().enumerate().map(answer).collect())
}

/// Whether the noise, which the imaginary parts show, could have changed a class.
fn is_within_noise(
    interface: &Interface,
    endings: &[Ending],
    parts: &[Opened],
    sample: usize,
    logits: &Logits,
) -> bool {
    let spec = &interface.file.spec;
    let stride = parts[0].real.len() / spec.width as usize;
    let imaginary = |&(part, slot): &(u32, u32)| {
        parts[part as usize].imaginary.get(slot as usize * stride + sample).copied()
    };
    spec.outputs.iter().zip(endings).zip(leads(endings, logits)).any(|((output, ending), lead)| {
        let noise = |(at, place)| Some(imaginary(place)? * ending.units().at(at).1);
        ending.classifies() == Some(true)
            && lead < NOISE_LEAD * largest(output.places.iter().enumerate().filter_map(noise))
    })
}

fn leads(endings: &[Ending], logits: &Logits) -> Vec<f64> {
    let lead = |(ending, logits): (&Ending, &Vec<f64>)| Lead::of(&ending.scores(logits)).size;
    endings.iter().zip(logits).map(lead).collect()
}
