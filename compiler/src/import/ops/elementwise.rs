//! Arithmetic and activations, with broadcasting.

use slotwise_ir::extension::Operation;
use slotwise_ir::graph::{Binary, Field, Matrix, Op, Step, Tail, Unary};

use crate::import::call::{Call, ensure, only_on_constants};
use crate::import::chain::MAX_DEGREE;
use crate::import::frame::Frame;
use crate::import::link::Source;
use crate::import::lowering::Lowering;
use crate::import::tensor::{Tensor, broadcast_dims};
use crate::{Error, Result};

pub fn arithmetic(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (a, b) = (call.input(0)?, call.input(1)?);
    let f = match call.operator() {
        "Add" => Binary::Add,
        "Div" => Binary::Div,
        "Mul" => Binary::Mul,
        "PRelu" => Binary::PRelu,
        "Pow" => Binary::Pow,
        _ => Binary::Sub,
    };
    let integer = a.integer && b.integer;
    let result = match f {
        Binary::Div if integer => {
            a.values().and(b.values()).ok_or_else(rounds)?;
            fold(a, b, |a, b| (a / b).trunc())?
        }
        Binary::Pow if a.integer && !b.values().is_some_and(|all| all.iter().all(is_count)) => {
            rounded_down(&lowering.binary(f, a, b)?)?
        }
        _ => lowering.binary(f, a, b)?,
    };
    Ok(Tensor { integer, ..result })
}

fn is_count(value: &f64) -> bool {
    *value >= 0.0 && value.fract() == 0.0
}

/// A result in an integer type, which drops its fraction.
pub fn rounded_down(x: &Tensor) -> Result<Tensor> {
    let values = x.values().ok_or_else(rounds)?;
    Ok(Tensor::constant(x.dims.clone(), values.iter().map(|value| value.trunc()).collect(), true))
}

fn rounds() -> Error {
    Error::new("rounds its result to an integer, which cannot be done under encryption")
        .help("cast its operands to float before it")
}

/// Whether a constant is meant to lose every comparison: minus infinity, or a stand-in for it.
pub fn never_wins(value: f64) -> bool {
    const LEAST_FLOAT16: f64 = -65504.0;
    value <= -1e9 || value == LEAST_FLOAT16
}

pub fn comparison(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (a, b) = (call.input(0)?, call.input(1)?);
    let (a, b) = if matches!(call.operator(), "Greater" | "LessOrEqual") { (a, b) } else { (b, a) };
    let mut result = lowering.binary(Binary::Greater, a, b)?;
    if call.operator().ends_with("OrEqual") {
        result = lowering.binary(Binary::Sub, &Tensor::scalar(1.0), &result)?;
    }
    Ok(Tensor { integer: true, ..result })
}

/// And, Or and Xor of values that are 0 or 1.
pub fn logic(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (a, b) = (call.input(0)?, call.input(1)?);
    let mut result = lowering.binary(Binary::Mul, a, b)?;
    if call.operator() != "And" {
        let sum = lowering.binary(Binary::Add, a, b)?;
        let both = lowering.scale(&result, if call.operator() == "Or" { 1.0 } else { 2.0 })?;
        result = lowering.binary(Binary::Sub, &sum, &both)?;
    }
    Ok(Tensor { integer: true, ..result })
}

pub fn variadic(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let mut operands: Vec<Tensor> = call.all_inputs()?.into_iter().cloned().collect();
    let (count, integer) = (operands.len(), operands[0].integer);
    let f = match call.operator() {
        "Max" => Binary::Max,
        "Min" => Binary::Min,
        _ => Binary::Add,
    };
    let sign = if f == Binary::Min { -1.0 } else { 1.0 };
    let counts = |x: &Tensor| {
        f == Binary::Add || x.len() > 1 || !x.uniform().is_some_and(|c| never_wins(sign * c))
    };
    if operands
        .iter()
        .any(|x| x.values().is_none() && operands.iter().all(|y| y.rank() <= x.rank()))
    {
        operands.retain(counts);
    }
    // Pairing neighbours keeps a maximum of many as shallow as it can be.
    while operands.len() > 1 {
        let pair = |pair: &[Tensor]| match pair {
            [a, b] => lowering.binary(f, a, b),
            _ => Ok(pair[0].clone()),
        };
        operands = operands.chunks(2).map(pair).collect::<Result<_>>()?;
    }
    let factor = if call.operator() == "Mean" { 1.0 / count as f64 } else { 1.0 };
    Ok(Tensor { integer, ..lowering.scale(&operands[0], factor)? })
}

pub fn activation(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (x, one) = (call.input(0)?, Tensor::scalar(1.0));
    let alpha = |default| call.float("alpha", default);
    let f = match call.operator() {
        "Neg" => return Ok(Tensor { integer: x.integer, ..lowering.scale(x, -1.0)? }),
        "Not" => return Ok(Tensor { integer: true, ..lowering.binary(Binary::Sub, &one, x)? }),
        "Reciprocal" => return lowering.binary(Binary::Div, &one, x),
        "LeakyRelu" => return lowering.binary(Binary::PRelu, x, &Tensor::scalar(alpha(0.01))),
        "ThresholdedRelu" => {
            let above = lowering.binary(Binary::Greater, x, &Tensor::scalar(alpha(1.0)))?;
            return lowering.binary(Binary::Mul, x, &above);
        }
        "Sign" => {
            let zero = Tensor::scalar(0.0);
            let above = lowering.binary(Binary::Greater, x, &zero)?;
            let below = lowering.binary(Binary::Greater, &zero, x)?;
            return Ok(Tensor {
                integer: x.integer,
                ..lowering.binary(Binary::Sub, &above, &below)?
            });
        }
        "Abs" => Unary::Abs,
        "Atan" => Unary::Atan,
        "Celu" => Unary::Celu { alpha: alpha(1.0) },
        "Cos" => Unary::Cos,
        "Elu" => Unary::Elu { alpha: alpha(1.0) },
        "Erf" => Unary::Erf,
        "Exp" => Unary::Exp,
        "Gelu" => match call.text("approximate", "none") {
            mode @ ("none" | "tanh") => Unary::Gelu { tanh: mode == "tanh" },
            _ => return Err(call.unknown("approximate")),
        },
        "HardSigmoid" => Unary::HardSigmoid { alpha: alpha(0.2), beta: call.float("beta", 0.5) },
        "HardSwish" => Unary::HardSwish,
        "Log" => Unary::Log,
        "Mish" => Unary::Mish,
        "Relu" => Unary::Relu,
        "Selu" => Unary::Selu { alpha: alpha(1.673_263_2), gamma: call.float("gamma", 1.050_701) },
        "Sigmoid" => Unary::Sigmoid,
        "Sin" => Unary::Sin,
        "Softplus" => Unary::Softplus,
        "Softsign" => Unary::Softsign,
        "Sqrt" => Unary::Sqrt,
        "Swish" => Unary::Swish { alpha: alpha(1.0) },
        _ => Unary::Tanh,
    };
    let y = lowering.unary(f, x)?;
    if x.integer && f == Unary::Erf { rounded_down(&y) } else { Ok(y) }
}

pub fn clip(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let mut x = call.input(0)?.clone();
    let integer = x.integer;
    for (position, name, f, sign) in [(1, "min", Binary::Max, -1.0), (2, "max", Binary::Min, 1.0)] {
        let attribute = call.attribute(name).map(|bound| Tensor::scalar(bound.f.into()));
        let is_open = |bound: &Tensor| bound.uniform().is_some_and(|b| sign * b >= f32::MAX.into());
        if let Some(bound) = call.optional(position).cloned().or(attribute).filter(|b| !is_open(b))
        {
            x = lowering.binary(f, &x, &bound)?;
        }
    }
    Ok(Tensor { integer, ..x })
}

pub fn choose(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    let (condition, yes, no) = (call.input(0)?, call.input(1)?, call.input(2)?);
    let dims = broadcast_dims(&condition.dims, &broadcast_dims(&yes.dims, &no.dims)?)?;
    if call.is_final {
        let chosen = Tensor::on_client(Operation::Choose, &[condition, yes, no])?;
        return Ok(Tensor { integer: yes.integer, ..chosen });
    }
    if let Some(mask) = condition.broadcast(&dims)?.values() {
        let flat = |tensor: &Tensor| tensor.broadcast(&dims)?.reshape(vec![mask.len()]);
        let both = super::shuffle::join(&[&flat(no)?, &flat(yes)?], 0)?;
        let pick =
            |(index, &mask): (usize, &f64)| index + usize::from(mask != 0.0) * both.len() / 2;
        return both.take(dims, &mask.iter().enumerate().map(pick).collect::<Vec<_>>(), 0.0);
    }
    let gap = lowering.binary(Binary::Sub, yes, no)?;
    let step = lowering.binary(Binary::Mul, condition, &gap)?;
    lowering.binary(Binary::Add, no, &step)
}

pub fn batch_normalization(call: &Call, lowering: &mut Lowering) -> Result<Tensor> {
    if call.flag("training_mode") || call.node.output.iter().skip(1).any(|name| !name.is_empty()) {
        return Err(Error::new("is in training mode").help("export the model in evaluation mode"));
    }
    let x = call.input(0)?;
    let channels = x.dims.get(1).copied().unwrap_or(1);
    let [scale, bias, mean, variance] = [1, 2, 3, 4].map(|position| {
        let values = call.constant(position)?;
        let problem = || format!("has {} statistics for {channels} channels", values.len());
        ensure(values.len() == channels, problem).map(|()| values)
    });
    let (scale, bias, mean, variance) = (scale?, bias?, mean?, variance?);
    let factor = |c: usize| scale[c] / (variance[c] + call.float("epsilon", 1e-5)).sqrt();
    let scaled = lowering.binary(Binary::Mul, x, &per_channel(x, (0..channels).map(factor)))?;
    let shifts = (0..channels).map(|c| bias[c] - mean[c] * factor(c));
    lowering.binary(Binary::Add, &scaled, &per_channel(x, shifts))
}

/// A constant that broadcasts along axis 1 of `like`.
pub fn per_channel(like: &Tensor, values: impl Iterator<Item = f64>) -> Tensor {
    let values: Vec<f64> = values.collect();
    let mut dims = vec![1; like.rank().saturating_sub(1).max(1)];
    dims[0] = values.len();
    Tensor::constant(dims, values, false)
}

/// `f` of two constants.
pub fn fold(a: &Tensor, b: &Tensor, f: impl Fn(f64, f64) -> f64) -> Result<Tensor> {
    let dims = broadcast_dims(&a.dims, &b.dims)?;
    let (a, b) = (a.broadcast(&dims)?, b.broadcast(&dims)?);
    let (a, b) = a.values().zip(b.values()).ok_or_else(only_on_constants)?;
    Ok(Tensor::constant(dims, a.iter().zip(b).map(|(&a, &b)| f(a, b)).collect(), false))
}

impl Lowering {
    pub(super) fn scale(&mut self, x: &Tensor, factor: f64) -> Result<Tensor> {
        if factor == 1.0 {
            Ok(x.clone())
        } else {
            self.binary(Binary::Mul, x, &Tensor::scalar(factor))
        }
    }

    pub(super) fn unary(&mut self, f: Unary, x: &Tensor) -> Result<Tensor> {
        if let Some(values) = x.values() {
            let values = values.iter().map(|&value| f.at(value)).collect();
            return Ok(Tensor::constant(x.dims.clone(), values, x.integer));
        }
        if x.is_decrypted() {
            return unary_on_client(f, x);
        }
        let (source, frame) = self.gather(x)?;
        let result = self.link(self.root(source), Step::Unary(f, source.index()));
        Ok(frame.tensor(result, x.dims.clone()))
    }

    pub(super) fn binary(&mut self, f: Binary, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        let dims = broadcast_dims(&a.dims, &b.dims)?;
        self.spend(dims.iter().product())?;
        if dims.contains(&0) {
            return Ok(Tensor::constant(dims, Vec::new(), false));
        }
        if a.is_decrypted() || b.is_decrypted() {
            return binary_on_client(f, a, b);
        }
        match (a.values(), b.values(), f) {
            (Some(_), Some(_), _) => fold(a, b, |a, b| f.at(a, b)),
            (None, None, _) => self.join_encrypted(f, a, b, dims),
            (_, Some(_), Binary::Div) => {
                self.binary(Binary::Mul, a, &fold(&Tensor::scalar(1.0), b, |a, b| a / b)?)
            }
            (_, Some(_), Binary::Pow) if let Some(exponent) = whole_exponent(b) => {
                self.power(&a.broadcast(&dims)?, exponent)
            }
            (first, ..) => {
                let (variable, constant) = if first.is_none() { (a, b) } else { (b, a) };
                let (source, frame) = self.gather(&variable.broadcast(&dims)?)?;
                let field = field_in(&frame, constant, &dims)?;
                let is_relu = f == Binary::Max && field.is_zero();
                let root = self.root(source);
                let (x, c) = (source.index(), self.link(root, Step::Constant(field)).index());
                let step = match first {
                    _ if is_relu => Step::Unary(Unary::Relu, x),
                    None => Step::Binary(f, x, c),
                    Some(_) => Step::Binary(f, c, x),
                };
                Ok(frame.tensor(self.link(root, step), dims))
            }
        }
    }

    /// A whole power by repeated squaring, which is the least depth.
    fn power(&mut self, x: &Tensor, exponent: usize) -> Result<Tensor> {
        match exponent {
            0 => Tensor::scalar(1.0).broadcast(&x.dims),
            1 => Ok(x.clone()),
            _ => {
                let half = self.power(x, exponent / 2)?;
                let even = self.binary(Binary::Mul, &half, &half)?;
                if exponent % 2 == 1 { self.binary(Binary::Mul, &even, x) } else { Ok(even) }
            }
        }
    }

    /// `f` of two tensors that both depend on the inputs.
    fn join_encrypted(
        &mut self,
        f: Binary,
        a: &Tensor,
        b: &Tensor,
        dims: Vec<usize>,
    ) -> Result<Tensor> {
        let (wide_a, wide_b) = (a.broadcast(&dims)?, b.broadcast(&dims)?);
        // An operand that is a whole node already sets the frame.
        let is_whole =
            |tensor: &Tensor| Ok::<_, Error>(self.whole(&tensor.view()?.cells).is_some());
        let follows_b = !is_whole(&wide_a)? && (is_whole(&wide_b)? || b.len() > a.len());
        let (_, frame) = self.gather(if follows_b { &wide_b } else { &wide_a })?;
        let (x, y) = (self.arrange(&wide_a, &frame)?, self.arrange(&wide_b, &frame)?);
        let result = if self.root(x) == self.root(y) {
            self.link(self.root(x), Step::Binary(f, x.index(), y.index()))
        } else if matches!(f, Binary::Add | Binary::Sub | Binary::Mul | Binary::Max | Binary::Min) {
            self.join_nodes(f, x, y)
        } else {
            return self.rewrite(f, a, b);
        };
        let result = frame.tensor(result, dims);
        let negated = f == Binary::Min && self.root(x) != self.root(y);
        self.scale(&result, if negated { -1.0 } else { 1.0 })
    }

    /// A node over two others. A minimum comes out negated, as the maximum of the negatives.
    fn join_nodes(&mut self, f: Binary, x: Source, y: Source) -> Source {
        let (shape, left, right) = (self.shape(x).clone(), self.realize(x), self.realize(y));
        let terms = |a: f64, b: f64| {
            let times = |factor| Matrix::diagonal(&shape, &Field::constant(&shape, factor));
            vec![(left, times(a)), (right, times(b))]
        };
        match f {
            Binary::Add => self.push_linear("sum", &shape, terms(1.0, 1.0)),
            Binary::Sub => self.push_linear("sum", &shape, terms(1.0, -1.0)),
            Binary::Max => self.push(&shape, Op::Max { candidates: terms(1.0, 1.0) }),
            Binary::Min => self.push(&shape, Op::Max { candidates: terms(-1.0, -1.0) }),
            _ => self.push(&shape, Op::Product { left, right }),
        }
    }

    /// A function of two unrelated tensors, in terms of functions of one.
    fn rewrite(&mut self, f: Binary, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        match f {
            Binary::Div => {
                let reciprocal = self.binary(Binary::Div, &Tensor::scalar(1.0), b)?;
                self.binary(Binary::Mul, a, &reciprocal)
            }
            Binary::Greater => {
                let gap = self.binary(Binary::Sub, a, b)?;
                self.binary(Binary::Greater, &gap, &Tensor::scalar(0.0))
            }
            _ => Err(Error::new("has two operands that depend on an input")
                .help("make the exponent or the slope a constant")),
        }
    }
}

fn unary_on_client(f: Unary, x: &Tensor) -> Result<Tensor> {
    let operation = match f {
        Unary::Exp => Operation::Tail(Tail::Exp),
        Unary::Log => Operation::Tail(Tail::Log),
        Unary::Sigmoid => Operation::Tail(Tail::Sigmoid),
        // Noise takes a squared distance of zero below it.
        Unary::Sqrt if x.is_logits() => {
            return unary_on_client(f, &unary_on_client(Unary::Relu, x)?);
        }
        _ => Operation::Unary(f),
    };
    Tensor::on_client(operation, &[x])
}

fn binary_on_client(f: Binary, a: &Tensor, b: &Tensor) -> Result<Tensor> {
    // The gap tells the client how close a comparison was.
    if f == Binary::Greater && b.uniform() != Some(0.0) {
        let gap = binary_on_client(Binary::Sub, a, b)?;
        return binary_on_client(f, &gap, &Tensor::scalar(0.0));
    }
    Tensor::on_client(Operation::Binary(f), &[a, b])
}

fn whole_exponent(exponent: &Tensor) -> Option<usize> {
    let value = exponent.uniform()?;
    (value.fract() == 0.0 && (0.0..=MAX_DEGREE as f64).contains(&value)).then_some(value as usize)
}

/// A constant, broadcast to `dims` and laid out in `frame`.
fn field_in(frame: &Frame, constant: &Tensor, dims: &[usize]) -> Result<Field> {
    if let Some(value) = constant.uniform() {
        return Ok(Field::constant(&frame.shape, value));
    }
    let wide = constant.broadcast(dims)?;
    let values = wide.values().ok_or_else(only_on_constants)?;
    Ok(Field::from_elements(&frame.shape, &frame.arrange(values.iter().copied())))
}
