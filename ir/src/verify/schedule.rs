//! The invariants of instructions.

use rustc_hash::FxHashMap;
use slotwise_ckks::{BootstrapShape, BootstrapSpec};

use super::{is_scale, same_scale};
use crate::circuit::Circuit;
use crate::extension::Operations;
use crate::schedule::{Form, Instruction, Op, Term, Value, ValueId};
use crate::weights::Weight;

struct Verifier<'a> {
    circuit: &'a Circuit,
    operations: &'a Operations,
    /// The level of each rotation key, by its step in the ring.
    rotation_keys: FxHashMap<u32, u32>,
    unread_inputs: Vec<bool>,
    defined: usize,
}

pub(super) fn verify(circuit: &Circuit, operations: &Operations) -> Result<(), String> {
    let Circuit { client, schedule, layouts, .. } = circuit;
    for (index, value) in schedule.values.iter().enumerate() {
        require!(
            value.level as usize <= client.parameters.max_level()
                && is_scale(value.scale)
                && (value.form != Form::Extended || !client.parameters.special.is_empty()),
            "v{index} has an impossible type: {value:?}"
        );
    }
    let stages = schedule.stages.len();
    require!(layouts.len() == stages, "there are {} layouts for {stages} stages", layouts.len());
    let is_periodic = |it: &&Instruction| {
        client.has_periodic_bootstraps() && matches!(it.op, Op::Bootstrap { .. })
    };
    let periodic = schedule.instructions().filter(is_periodic);
    let mut verifier = Verifier {
        circuit,
        operations,
        rotation_keys: client.keys.rotations.iter().copied().collect(),
        unread_inputs: vec![true; client.request.len()],
        defined: 0,
    };
    for (stage, layout) in schedule.stages.iter().zip(layouts) {
        for instruction in &stage.instructions {
            verifier.instruction(instruction).map_err(|why| {
                format!("in layer {:?}, at {}: {why}", stage.name, instruction.result)
            })?;
        }
        require!(
            stage.results.len() == layout.parts()
                && stage.results.iter().all(|&id| verifier.operand(id).is_ok()),
            "the results of layer {:?} do not fill its layout",
            stage.name
        );
    }
    require!(verifier.defined == schedule.values.len(), "v{} is never defined", verifier.defined);
    require!(
        operations.series_results().eq(periodic.flat_map(Instruction::results)),
        "the series are not those of the periodic bootstraps"
    );
    require!(
        schedule.outputs.len() == client.response.len(),
        "the schedule has {} outputs, and the response {} ciphertexts",
        schedule.outputs.len(),
        client.response.len()
    );
    for (&id, part) in schedule.outputs.iter().zip(&client.response) {
        let value = verifier.operand(id)?;
        require!(
            value.form == Form::Normal
                && value.level >= part.level
                && same_scale(value.scale, part.scale),
            "the output {id} is {value:?}, but the client expects {part:?}"
        );
    }
    Ok(())
}

impl Verifier<'_> {
    fn operand(&self, id: ValueId) -> Result<Value, String> {
        require!((id.0 as usize) < self.defined, "{id} is read before it is defined");
        Ok(self.circuit.schedule.value(id))
    }

    fn instruction(&mut self, Instruction { result, op }: &Instruction) -> Result<(), String> {
        require!(result.0 as usize == self.defined, "the next value is v{}", self.defined);
        let values = &self.circuit.schedule.values;
        let results = values.get(self.defined..self.defined + op.results()).unwrap_or_default();
        let first = *results.first().ok_or("it has no result, or one without a type")?;
        require!(
            results.iter().all(|value| (value.level, value.form) == (first.level, first.form)),
            "its results differ in level or form"
        );
        let operands: Vec<Value> =
            op.operands().into_iter().map(|id| self.operand(id)).collect::<Result<_, _>>()?;
        let needed = match op {
            Op::Bootstrap { log_slots, .. } => {
                self.bootstrap(first.level, *log_slots)?.input_level() as u32
            }
            Op::Reduce { drop, .. } => first.level.saturating_add(*drop),
            _ => first.level,
        };
        require!(
            operands.iter().all(|operand| operand.level >= needed),
            "an operand is below level {needed}"
        );
        let form = result_form(op, &operands).ok_or("it cannot take operands of these forms")?;
        require!(first.form == form, "its result is {:?}, but should be {form:?}", first.form);
        self.operation(op, &operands, results)?;
        self.defined += results.len();
        Ok(())
    }

    /// Checks what is particular to each operation: scales, keys and weights.
    fn operation(&mut self, op: &Op, operands: &[Value], results: &[Value]) -> Result<(), String> {
        let client = &self.circuit.client;
        let level = results[0].level as usize;
        let has_scale = |value: &Value, scale: f64| {
            let bits = (value.scale.log2(), scale.log2());
            require!(same_scale(value.scale, scale), "a scale of 2^{} meets 2^{}", bits.0, bits.1);
            Ok(())
        };
        let keeps_scale = || {
            operands.iter().chain(results).try_for_each(|value| has_scale(value, results[0].scale))
        };
        match op {
            Op::Input { index } => {
                let unread =
                    self.unread_inputs.get_mut(*index as usize).is_some_and(std::mem::take);
                require!(
                    unread,
                    "ciphertext {index} of the request is missing, or was read before"
                );
                let part = &client.request[*index as usize];
                require!(part.level as usize >= level, "the request is below level {level}");
                has_scale(&results[0], part.scale)
            }
            Op::Rotate { steps, .. } => {
                steps.iter().try_for_each(|&step| self.rotation(step, level))?;
                keeps_scale()
            }
            Op::RotateSum { terms } => {
                let mut rotated = terms.iter().filter(|term| term.1 != 0);
                rotated.try_for_each(|term| self.rotation(term.1, level))?;
                keeps_scale()
            }
            Op::Dots { rows, .. } => rows.iter().zip(results).try_for_each(|(row, result)| {
                row.iter().try_for_each(|term| self.term(term, operands, result))
            }),
            Op::Mul { .. } => has_scale(&results[0], operands[0].scale * operands[1].scale),
            Op::Relinearize { .. } => {
                let has_key = client.keys.relinearize >= Some(level as u32);
                require!(has_key, "there is no relinearisation key at level {level}");
                keeps_scale()
            }
            Op::Reduce { drop, .. } => {
                require!(*drop <= 2, "it drops {drop} primes, and 2 is the most");
                let primes = &client.parameters.primes[level + 1..][..*drop as usize];
                let divisor: f64 = primes.iter().map(|&prime| prime as f64).product();
                has_scale(&results[0], operands[0].scale / divisor)
            }
            Op::Add { .. } => keeps_scale(),
            Op::AddPlain { weight, .. } => self.weight(weight).and_then(|()| keeps_scale()),
            Op::Bootstrap { log_slots, .. } => {
                let bootstrap = self.bootstrap(results[0].level, *log_slots)?;
                if bootstrap.is_periodic() {
                    self.series(results.len(), bootstrap.degree())?;
                    return operands
                        .iter()
                        .try_for_each(|source| has_scale(source, bootstrap.input_magnitude()));
                }
                let mut pairs = operands.iter().zip(results);
                pairs.try_for_each(|(source, result)| {
                    has_scale(result, source.scale * bootstrap.gain())
                })
            }
        }
    }

    /// Checks the series of the next `count` values.
    fn series(&self, count: usize, most_degree: usize) -> Result<(), String> {
        let mut first_degree = None;
        for id in (self.defined..self.defined + count).map(|id| ValueId(id as u32)) {
            let series = self.operations.series(id).ok_or_else(|| format!("{id} has no series"))?;
            let (length, degree) = (series.weights().len(), series.degree());
            require!(
                length % 2 == 1 && (1..=most_degree).contains(&degree),
                "the series of {id} has {length} coefficients, but needs an odd number from 3 to {}",
                2 * most_degree + 1
            );
            require!(*first_degree.get_or_insert(degree) == degree, "its series differ in degree");
            series.weights().try_for_each(|weight| self.weight(&weight))?;
        }
        Ok(())
    }

    fn rotation(&self, step: u32, level: usize) -> Result<(), String> {
        let client = &self.circuit.client;
        require!(step > 0 && step < client.width, "it rotates {} slots by {step}", client.width);
        let key = self.rotation_keys.get(&(step * client.stride()));
        require!(
            key >= Some(&(level as u32)),
            "there is no key for a rotation by {step} at level {level}"
        );
        Ok(())
    }

    /// The parameters of a bootstrap that the keys allow.
    fn bootstrap(&self, level: u32, log_slots: u32) -> Result<&BootstrapSpec, String> {
        let (client, shape) = (&self.circuit.client, BootstrapShape { log_slots, level });
        require!(
            client.keys.bootstraps.contains(&shape),
            "there is no key for a bootstrap of 2^{log_slots} slots to level {level}"
        );
        let bootstrap = shape.validate(&client.parameters).map_err(|error| error.to_string())?;
        require!(
            log_slots >= client.stride().ilog2(),
            "a bootstrap of 2^{log_slots} slots mixes the batch"
        );
        Ok(bootstrap)
    }

    fn term(&self, term: &Term, operands: &[Value], result: &Value) -> Result<(), String> {
        let input = operands.get(term.input as usize).ok_or("a product has no such input")?;
        require!(is_scale(result.scale / input.scale), "a weight has an impossible scale");
        self.weight(&term.weight)
    }

    fn weight(&self, weight: &Weight) -> Result<(), String> {
        let (weights, width) = (&self.circuit.weights, self.circuit.client.width);
        let valid = match *weight {
            Weight::Scalar(value) => value.is_finite(),
            Weight::Diagonal { transform, diagonal, shift } => {
                weights.transforms.get(transform as usize).is_some_and(|transform| {
                    (diagonal.input as usize) < transform.input.parts()
                        && (diagonal.output as usize) < transform.output.parts()
                        && diagonal.offset.max(shift) < width
                })
            }
            Weight::Constant { constant, part } => (weights.constants.get(constant as usize))
                .is_some_and(|constant| (part as usize) < constant.layout.parts()),
        };
        require!(valid, "its weight {weight:?} does not exist, or is not finite");
        Ok(())
    }
}

/// The form that an operation gives, if it takes these operands.
fn result_form(op: &Op, operands: &[Value]) -> Option<Form> {
    let count = |form| operands.iter().filter(|operand| operand.form == form).count();
    let (normal, extended) = (count(Form::Normal), count(Form::Extended));
    let (quadratic, linear) = (count(Form::Quadratic), normal + extended);
    let widest = match (extended, quadratic) {
        (0, 0) => Some(Form::Normal),
        (_, 0) => Some(Form::Extended),
        (0, _) => Some(Form::Quadratic),
        _ => None,
    };
    match op {
        Op::Input { .. } => Some(Form::Normal),
        Op::Rotate { .. } | Op::RotateSum { .. } => {
            (linear > 0 && quadratic == 0).then_some(Form::Extended)
        }
        Op::Dots { .. } => widest.filter(|_| (linear == 0) != (quadratic == 0)),
        Op::Mul { .. } => (normal == 2).then_some(Form::Quadratic),
        Op::Relinearize { .. } => (quadratic == 1).then_some(Form::Extended),
        Op::Reduce { .. } => (linear == 1).then_some(Form::Normal),
        Op::Add { .. } | Op::AddPlain { .. } => widest,
        Op::Bootstrap { .. } => (normal == operands.len() && normal <= 2).then_some(Form::Normal),
    }
}
