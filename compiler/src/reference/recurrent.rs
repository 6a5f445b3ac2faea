//! tract ignores a recurrent layer's activations, `clip`, `input_forget` and the direction "reverse".
//! A layer that has any of them becomes a Scan for each direction.

use tract_onnx::pb::attribute_proto::AttributeType;
use tract_onnx::pb::{
    AttributeProto, GraphProto, NodeProto, TypeProto, ValueInfoProto, tensor_proto, type_proto,
};

use crate::import::writer::{Writer, attribute, find, float, int, ints, operand};
use crate::{Error, Result};

/// An operator with its attributes.
type Activation = (&'static str, Vec<AttributeProto>);

pub fn rewrite(node: &NodeProto) -> Result<Option<Vec<NodeProto>>> {
    let (gates, usual): (i64, &[&str]) = match node.op_type.as_str() {
        "LSTM" => (4, &["Sigmoid", "Tanh", "Tanh"]),
        "GRU" => (3, &["Sigmoid", "Tanh"]),
        _ => (1, &["Tanh"]),
    };
    let backwards: &[bool] = match find(node, "direction").map(|direction| &direction.s[..]) {
        Some(b"bidirectional") => &[false, true],
        Some(b"reverse") => &[true],
        _ => &[false],
    };
    let usual = usual.repeat(backwards.len());
    let activations = activations(node, &usual)?;
    let is_usual =
        activations.iter().map(|activation| activation.0).eq(usual) && backwards != [true];
    if is_usual && find(node, "clip").is_none() && !is_set(node, "input_forget") {
        return Ok(None);
    }
    let hidden =
        find(node, "hidden_size").map(|size| size.i).filter(|size| (1..1 << 16).contains(size));
    let hidden = hidden.ok_or_else(|| Error::new("a recurrent layer lacks its hidden_size"))?;
    let mut w = Writer::new(node);
    let mut results = [Vec::new(), Vec::new(), Vec::new()];
    for (direction, activations) in
        activations.chunks(activations.len() / backwards.len()).enumerate()
    {
        let layer = Layer { node, gates, hidden, direction: direction as i64, activations };
        let [all, h, c] = layer.scan(&mut w, backwards[direction]);
        results[0].push(w.with_list("Reshape", &all, &[0, 1, -1, hidden]));
        results[1].push(w.with_list("Reshape", &h, &[1, -1, hidden]));
        results[2].push(w.with_list("Reshape", &c, &[1, -1, hidden]));
    }
    let forms: [(i64, &[i64]); 3] = [(1, &[2, 0, 1, 3]), (0, &[1, 0, 2]), (0, &[1, 0, 2])];
    let results: Vec<String> = (results.iter().zip(forms))
        .map(|(parts, (axis, order))| {
            let parts: Vec<&str> = parts.iter().map(String::as_str).collect();
            let joined = w.op_with("Concat", &parts, vec![int("axis", axis)]);
            in_layout(&mut w, &joined, order)
        })
        .collect();
    let mut nodes = w.finish(&results.iter().map(String::as_str).collect::<Vec<_>>());
    nodes.retain(|node| !node.output[0].is_empty());
    Ok(Some(nodes))
}

fn is_set(node: &NodeProto, flag: &str) -> bool {
    find(node, flag).is_some_and(|flag| flag.i != 0)
}

/// `x`, transposed if the layer has its batch first.
fn in_layout(w: &mut Writer, x: &str, order: &[i64]) -> String {
    match is_set(w.original, "layout") {
        true => w.op_with("Transpose", &[x], vec![ints("perm", order)]),
        false => x.into(),
    }
}

fn activations(node: &NodeProto, usual: &[&str]) -> Result<Vec<Activation>> {
    const KNOWN: [&str; 8] =
        ["Elu", "HardSigmoid", "LeakyRelu", "Relu", "Sigmoid", "Softplus", "Softsign", "Tanh"];
    let list = |name| find(node, name).into_iter().flat_map(|list| list.floats.iter().copied());
    let (mut alphas, mut betas) = (list("activation_alpha"), list("activation_beta"));
    let parse = |(position, usual): (usize, &&str)| {
        let given = find(node, "activations").and_then(|names| names.strings.get(position));
        let name = given.map_or(usual.as_bytes(), Vec::as_slice);
        let name = KNOWN.into_iter().find(|known| known.as_bytes().eq_ignore_ascii_case(name))?;
        let mut attributes = Vec::new();
        if matches!(name, "Elu" | "HardSigmoid" | "LeakyRelu") {
            attributes.extend(alphas.next().map(|alpha| float("alpha", alpha)));
        }
        if name == "HardSigmoid" {
            attributes.extend(betas.next().map(|beta| float("beta", beta)));
        }
        Some((name, attributes))
    };
    let parsed: Option<_> = usual.iter().enumerate().map(parse).collect();
    parsed.ok_or_else(|| Error::new("a recurrent layer has an unknown activation"))
}

/// One direction of a recurrent layer.
struct Layer<'a> {
    node: &'a NodeProto,
    gates: i64,
    hidden: i64,
    direction: i64,
    activations: &'a [Activation],
}

impl Layer<'_> {
    /// Every hidden state, the last one, and the last cell state.
    fn scan(&self, w: &mut Writer, is_backwards: bool) -> [String; 3] {
        let x = in_layout(w, operand(self.node, 0), &[1, 0, 2]);
        let [h, c] = [5, 6].map(|position| match operand(self.node, position) {
            "" => {
                let first = at(w, &x, 0);
                let sums = self.affine(w, &first, 1, 0);
                w.with_scalar("Mul", &sums, 0.0)
            }
            given => {
                let states = in_layout(w, given, &[1, 0, 2]);
                at(w, &states, self.direction)
            }
        });
        let scope = NodeProto { output: vec![format!("{h}/step")], ..NodeProto::default() };
        let mut body = Writer::new(&scope);
        let inputs = ["h", "c", "x"].map(|name| format!("{h}/{name}"));
        let (next_h, next_c) = self.step(&mut body, &inputs);
        let outputs = [&next_h, &next_c, &next_h].map(|state| body.op("Identity", &[state]));
        let [input, output] = [inputs, outputs].map(|names| names.map(float_tensor).to_vec());
        let g = Some(GraphProto { node: body.nodes, input, output, ..GraphProto::default() });
        let attributes = vec![
            AttributeProto { g, ..attribute("body", AttributeType::Graph) },
            int("num_scan_inputs", 1),
            ints("scan_input_directions", &[is_backwards.into()]),
            ints("scan_output_directions", &[is_backwards.into()]),
        ];
        let h = w.op_with("Scan", &[&h, &c, &x], attributes);
        let [c, all] = ["c", "all"].map(|name| format!("{h}/{name}"));
        w.nodes
            .last_mut()
            .into_iter()
            .for_each(|scan| scan.output.extend([c.clone(), all.clone()]));
        [all, h, c]
    }

    /// The next hidden state and cell state.
    fn step(&self, w: &mut Writer, [h, c, x]: &[String; 3]) -> (String, String) {
        let gate = |w: &mut Writer, gate: i64, h: &str, cell: Option<&str>, activation| {
            let (fresh, kept) = (self.affine(w, x, 1, gate), self.affine(w, h, 2, gate));
            let mut sum = w.op("Add", &[&fresh, &kept]);
            if let Some(cell) = cell.filter(|_| !operand(self.node, 7).is_empty()) {
                let peephole = self.part(w, 7, gate);
                sum = add_product(w, &sum, &peephole, cell);
            }
            self.activate(w, activation, &sum)
        };
        if self.gates == 1 {
            return (gate(w, 0, h, None, 0), c.clone());
        } else if self.gates == 3 {
            let (update, reset) = (gate(w, 0, h, None, 0), gate(w, 1, h, None, 0));
            let candidate = if is_set(self.node, "linear_before_reset") {
                let (fresh, kept) = (self.affine(w, x, 1, 2), self.affine(w, h, 2, 2));
                let sum = add_product(w, &fresh, &reset, &kept);
                self.activate(w, 1, &sum)
            } else {
                let kept = w.op("Mul", &[&reset, h]);
                gate(w, 2, &kept, None, 1)
            };
            let gap = w.op("Sub", &[h, &candidate]);
            return (add_product(w, &candidate, &update, &gap), c.clone());
        }
        let (input, candidate, one) =
            (gate(w, 0, h, Some(c), 0), gate(w, 3, h, None, 1), w.scalar(1.0));
        let forget = match is_set(self.node, "input_forget") {
            true => w.op("Sub", &[&one, &input]),
            false => gate(w, 2, h, Some(c), 0),
        };
        let kept = w.op("Mul", &[&forget, c]);
        let cell = add_product(w, &kept, &input, &candidate);
        let (output, (operator, attributes)) =
            (gate(w, 1, h, Some(&cell), 0), &self.activations[2]);
        let squashed = w.op_with(operator, &[&cell], attributes.clone());
        (w.op("Mul", &[&output, &squashed]), cell)
    }

    /// A gate's rows of the weights at `position`.
    fn part(&self, w: &mut Writer, position: usize, gate: i64) -> String {
        let own = at(w, operand(self.node, position), self.direction);
        let rows: Vec<i64> = (gate * self.hidden..(gate + 1) * self.hidden).collect();
        w.with_list("Gather", &own, &rows)
    }

    /// `x` through a gate's input weights, at position 1, or its recurrent ones, at 2.
    fn affine(&self, w: &mut Writer, x: &str, position: usize, gate: i64) -> String {
        let weights = self.part(w, position, gate);
        let weights = w.op("Transpose", &[&weights]);
        let product = w.op("MatMul", &[x, &weights]);
        if operand(self.node, 3).is_empty() {
            return product;
        }
        let bias = self.part(w, 3, (position as i64 - 1) * self.gates + gate);
        w.op("Add", &[&product, &bias])
    }

    fn activate(&self, w: &mut Writer, activation: usize, sum: &str) -> String {
        let (mut sum, (operator, attributes)) = (sum.to_owned(), &self.activations[activation]);
        if let Some(limit) = find(self.node, "clip") {
            let raised = w.with_scalar("Max", &sum, -limit.f);
            sum = w.with_scalar("Min", &raised, limit.f);
        }
        w.op_with(operator, &[&sum], attributes.clone())
    }
}

/// One position of the first axis.
fn at(w: &mut Writer, x: &str, position: i64) -> String {
    let position = w.integers(Vec::new(), &[position]);
    w.op("Gather", &[x, &position])
}

fn add_product(w: &mut Writer, sum: &str, a: &str, b: &str) -> String {
    let product = w.op("Mul", &[a, b]);
    w.op("Add", &[sum, &product])
}

fn float_tensor(name: String) -> ValueInfoProto {
    let tensor =
        type_proto::Tensor { elem_type: tensor_proto::DataType::Float as i32, shape: None };
    let value = Some(type_proto::Value::TensorType(tensor));
    ValueInfoProto { name, r#type: Some(TypeProto { value, ..<_>::default() }), ..<_>::default() }
}
