//! Where the server's part of a model ends and the client's begins.
//!
//! A node is *eligible* for the client if all that follows it is. The client's part starts at an
//! eligible node that no polynomial computes, and at a mask. Sums, products and shifts before that
//! stay with the server, where they fold into the last layer.

use rustc_hash::{FxHashMap, FxHashSet};
use slotwise_ir::graph::Tail;
use tract_onnx::pb::{GraphProto, NodeProto};

use super::call::Call;
use super::signature;
use super::structure::{data_flow, reads, reads_only_shape};
use super::tensor::Tensor;

/// Operators that begin a tail of format 1, where nothing but a tail follows them.
const TAIL_HEADS: &str = "ArgMax Exp LogSoftmax Sigmoid Softmax";

/// What else such a tail may hold.
const TAIL_BODY: &str =
    "Cast Dropout Flatten Gather Identity Log Reshape Slice Squeeze Transpose Unsqueeze";

/// What else begins a client's program.
const HEADS: &str = "Abs ArgMin Atan Celu Clip Cos Elu Erf Gelu GlobalMaxPool Greater \
    GreaterOrEqual GroupNormalization HardSigmoid HardSwish InstanceNormalization \
    LayerNormalization LeakyRelu Less LessOrEqual Log LpNormalization Max MeanVarianceNormalization \
    Min Mish PRelu RMSNormalization Reciprocal ReduceL1 ReduceL2 ReduceLogSum ReduceLogSumExp \
    ReduceMax ReduceMin Relu Round Selu Sign Sin Softplus Softsign Sqrt Swish Tanh \
    ThresholdedRelu TopK";

/// What else a program may hold.
const BODY: &str = "Add And CastLike Ceil Concat DepthToSpace Div Equal Expand Floor \
    GatherElements GatherND GlobalAveragePool Mean Mul Neg Not Or Pow ReduceMean ReduceProd \
    ReduceSum ReduceSumSquare Scatter ScatterElements ScatterND SpaceToDepth Split Sub Sum Tile \
    Where Xor ZipMap";

/// The least size of a constant that shuts a class out, and not merely shifts it.
const MASK: f64 = 1e3;

fn is_in(operators: &str, node: &NodeProto) -> bool {
    signature::is_in(operators, &node.op_type)
}

/// The name that a node goes by here, since those in a subgraph need not have one of their own.
fn result(node: &NodeProto) -> &str {
    node.output.iter().find(|name| !name.is_empty()).map_or("", String::as_str)
}

/// Which nodes of a model the client may compute.
pub(super) struct Cut<'a> {
    graph: &'a GraphProto,
    /// Otherwise the client has only the tails of format 1.
    has_programs: bool,
    /// The nodes that the client turned out to be unable to compute.
    returned: FxHashSet<&'a str>,
    eligible: FxHashSet<&'a str>,
    /// Polynomial nodes that go to the client because their operands do anyway.
    alongside: FxHashSet<&'a str>,
}

impl<'a> Cut<'a> {
    pub fn new(graph: &'a GraphProto, has_programs: bool) -> Self {
        let none = FxHashSet::default;
        let mut cut =
            Self { graph, has_programs, returned: none(), eligible: none(), alongside: none() };
        cut.place();
        cut
    }

    /// Gives a node back to the server, and with it all that leads to it.
    pub fn return_to_server(&mut self, node: &'a NodeProto) {
        /// Each costs another walk over the model.
        const MOST_RETURNED: usize = 32;
        self.returned.insert(result(node));
        self.has_programs &= self.returned.len() < MOST_RETURNED;
        self.place();
    }

    fn place(&mut self) {
        let mut needed = FxHashSet::default();
        self.eligible.clear();
        for node in self.graph.node.iter().rev().filter(|node| !reads_only_shape(node)) {
            let is_known = [TAIL_HEADS, TAIL_BODY].iter().any(|list| is_in(list, node))
                || self.has_programs && [HEADS, BODY].iter().any(|list| is_in(list, node));
            let is_eligible = is_known
                && !self.returned.contains(result(node))
                && !node.output.iter().any(|name| needed.contains(name.as_str()));
            if is_eligible {
                self.eligible.insert(result(node));
            }
            // A tail has one operand.
            if !(is_eligible && self.has_programs) {
                needed.extend(reads(node).into_iter().skip(usize::from(is_eligible)));
            }
        }
        self.alongside = if self.has_programs { self.find_alongside() } else { Default::default() };
    }

    /// In `x / sqrt(sum(x * x))` the client gets x, and so it can take the square and the sum too.
    fn find_alongside(&self) -> FxHashSet<&'a str> {
        let flow: FxHashSet<String> = data_flow(self.graph).into_iter().map(|it| it.name).collect();
        let nodes = || self.graph.node.iter().filter(|node| flow.contains(&node.name));
        let mut data: FxHashSet<&str> = self.graph.input.iter().map(|it| &*it.name).collect();
        self.graph.initializer.iter().for_each(|weight| _ = data.remove(&*weight.name));
        data.extend(nodes().flat_map(|node| &node.output).map(String::as_str));
        let operands = |node: &'a NodeProto| {
            Vec::from_iter(reads(node).into_iter().filter(|name| data.contains(name)))
        };
        let eligible = || nodes().filter(|node| self.is_eligible(node));
        let (mut computed, mut known) = (FxHashSet::default(), FxHashSet::default());
        for node in eligible() {
            let divides = node.op_type == "Div"
                && node.input.get(1).is_some_and(|divisor| data.contains(&**divisor));
            let follows = operands(node).iter().any(|name| computed.contains(name));
            if follows || divides || is_in(TAIL_HEADS, node) || is_in(HEADS, node) {
                computed.extend(node.output.iter().map(String::as_str));
                known.extend(operands(node));
            }
        }
        let mut joined = FxHashSet::default();
        for node in eligible().rev() {
            let joins = computed.contains(result(node)) && operands(node).len() > 1;
            if joins || node.output.iter().any(|name| joined.contains(&**name)) {
                joined.extend(operands(node));
            }
        }
        let mut alongside = FxHashSet::default();
        for node in eligible().filter(|node| joined.contains(result(node))) {
            if operands(node).iter().all(|name| known.contains(name)) {
                alongside.insert(result(node));
                known.extend(node.output.iter().map(String::as_str));
            }
        }
        alongside
    }

    pub fn is_eligible(&self, node: &NodeProto) -> bool {
        self.eligible.contains(result(node))
    }

    /// Whether the client's part begins at this node, whose operands are all the server's.
    pub fn begins_at(&self, call: &Call) -> bool {
        let node = call.node;
        let is_variable = |at| call.optional(at).is_some_and(|x: &Tensor| x.values().is_none());
        let is_head = match call.operator() {
            "Div" => is_variable(1),
            "Pow" => !(call.optional(1).and_then(Tensor::uniform))
                .is_some_and(|exponent| exponent >= 0.0 && exponent.fract() == 0.0),
            _ => is_in(TAIL_HEADS, node) || self.has_programs && is_in(HEADS, node),
        };
        self.is_eligible(node)
            && (0..call.inputs.len()).any(is_variable)
            && (is_head || masks(call) || self.alongside.contains(result(node)))
    }

    /// For each output, the tensor before its tail of format 1, or the output itself. `has_head`
    /// says whether an operator may begin the tail of an output.
    pub fn logit_names(graph: &GraphProto, has_head: impl Fn(usize, &str) -> bool) -> Vec<String> {
        let cut = Cut::new(graph, false);
        let tails = graph.node.iter().filter(|node| cut.is_eligible(node));
        let producers: FxHashMap<&str, &NodeProto> = tails.map(|it| (result(it), it)).collect();
        let logits = |(index, output): (usize, &str)| {
            let (mut name, mut logits) = (output, output);
            while let Some(node) = producers.get(name) {
                let Some(operand) = node.input.first().filter(|it| !it.is_empty()) else { break };
                name = operand;
                if is_in(TAIL_HEADS, node) && has_head(index, &node.op_type) {
                    logits = name;
                }
            }
            logits.to_owned()
        };
        graph.output.iter().map(|output| &*output.name).enumerate().map(logits).collect()
    }
}

/// Whether an operator may begin a tail that is known to be `tail`. The first release left Exp to
/// the server, and its circuits are still checked.
pub(super) fn may_begin(tail: &[Tail], operator: &str) -> bool {
    operator != "Exp" || tail.first() == Some(&Tail::Exp)
}

/// The one value besides zero that a constant holds, if it has just one.
fn only_nonzero(values: &[f64]) -> Option<f64> {
    let mut others = values.iter().filter(|&&value| value != 0.0);
    others.next().copied().filter(|&first| others.all(|&value| value == first))
}

/// Whether a node shuts some values out with a constant such as -1e9.
fn masks(call: &Call) -> bool {
    let constants = call.inputs.iter().flatten().filter(|x| !x.integer).filter_map(Tensor::values);
    let mut masks = constants.filter_map(|values| Some((only_nonzero(values)?, values)));
    masks.any(|(value, values)| match call.operator() {
        "Add" | "Sum" => value <= -MASK && values.contains(&0.0),
        "Sub" => value >= MASK && values.contains(&0.0),
        "Concat" | "Scatter" | "ScatterElements" | "ScatterND" | "Where" => value <= -MASK,
        _ => false,
    })
}

/// Whether a number is one that people write down, such as 0.5, 1/255 or the root of 2. Training
/// gives none of these.
fn is_round(value: f64) -> bool {
    use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LN_2, LN_10, PI, SQRT_2};
    let short = |value: f64| format!("{value:.2e}").parse().unwrap_or(f64::NAN);
    let formulas = [SQRT_2, FRAC_1_SQRT_2, FRAC_2_PI.sqrt(), 0.044715, PI, LN_2, LN_10];
    let mut known = formulas.into_iter().chain([short(value), 1.0 / short(1.0 / value)]);
    known.any(|known| known as f32 == value as f32)
}

/// Whether a client's file may hold the constants of this node: none of them can be a weight.
pub(super) fn gives_away_nothing(call: &Call) -> bool {
    let is_harmless = |(position, x): (usize, &Option<Tensor>)| {
        let Some((x, values)) = x.as_ref().and_then(|x| Some((x, x.values()?))) else {
            return true;
        };
        let is_mask =
            only_nonzero(values).is_some_and(|it| it == 1.0 || it.abs() >= MASK && masks(call));
        let is_plain = |epsilon: f64| {
            is_mask || x.uniform().is_some_and(|value| is_round(value) || value.abs() < epsilon)
        };
        match call.operator() {
            // A list of classes.
            "Gather" if position == 0 => x.rank() == 1,
            // The answers would show a bound, a threshold or an exponent anyway.
            "Clip" | "Greater" | "GreaterOrEqual" | "Less" | "LessOrEqual" | "Max" | "Min"
            | "Pow" => is_mask || x.uniform().is_some(),
            // What keeps a division or a logarithm away from zero.
            "Add" => is_plain(1e-6),
            "Div" | "Mean" | "Mul" | "Sub" | "Sum" => is_plain(0.0),
            // Axes, shapes and positions.
            _ => x.integer || values.is_empty() || is_plain(0.0),
        }
    };
    call.inputs.iter().enumerate().all(is_harmless)
}
