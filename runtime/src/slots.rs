//! From samples to slots and from slots to logits, with the guards on both ways.

use slotwise_ir::client::{Input, RequestPart};
use slotwise_ir::extension::{Columns, Ending};
use slotwise_ir::file::Interface;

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
pub(crate) fn admit(interface: &Interface, sample: &Sample) -> Result<()> {
    let spec = &interface.file.spec;
    if sample.len() != spec.inputs.len() {
        let (given, taken) = (sample.len(), spec.inputs.len());
        let why = format!("it has {given} tensors, but the model takes {taken}");
        return Err(Error::new(ErrorKind::Input, why));
    }
    spec.inputs.iter().zip(sample).enumerate().try_for_each(|(index, (input, values))| {
        let subject = || match spec.inputs.len() {
            1 => "it".to_owned(),
            _ => format!("its tensor {:?}", input.name),
        };
        let columns =
            interface.advice.columns_of(index).map(|it| (it, &interface.advice.columns[..]));
        admit_tensor(input, columns, values, |predicate| {
            Error::new(ErrorKind::Input, format!("{} {predicate}", subject()))
        })
    })
}

/// A table comes with its `columns`, and with the names of its values if they have any.
fn admit_tensor(
    input: &Input,
    columns: Option<(&Columns, &[String])>,
    values: &[f64],
    refuse: impl Fn(String) -> Error,
) -> Result<()> {
    let length: usize = input.dims.iter().product();
    if values.len() != length {
        return Err(refuse(format!("has {} values, but the model takes {length}", values.len())));
    }
    if let Some(at) = values.iter().position(|value| !value.is_finite()) {
        return Err(refuse(format!("has the value {} at position {at}", values[at]))
            .help("only finite numbers can be encrypted; fill in or drop missing values"));
    }
    let (low, high) = values.iter().fold(input.range, |(low, high), &x| (low.min(x), high.max(x)));
    let help = || {
        format!(
            "scale the input as in training, or compile with --input-range {}:{}",
            show(low),
            show(high)
        )
    };
    let outside = |value: f64, place: &str, (low, high): (f64, f64)| {
        let [shown, from, to] = [value, low, high].map(show);
        let why = format!(
            "has the value {shown}, but this circuit was compiled for {from} to {to}{place}"
        );
        refuse(why).number("value", value).number("low", low).number("high", high)
    };
    let Some((columns, names)) = columns else {
        let value = match (low < input.accepted.0, high > input.accepted.1) {
            (false, false) => return Ok(()),
            (true, false) => low,
            (_, true) => high,
        };
        return Err(outside(value, "", input.range).help(help()));
    };
    values.iter().enumerate().try_for_each(|(index, &value)| {
        let (column, range) = (columns.of(index), columns.ranges[columns.of(index)]);
        if (range.least..=range.most).contains(&value) {
            return Ok(());
        }
        let place = match (names.get(index), columns.ranges.len()) {
            (Some(name), _) => format!(" in column {name:?}"),
            (None, 1) => String::new(),
            _ => format!(" in column {column} (the first is 0)"),
        };
        let error = outside(value, &place, (range.low, range.high)).number("column", column as f64);
        Err(error
            .help(help() + " for all columns, or with --calibration samples that reach as far"))
    })
}

/// Admitted samples in the units that the circuit takes.
pub(crate) fn in_circuit_units(interface: &Interface, batch: &[Sample]) -> Vec<Sample> {
    batch.iter().map(|sample| interface.protocol.to_circuit(sample)).collect()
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

/// The slots of one ciphertext for samples in the circuit's units, `stride` apart.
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
    interface: &Interface,
    parts: &[Opened],
    count: usize,
) -> Result<Vec<Result<Logits>>> {
    let fill = largest(parts.iter().map(|part| part.fill));
    if fill.is_nan() || fill > interface.file.spec.promise.fill_limit {
        return Err(overflow(count));
    }
    Ok((0..count).map(|sample| answer(interface, parts, sample)).collect())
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

/// The limits hold in the circuit's units, and the logits come back in the model's.
fn answer(interface: &Interface, parts: &[Opened], sample: usize) -> Result<Logits> {
    let spec = &interface.file.spec;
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
    let (noise, allowed) = (largest(imaginary.into_iter().flatten()), tolerance(interface, own));
    if noise.is_nan() || noise > allowed {
        let (noise, allowed, bits) = (show(noise), show(allowed), spec.promise.precision);
        let why = format!(
            "the answer is too noisy: its error is about {noise}, and {bits} bits of precision \
             allow {allowed}"
        );
        return Err(Error::new(ErrorKind::Answer, why).help(UNLIKE_THE_SAMPLES));
    }
    Ok(interface.protocol.to_logits(&logits))
}

/// The logit that the precision is a share of, given the largest that was seen.
pub(crate) fn yardstick(interface: &Interface, seen: f64) -> f64 {
    // Without samples, a logit near zero says nothing of the model's scale. That of probabilities is 1.
    let probabilities = || f64::from(interface.endings().iter().all(Ending::has_probabilities));
    seen.max(interface.file.spec.promise.largest_logit.unwrap_or_else(probabilities))
}

/// The largest error that keeps the promise.
pub(crate) fn tolerance(interface: &Interface, seen: f64) -> f64 {
    yardstick(interface, seen) * (-f64::from(interface.file.spec.promise.precision)).exp2()
}
