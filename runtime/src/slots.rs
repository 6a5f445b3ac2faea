//! From samples to slots and from slots to logits, with the guards on both ways.

use slotwise_ir::client::{ClientSpec, Input, RequestPart};
use slotwise_ir::graph::Tail;

use crate::sample::largest;
use crate::{Error, ErrorKind, Logits, Result, Sample};

pub(crate) const UNLIKE_THE_SAMPLES: &str = "scale the input as in training, or compile with --calibration \
                                  samples that are like it";

/// A decrypted ciphertext.
pub(crate) struct Opened {
    pub real: Vec<f64>,
    /// Empty where there is no noise.
    pub imaginary: Vec<f64>,
    /// Its largest coefficient over the modulus. A wrap or a wrong key brings this near one half.
    pub fill: f64,
}

/// Refuses a sample that the circuit was not compiled for.
pub(crate) fn admit(spec: &ClientSpec, sample: &Sample) -> Result<()> {
    if sample.len() != spec.inputs.len() {
        let (given, taken) = (sample.len(), spec.inputs.len());
        let why = format!("it has {given} tensors, but the model takes {taken}");
        return Err(Error::new(ErrorKind::Input, why));
    }
    spec.inputs.iter().zip(sample).try_for_each(|(input, values)| {
        let subject = || match spec.inputs.len() {
            1 => "it".to_owned(),
            _ => format!("its tensor {:?}", input.name),
        };
        admit_tensor(input, values, |predicate| {
            Error::new(ErrorKind::Input, format!("{} {predicate}", subject()))
        })
    })
}

fn admit_tensor(input: &Input, values: &[f64], refuse: impl Fn(String) -> Error) -> Result<()> {
    let length: usize = input.dims.iter().product();
    if values.len() != length {
        return Err(refuse(format!("has {} values, but the model takes {length}", values.len())));
    }
    if let Some(at) = values.iter().position(|value| !value.is_finite()) {
        return Err(refuse(format!("has the value {} at position {at}", values[at]))
            .help("only finite numbers can be encrypted; fill in or drop missing values"));
    }
    let (low, high) = values.iter().fold(input.range, |(low, high), &x| (low.min(x), high.max(x)));
    let outside = match (low < input.accepted.0, high > input.accepted.1) {
        (false, false) => return Ok(()),
        (true, false) => low,
        (_, true) => high,
    };
    let [outside, from, to] = [outside, input.range.0, input.range.1].map(show);
    Err(refuse(format!(
        "has the value {outside}, but this circuit was compiled for {from} to {to}"
    ))
    .help(format!(
        "scale the input as in training, or compile with --input-range {}:{}",
        show(low),
        show(high)
    )))
}

/// A number to four significant digits.
pub(crate) fn show(value: f64) -> String {
    let short = format!("{value:.3e}");
    match short.parse::<f64>() {
        Ok(rounded) if rounded == 0.0 || (1e-4..1e9).contains(&rounded.abs()) => {
            rounded.to_string()
        }
        _ => short,
    }
}

/// The slots of one ciphertext for admitted samples, `stride` apart.
///
/// Spare places hold copies: zeros could lie outside the compiled range, and ruin the whole batch.
pub(crate) fn pack(part: &RequestPart, samples: &[Sample], stride: usize) -> Vec<f64> {
    let period = samples.len().next_power_of_two();
    let mut slots = vec![0.0; part.slots.len() * stride];
    for (places, index) in slots.chunks_mut(stride).zip(&part.slots) {
        let Some(index) = *index else { continue };
        for (place, slot) in places.iter_mut().enumerate() {
            *slot = samples[place % period % samples.len()][part.input as usize][index as usize];
        }
    }
    slots
}

/// The logits of the first `count` samples of a response. Fails as a whole where it overflowed.
pub(crate) fn unpack(
    spec: &ClientSpec,
    parts: &[Opened],
    count: usize,
) -> Result<Vec<Result<Logits>>> {
    let fill = largest(parts.iter().map(|part| part.fill));
    if fill.is_nan() || fill > spec.promise.fill_limit {
        return Err(overflow(count));
    }
    Ok((0..count).map(|sample| answer(spec, parts, sample)).collect())
}

/// The error of a batch of `count` whose values outgrew the modulus.
pub(crate) fn overflow(count: usize) -> Error {
    let whose = if count == 1 { "its values" } else { "the values of an input in its batch" };
    let why = format!(
        "the answer overflowed: inside the network, {whose} grew far beyond those that the \
         circuit was compiled for"
    );
    Error::new(ErrorKind::Answer, why).help(UNLIKE_THE_SAMPLES)
}

/// The error of a response that fills the modulus, if a wrong key could be why. That makes the
/// imaginary parts as large as the real ones, which an overflow does only if its noise overflows too.
pub(crate) fn wrong_key(parts: &[Opened]) -> Option<Error> {
    let size = |values: &[f64]| largest(values.iter().copied());
    parts.iter().all(|part| 4.0 * size(&part.imaginary) > size(&part.real)).then(|| {
        let why = "the answer decrypts to noise: it was computed under a wrong key, or it overflowed by far";
        Error::new(ErrorKind::Answer, why).help("use keys that were made together, and inputs like the samples")
    })
}

fn answer(spec: &ClientSpec, parts: &[Opened], sample: usize) -> Result<Logits> {
    let stride = parts[0].real.len() / spec.width as usize;
    let read = |plane: fn(&Opened) -> &[f64]| -> Logits {
        let at = |&(part, slot): &(u32, u32)| {
            plane(&parts[part as usize])
                .get(slot as usize * stride + sample)
                .copied()
                .unwrap_or(0.0)
        };
        spec.outputs.iter().map(|output| output.places.iter().map(at).collect()).collect()
    };
    let (logits, imaginary) = (read(|part| &part.real), read(|part| &part.imaginary));
    let (own, limit) = (largest(logits.iter().flatten().copied()), spec.promise.logit_limit);
    if own.is_nan() || own > limit {
        let (own, limit) = (show(own), show(limit));
        let why = format!(
            "the answer overflowed: a logit is {own}, and the circuit has room for {limit}"
        );
        return Err(Error::new(ErrorKind::Answer, why).help(UNLIKE_THE_SAMPLES));
    }
    // The imaginary parts hold nothing but noise, of the same size as that in the logits.
    let (noise, allowed) = (largest(imaginary.into_iter().flatten()), tolerance(spec, own));
    if noise.is_nan() || noise > allowed {
        let (noise, allowed, bits) = (show(noise), show(allowed), spec.promise.precision);
        let why = format!(
            "the answer is too noisy: its error is about {noise}, and {bits} bits of precision \
             allow {allowed}"
        );
        return Err(Error::new(ErrorKind::Answer, why).help(UNLIKE_THE_SAMPLES));
    }
    Ok(logits)
}

/// The logit that the precision is a share of, given the largest that was seen.
pub(crate) fn yardstick(spec: &ClientSpec, seen: f64) -> f64 {
    // Without samples, a logit near zero says nothing of the model's scale. That of probabilities is 1.
    let is_probability = |step: &Tail| {
        matches!(step, Tail::Softmax { .. } | Tail::LogSoftmax { .. } | Tail::Sigmoid)
    };
    let probabilities = spec.outputs.iter().all(|output| output.tail.iter().any(is_probability));
    seen.max(spec.promise.largest_logit.unwrap_or(f64::from(probabilities)))
}

/// The largest error that keeps the promise.
pub(crate) fn tolerance(spec: &ClientSpec, seen: f64) -> f64 {
    yardstick(spec, seen) * (-f64::from(spec.promise.precision)).exp2()
}
