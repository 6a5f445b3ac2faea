//! Seeded random networks, and the comparison of a circuit with its graph.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use slotwise_ckks::Security;
use slotwise_compiler::Options;
use slotwise_ir::circuit::Circuit;
use slotwise_ir::extension::Compiled;
use slotwise_ir::graph::{
    Field, Graph, InputPort, Matrix, Node, NodeId, Op, OutputPort, Shape, Window,
};
use slotwise_runtime::{Logits, Runner, Sample, Simulator};

pub struct Network {
    pub graph: Graph,
    pub rng: StdRng,
    /// The share of weights that are zero.
    pub pruned: f64,
}

impl Network {
    pub fn new(seed: u64) -> Self {
        Self { graph: Graph::default(), rng: StdRng::seed_from_u64(seed), pruned: 0.0 }
    }

    pub fn shape(&self, id: NodeId) -> Shape {
        self.graph.node(id).shape.clone()
    }

    pub fn push(&mut self, shape: Shape, op: Op) -> NodeId {
        let name = format!("n{}", self.graph.nodes.len());
        self.graph.push(Node { onnx_nodes: vec![name.clone()], name, shape, op })
    }

    pub fn input(&mut self, channels: usize, grid: &[usize]) -> NodeId {
        let shape = Shape { grid: grid.to_vec(), channels };
        let (dims, order) = (vec![1, shape.len()], (0..shape.len() as u32).rev().collect());
        let node = self.push(shape, Op::Input);
        let name = format!("x{}", node.0);
        self.graph.inputs.push(InputPort {
            name,
            node,
            dims,
            batch_axis: Some(0),
            channel_axis: None,
            order,
        });
        node
    }

    pub fn output(&mut self, node: NodeId) {
        let len = self.shape(node).len();
        let (name, order) =
            (format!("y{}", self.graph.outputs.len()), (0..len as u32).rev().collect());
        self.graph.outputs.push(OutputPort {
            name,
            node,
            dims: vec![1, len],
            batch_axis: Some(0),
            order,
            tail: Vec::new(),
        });
    }

    fn weights(&mut self, count: usize, fan_in: usize) -> Vec<f64> {
        let bound = (2.0 / fan_in as f64).sqrt();
        let weight = |_| {
            if self.rng.random_bool(self.pruned) {
                0.0
            } else {
                self.rng.random_range(-bound..bound)
            }
        };
        (0..count).map(weight).collect()
    }

    pub fn affine(&mut self, terms: Vec<(NodeId, Matrix)>, kind: &str) -> NodeId {
        let shape = terms[0].1.output.clone();
        let bias = if kind == "pool" {
            vec![0.0; shape.channels]
        } else {
            self.weights(shape.channels, 30)
        };
        let bias = Field::per_channel(&shape, &bias);
        self.push(shape, Op::Affine { terms, bias, kind: kind.to_owned() })
    }

    pub fn dense(&mut self, x: NodeId, outputs: usize) -> NodeId {
        let input = self.shape(x);
        let weights = self.weights(outputs * input.len(), input.len());
        let matrix =
            Matrix::dense(&input, outputs, |row, column| weights[row * input.len() + column]);
        self.affine(vec![(x, matrix)], "dense")
    }

    /// A convolution, or with no `channels` a sum pool.
    pub fn sliding(&mut self, x: NodeId, channels: Option<usize>, windows: &[Window]) -> Matrix {
        let input = self.shape(x);
        let side = |(window, side): (&Window, &usize)| {
            (side + 2 * window.padding).saturating_sub((window.size - 1) * window.dilation + 1)
                / window.stride
                + 1
        };
        let grid = windows.iter().zip(&input.grid).map(side).collect();
        let output = Shape { grid, channels: channels.unwrap_or(input.channels) };
        let taps: usize = windows.iter().map(|window| window.size).product();
        match channels {
            Some(channels) => {
                let weights = self.weights(channels * input.channels * taps, input.channels * taps);
                Matrix::convolution(&input, &output, windows, 1, &weights)
            }
            None => Matrix::convolution(
                &input,
                &output,
                windows,
                input.channels,
                &vec![1.0; input.channels * taps],
            ),
        }
    }

    pub fn conv(
        &mut self,
        x: NodeId,
        channels: usize,
        size: usize,
        stride: usize,
        padding: usize,
    ) -> NodeId {
        let windows = vec![Window { size, stride, dilation: 1, padding }; self.shape(x).grid.len()];
        let matrix = self.sliding(x, Some(channels), &windows);
        self.affine(vec![(x, matrix)], "conv")
    }

    /// A transposed convolution that multiplies each side by `stride`.
    pub fn upsample(&mut self, x: NodeId, channels: usize, size: usize, stride: usize) -> NodeId {
        let input = self.shape(x);
        let output =
            Shape { grid: input.grid.iter().map(|side| side * stride).collect(), channels };
        let sizes = vec![size; input.grid.len()];
        let fan_in = input.channels * sizes.iter().product::<usize>();
        let weights = self.weights(channels * fan_in, fan_in);
        let matrix = Matrix::sliding(&input, &output, &sizes, 1, &weights, |_, position| {
            let taps = (position % stride..size.min(position + 1)).step_by(stride);
            (position / stride, taps.map(|tap| (tap, (position - tap) / stride)).collect())
        });
        self.affine(vec![(x, matrix)], "transposed conv")
    }

    pub fn reshape(&mut self, x: NodeId, channels: usize, grid: &[usize]) -> NodeId {
        let (input, output) = (self.shape(x), Shape { grid: grid.to_vec(), channels });
        let entries = (0..input.len()).map(|element| (element, element, 1.0));
        self.affine(vec![(x, Matrix::from_entries(&input, &output, entries))], "shuffle")
    }

    pub fn square(&mut self, operand: NodeId) -> NodeId {
        self.push(self.shape(operand), Op::Square { operand })
    }

    /// A series whose values stay small for arguments up to about 2.
    pub fn polynomial(&mut self, operand: NodeId, degree: usize) -> NodeId {
        let shape = self.shape(operand);
        let mut coefficient = |k: usize| {
            let values: Vec<f64> = self
                .weights(shape.channels, 4)
                .iter()
                .map(|value| value * 0.3f64.powi(k as i32 - 1))
                .collect();
            Field::per_channel(&shape, &values)
        };
        let coefficients = (0..=degree).map(&mut coefficient).collect();
        self.push(shape, Op::Polynomial { operand, coefficients, bounded: false })
    }

    /// `x` plus a convolution of `branch`, which has its shape.
    pub fn residual(&mut self, x: NodeId, branch: NodeId) -> NodeId {
        let shape = self.shape(x);
        let windows =
            vec![Window { size: 3, stride: 1, dilation: 1, padding: 1 }; shape.grid.len()];
        let factor = if self.rng.random() { 1.0 } else { 0.5 };
        let skip = Matrix::diagonal(&shape, &Field::constant(&shape, factor));
        let terms = vec![(x, skip), (branch, self.sliding(branch, Some(shape.channels), &windows))];
        self.affine(terms, "conv + sum")
    }

    fn random_linear(&mut self, x: NodeId) -> NodeId {
        let grid = self.shape(x).grid;
        if grid.is_empty() || self.rng.random_bool(0.2) {
            let outputs = [1, 3, 10, 33, 70, 150][self.rng.random_range(0..6)];
            return self.dense(x, outputs);
        }
        let window = |&side: &usize| {
            let (size, stride) =
                (self.rng.random_range(1..=side.min(4)), self.rng.random_range(1..=2));
            let dilation = if 2 * size <= side && self.rng.random_bool(0.2) { 2 } else { 1 };
            Window { size, stride, dilation, padding: self.rng.random_range(0..size) }
        };
        let windows: Vec<Window> = grid.iter().map(window).collect();
        let channels = self.rng.random_bool(0.7).then(|| self.rng.random_range(1..7));
        let matrix = self.sliding(x, channels, &windows);
        self.affine(vec![(x, matrix)], if channels.is_some() { "conv" } else { "pool" })
    }

    /// A few layers of every kind, on an input of up to three axes.
    pub fn random(seed: u64) -> Self {
        let mut net = Self::new(seed);
        net.pruned = [0.0, 0.0, 0.0, 0.0, 0.5, 0.95, 0.0, 1.0][seed as usize % 8];
        let rank = [0, 1, 2, 2, 2, 3][net.rng.random_range(0..6)];
        let grid: Vec<usize> =
            (0..rank).map(|_| net.rng.random_range(1..=[1, 40, 13, 5][rank])).collect();
        let channels = net.rng.random_range(1..if rank == 0 { 200 } else { 4 });
        let (mut x, mut activations) = (net.input(channels, &grid), 0);
        for _ in 0..net.rng.random_range(1..=5) {
            let kind = net.rng.random_range(0..if activations < 2 { 11 } else { 6 });
            activations += usize::from(kind >= 6);
            x = match kind {
                6 | 7 => net.square(x),
                8 => {
                    let degree = net.rng.random_range(3..=9);
                    net.polynomial(x, degree)
                }
                9 => {
                    let branch = net.square(x);
                    net.residual(x, branch)
                }
                10 => {
                    let channels = net.shape(x).channels;
                    let (left, right) =
                        (net.conv(x, channels, 3, 1, 1), net.conv(x, channels, 1, 1, 0));
                    net.push(net.shape(x), Op::Product { left, right })
                }
                _ => net.random_linear(x),
            };
            if net.rng.random_bool(0.08) {
                net.output(x);
            }
        }
        net.output(x);
        net
    }

    pub fn samples(&mut self, count: usize) -> Vec<Sample> {
        let (ports, rng) = (&self.graph.inputs, &mut self.rng);
        let mut tensor =
            |port: &InputPort| (0..port.order.len()).map(|_| rng.random_range(0.0..1.0)).collect();
        (0..count).map(|_| ports.iter().map(&mut tensor).collect()).collect()
    }

    /// Options for an insecure ring of `slots`, with samples.
    pub fn options(&mut self, slots: u32) -> Options {
        let mut options = Options::default();
        (options.slots, options.security, options.calibration) =
            (Some(slots), Security::InsecureForTests, self.samples(8));
        options
    }

    pub fn logits(&self, sample: &Sample) -> Logits {
        let ports = self.graph.inputs.iter().zip(sample);
        let inputs = Vec::from_iter(ports.map(|(port, x)| port.to_elements(x)));
        let outputs = self.graph.outputs.iter().zip(self.graph.logits(&inputs));
        outputs.map(|(port, elements)| port.to_logits(&elements)).collect()
    }

    /// Or 1, if all are zero.
    pub fn largest_logit(&self, samples: &[Sample]) -> f64 {
        let logits = samples.iter().flat_map(|sample| self.logits(sample).concat());
        Some(logits.fold(0.0, |most, x| x.abs().max(most))).filter(|&it| it > 0.0).unwrap_or(1.0)
    }

    /// The largest difference between `answers` and the graph's, over the largest logit.
    fn error(&self, samples: &[Sample], answers: &[Logits]) -> f64 {
        let mut error = 0f64;
        assert_eq!(samples.len(), answers.len());
        for (sample, answer) in samples.iter().zip(answers) {
            let (expected, actual) = (self.logits(sample).concat(), answer.concat());
            assert!(expected.len() == actual.len() && actual.iter().all(|x| x.is_finite()));
            error = expected.iter().zip(actual).fold(error, |most, (a, b)| most.max((a - b).abs()));
        }
        error / self.largest_logit(samples)
    }

    pub fn clear_error(&self, circuit: &Circuit, samples: &[Sample]) -> Result<f64, String> {
        let simulator = Simulator::exact(circuit).map_err(|error| error.to_string())?;
        let answers: Result<Vec<Logits>, _> =
            samples.iter().map(|sample| simulator.logits(sample)).collect();
        Ok(self.error(samples, &answers.map_err(|error| error.to_string())?))
    }

    pub fn encrypted_error(
        &self,
        circuit: impl Into<Compiled>,
        samples: &[Sample],
    ) -> Result<f64, String> {
        let mut answers = Vec::new();
        let runner = Runner::encrypt_compiled(&circuit.into(), None, &())
            .map_err(|error| error.to_string())?;
        runner
            .run(&samples.to_vec(), &(), &mut |_, answer| answers.push(answer))
            .map_err(|error| error.to_string())?;
        let answers: Result<Vec<Logits>, _> = answers.into_iter().collect();
        Ok(self.error(samples, &answers.map_err(|error| error.to_string())?))
    }
}

/// Runs `case` on each seed, and fails with all that went wrong. `SLOTWISE_CASES` multiplies them.
pub fn for_seeds(count: u64, case: impl Fn(u64) -> Result<(), String>) {
    let times = std::env::var("SLOTWISE_CASES").map_or(1, |times| times.parse().unwrap());
    let failure = |seed| case(seed).err().map(|why| format!("seed {seed}: {why}"));
    let failures: Vec<String> = (0..count * times).filter_map(failure).take(12).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

pub fn within(error: f64, bound: f64) -> Result<(), String> {
    if error <= bound { Ok(()) } else { Err(format!("an error of {error:e} passes {bound:e}")) }
}
