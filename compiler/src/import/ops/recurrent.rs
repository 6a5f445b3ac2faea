//! LSTM, GRU and RNN, unrolled over a fixed length.

use slotwise_ir::graph::{Binary, Unary};

use super::shuffle::join;
use crate::import::call::{Call, ensure};
use crate::import::lowering::Lowering;
use crate::import::tensor::Tensor;
use crate::{Error, Result};

/// The hidden state of each step, the last one, and an LSTM's last cell state.
pub fn recurrent(call: &Call, lowering: &mut Lowering) -> Result<Vec<Tensor>> {
    let is_batch_first = call.flag("layout");
    let batch_second = |x: &Tensor| {
        ensure(x.rank() == 3 && x.len() > 0, || format!("needs three axes, not {:?}", x.dims))?;
        x.transpose(if is_batch_first { &[1, 0, 2] } else { &[0, 1, 2] })
    };
    let x = batch_second(call.input(0)?)?;
    let backwards: &[bool] = match call.text("direction", "forward") {
        "forward" => &[false],
        "reverse" => &[true],
        "bidirectional" => &[false, true],
        _ => return Err(call.unknown("direction")),
    };
    let (steps, batch, directions) = (x.dims[0], x.dims[1], backwards.len());
    let hidden = check_weights(call, directions, x.dims[2])?;
    let is_whole = |lens: &[f64]| lens.iter().all(|&len| len == steps as f64);
    if call.optional(4).is_some_and(|lens| !lens.values().is_some_and(is_whole)) {
        return Err(Error::new(format!("has sequences of other lengths than {steps}"))
            .help("pad every sequence to one length, and export the model without their lengths"));
    }
    let state_dims = [directions, batch, hidden];
    let initial = |position| match call.optional(position) {
        Some(state) => batch_second(state)?.broadcast(&state_dims),
        None => Tensor::scalar(0.0).broadcast(&state_dims),
    };
    let (first_h, first_c) = (initial(5)?, initial(6)?);
    let activations = activations(call, directions)?;
    let mut all = vec![Tensor::scalar(0.0); steps * directions];
    let (mut last_h, mut last_c) = (Vec::new(), Vec::new());
    for (direction, activations) in activations.chunks(activations.len() / directions).enumerate() {
        let mut layer = Layer { call, lowering, direction, hidden, activations };
        let (mut h, mut c) = (row(&first_h, direction)?, row(&first_c, direction)?);
        for count in 0..steps {
            let step = if backwards[direction] { steps - 1 - count } else { count };
            let x = row(&x, step)?;
            match call.operator() {
                "LSTM" => (h, c) = layer.lstm(&x, &h, &c)?,
                "GRU" => h = layer.gru(&x, &h)?,
                _ => h = layer.gate(0, &x, &h, None, 0)?,
            }
            all[step * directions + direction] = h.clone();
        }
        last_h.push(h);
        last_c.push(c);
    }
    let stack = |rows: &[Tensor], dims: &[usize]| {
        join(&rows.iter().collect::<Vec<_>>(), 0)?.reshape(dims.to_vec())
    };
    let all = stack(&all, &[steps, directions, batch, hidden])?;
    Ok(vec![
        if is_batch_first { all.transpose(&[2, 0, 1, 3])? } else { all },
        batch_second(&stack(&last_h, &state_dims)?)?,
        batch_second(&stack(&last_c, &state_dims)?)?,
    ])
}

/// One position of the first axis.
fn row(x: &Tensor, position: usize) -> Result<Tensor> {
    x.select_along(0, vec![position])?.reshape(x.dims[1..].to_vec())
}

/// The size of the hidden state.
fn check_weights(call: &Call, directions: usize, inputs: usize) -> Result<usize> {
    let gates = match call.operator() {
        "LSTM" => 4,
        "GRU" => 3,
        _ => 1,
    };
    let hidden = call.input(2)?.dims.last().copied().unwrap_or(0);
    let declared = call.int("hidden_size", hidden as i64);
    ensure(hidden > 0 && declared == hidden as i64, || {
        format!("has the hidden_size {declared} but weights for {hidden}")
    })?;
    let rows = gates * hidden;
    let wanted: [(usize, &[usize]); 4] =
        [(1, &[rows, inputs]), (2, &[rows, hidden]), (3, &[2 * rows]), (7, &[3 * hidden])];
    for (position, dims) in wanted {
        let dims = [&[directions], dims].concat();
        if let Some(weights) = call.optional(position) {
            call.constant(position)?;
            ensure(weights.dims == dims, || {
                format!("has weights of shape {:?} where {dims:?} is needed", weights.dims)
            })?;
        }
    }
    Ok(hidden)
}

#[derive(Clone, Copy)]
enum Activation {
    Plain(Unary),
    Leaky(f64),
}

/// The activations of each direction in turn.
fn activations(call: &Call, directions: usize) -> Result<Vec<Activation>> {
    let usual: &[&[u8]] = match call.operator() {
        "LSTM" => &[b"Sigmoid", b"Tanh", b"Tanh"],
        "GRU" => &[b"Sigmoid", b"Tanh"],
        _ => &[b"Tanh"],
    };
    let names: Vec<&[u8]> = match call.attribute("activations") {
        Some(names) => names.strings.iter().map(Vec::as_slice).collect(),
        None => usual.repeat(directions),
    };
    let needed = usual.len() * directions;
    ensure(names.len() >= needed, || format!("has {} activations of {needed}", names.len()))?;
    // Each list is consumed by the activations that have such a parameter.
    let list = |name| call.attribute(name).into_iter().flat_map(|list| list.floats.iter().copied());
    let (mut alphas, mut betas) = (list("activation_alpha"), list("activation_beta"));
    let mut alpha = |default: f32| f64::from(alphas.next().unwrap_or(default));
    let parse = |name: &&[u8]| {
        let name = String::from_utf8_lossy(name);
        Ok(Activation::Plain(match name.to_lowercase().as_str() {
            "leakyrelu" => return Ok(Activation::Leaky(alpha(0.01))),
            "elu" => Unary::Elu { alpha: alpha(1.0) },
            "hardsigmoid" => {
                Unary::HardSigmoid { alpha: alpha(0.2), beta: betas.next().unwrap_or(0.5).into() }
            }
            "relu" => Unary::Relu,
            "sigmoid" => Unary::Sigmoid,
            "softplus" => Unary::Softplus,
            "softsign" => Unary::Softsign,
            "tanh" => Unary::Tanh,
            _ => {
                return Err(Error::new(format!(
                    "has the activation {name:?}, which is not supported"
                ))
                .help("use Tanh, Sigmoid or Relu, or export the layer unrolled"));
            }
        }))
    };
    names[..needed].iter().map(parse).collect()
}

/// One direction of a recurrent layer. Its tensors have a row for each sample.
struct Layer<'a> {
    call: &'a Call<'a>,
    lowering: &'a mut Lowering,
    direction: usize,
    hidden: usize,
    activations: &'a [Activation],
}

impl Layer<'_> {
    fn lstm(&mut self, x: &Tensor, h: &Tensor, c: &Tensor) -> Result<(Tensor, Tensor)> {
        let input = self.gate(0, x, h, Some(c), 0)?;
        let candidate = self.gate(3, x, h, None, 1)?;
        let mut next = self.lowering.binary(Binary::Mul, &input, &candidate)?;
        if c.uniform() != Some(0.0) {
            let forget = match self.call.flag("input_forget") {
                true => self.lowering.binary(Binary::Sub, &Tensor::scalar(1.0), &input)?,
                false => self.gate(2, x, h, Some(c), 0)?,
            };
            next = self.add_product(&next, &forget, c)?;
        }
        let output = self.gate(1, x, h, Some(&next), 0)?;
        let squashed = self.apply(2, &next)?;
        Ok((self.lowering.binary(Binary::Mul, &output, &squashed)?, next))
    }

    fn gru(&mut self, x: &Tensor, h: &Tensor) -> Result<Tensor> {
        let (update, reset) = (self.gate(0, x, h, None, 0)?, self.gate(1, x, h, None, 0)?);
        let candidate = if self.call.flag("linear_before_reset") {
            let (fresh, kept) = (self.affine(2, &[(1, x)])?, self.affine(2, &[(2, h)])?);
            let sum = self.add_product(&fresh, &reset, &kept)?;
            self.activate(1, sum)?
        } else if h.uniform() == Some(0.0) {
            self.gate(2, x, h, None, 1)?
        } else {
            let kept = self.lowering.binary(Binary::Mul, &reset, h)?;
            self.gate(2, x, &kept, None, 1)?
        };
        let gap = self.lowering.binary(Binary::Sub, h, &candidate)?;
        self.add_product(&candidate, &update, &gap)
    }

    /// A gate's value, with a peephole at the cell state if the layer has any.
    fn gate(
        &mut self,
        gate: usize,
        x: &Tensor,
        h: &Tensor,
        cell: Option<&Tensor>,
        activation: usize,
    ) -> Result<Tensor> {
        let mut sum = self.affine(gate, &[(1, x), (2, h)])?;
        if let Some((cell, weights)) = cell.zip(self.part(7, gate)?) {
            sum = self.add_product(&sum, &weights, cell)?;
        }
        self.activate(activation, sum)
    }

    /// A gate's rows of the weights at `position`, if there are such weights.
    fn part(&self, position: usize, gate: usize) -> Result<Option<Tensor>> {
        let rows = (gate * self.hidden..(gate + 1) * self.hidden).collect();
        let weights =
            self.call.optional(position).filter(|weights| weights.dims[1] > gate * self.hidden);
        weights.map(|weights| row(weights, self.direction)?.select_along(0, rows)).transpose()
    }

    /// One dense layer over operands, each with the position of its weights, and their biases.
    fn affine(&mut self, gate: usize, operands: &[(usize, &Tensor)]) -> Result<Tensor> {
        let gates = self.call.input(1)?.dims[1] / self.hidden;
        let (mut weights, mut bias) = (Vec::new(), Tensor::scalar(0.0));
        for &(position, _) in operands {
            weights.extend(self.part(position, gate)?);
            if let Some(own) = self.part(3, (position - 1) * gates + gate)? {
                bias = self.lowering.binary(Binary::Add, &bias, &own)?;
            }
        }
        let weights = join(&weights.iter().collect::<Vec<_>>(), 1)?.transpose(&[1, 0])?;
        let x = join(&operands.iter().map(|operand| operand.1).collect::<Vec<_>>(), 1)?;
        let product = self.lowering.multiply(&x, &weights)?;
        self.lowering.binary(Binary::Add, &product, &bias)
    }

    fn add_product(&mut self, sum: &Tensor, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        let product = self.lowering.binary(Binary::Mul, a, b)?;
        self.lowering.binary(Binary::Add, sum, &product)
    }

    /// An activation of a gate's sum, which the layer may clip first.
    fn activate(&mut self, activation: usize, mut sum: Tensor) -> Result<Tensor> {
        if let Some(limit) = self.call.attribute("clip").map(|limit| f64::from(limit.f)) {
            sum = self.lowering.binary(Binary::Max, &sum, &Tensor::scalar(-limit))?;
            sum = self.lowering.binary(Binary::Min, &sum, &Tensor::scalar(limit))?;
        }
        self.apply(activation, &sum)
    }

    fn apply(&mut self, activation: usize, x: &Tensor) -> Result<Tensor> {
        match self.activations[activation] {
            Activation::Plain(f) => self.lowering.unary(f, x),
            Activation::Leaky(slope) => {
                self.lowering.binary(Binary::PRelu, x, &Tensor::scalar(slope))
            }
        }
    }
}
