//! The operators of `ai.onnx.ml`, which scikit-learn's models are exported to.
//!
//! Those that we can compute are rewritten as standard operators when a model is loaded, so that
//! the importer and the reference both know them. The others stay, and are refused by name.

mod linear;
mod rewrite;

use tract_onnx::pb::tensor_proto::DataType;
use tract_onnx::pb::{GraphProto, NodeProto, OperatorSetIdProto, TensorProto};

use super::signature::is_in;
use super::writer::{Writer, int};
use crate::{Error, Result};

pub(super) const DOMAIN: &str = "ai.onnx.ml";

const SUPPORTED_MODELS: &str =
    "train a linear model or an MLP in its place; docs/scikit-learn.md lists what compiles";

/// The attributes of each operator that we rewrite.
const ATTRIBUTES: [(&str, &str); 11] = [
    ("ArrayFeatureExtractor", ""),
    ("Binarizer", "threshold"),
    ("FeatureVectorizer", "inputdimensions"),
    (
        "Imputer",
        "imputed_value_floats replaced_value_float imputed_value_int64s replaced_value_int64",
    ),
    (
        "LinearClassifier",
        "classlabels_ints classlabels_strings coefficients intercepts multi_class post_transform",
    ),
    ("LinearRegressor", "coefficients intercepts post_transform targets"),
    ("Normalizer", "norm"),
    (
        "SVMClassifier",
        "classlabels_ints classlabels_strings coefficients kernel_params kernel_type \
         post_transform prob_a prob_b rho support_vectors vectors_per_class",
    ),
    (
        "SVMRegressor",
        "coefficients kernel_params kernel_type n_supports one_class post_transform rho \
         support_vectors",
    ),
    ("Scaler", "offset scale"),
    ("ZipMap", "classlabels_int64s classlabels_strings"),
];

/// A model of these operators alone may name no standard operator set, or the very first.
pub(super) fn complete_operator_sets(sets: &mut Vec<OperatorSetIdProto>, nodes: &[NodeProto]) {
    let is_ours = |node: &NodeProto| node.domain == DOMAIN;
    if nodes.iter().any(is_ours) && nodes.iter().all(|it| is_ours(it) || it.op_type == "Identity") {
        sets.retain(|set| !matches!(&*set.domain, "" | "ai.onnx"));
        sets.push(OperatorSetIdProto { domain: String::new(), version: 13 });
    }
}

/// Replaces each node that standard ones can stand for.
pub(super) fn rewrite(
    nodes: Vec<NodeProto>,
    weights: &[TensorProto],
    opset: i64,
) -> Vec<NodeProto> {
    let is_list = |name: &String| weights.iter().any(|it| it.name == *name && it.dims.len() == 1);
    let rewrite = |node: NodeProto| match node.domain == DOMAIN {
        true => {
            standard(&node, opset, node.input.first().is_some_and(is_list)).unwrap_or(vec![node])
        }
        false => vec![node],
    };
    nodes.into_iter().flat_map(rewrite).collect()
}

/// Why a node of this domain is still there. ZipMap alone is left for the client.
pub(super) fn check(node: &NodeProto) -> Result<()> {
    match node.op_type.as_str() {
        "ZipMap" => known_attributes(node),
        _ => Err(standard(node, 13, false).err().unwrap_or_else(|| {
            Error::new("is not supported inside a branch").help("export the model without the If")
        })),
    }
}

/// Refuses the models that skl2onnx spells in standard operators, and that no circuit can compute.
pub(super) fn refuse_by_kind(graph: &GraphProto, producer: &str) -> Result<()> {
    let has = |operator: &str| graph.node.iter().any(|node| node.op_type == operator);
    if producer != "skl2onnx" || !(has("Scan") || has("CDist")) {
        return Ok(());
    }
    let (kind, why) = match has("TopK") {
        true => {
            ("nearest neighbours", "a server cannot sort encrypted distances to find neighbours")
        }
        false => ("a kernel method", "a loop over the training samples is not compiled"),
    };
    Err(Error::new(format!(
        "the model compares its input with every training sample: it is {kind}"
    ))
    .help(format!("{why}: {SUPPORTED_MODELS}")))
}

fn known_attributes(node: &NodeProto) -> Result<()> {
    let known =
        ATTRIBUTES.iter().find(|it| it.0 == node.op_type).ok_or_else(|| unsupported(node))?.1;
    match node.attribute.iter().find(|it| it.name.is_empty() || !is_in(known, &it.name)) {
        Some(other) => Err(Error::new(format!("has the unknown attribute {:?}", other.name))
            .help("export the model for version 1 of the operator domain ai.onnx.ml")),
        None => Ok(()),
    }
}

fn unsupported(node: &NodeProto) -> Error {
    match node.op_type.as_str() {
        operator if operator.starts_with("TreeEnsemble") => Error::new(
            "holds decision trees (a tree, a forest or boosting), which are not supported",
        )
        .help(format!("a tree branches on values that the server cannot see: {SUPPORTED_MODELS}")),
        "CastMap" | "CategoryMapper" | "DictVectorizer" | "LabelEncoder" | "OneHotEncoder" => {
            Error::new("looks up categories, which a server cannot do on encrypted values").help(
                "apply the encoder before encrypting, and export only the steps that follow it",
            )
        }
        _ => Error::new("is not supported").help(SUPPORTED_MODELS),
    }
}

fn standard(node: &NodeProto, opset: i64, reads_list: bool) -> Result<Vec<NodeProto>> {
    known_attributes(node)?;
    let mut w = Writer::new(node);
    let x = w.input(0)?;
    let results = match node.op_type.as_str() {
        "LinearClassifier" => linear::classifier(&mut w)?,
        "LinearRegressor" => vec![linear::regressor(&mut w)?],
        "SVMClassifier" => linear::svm_classifier(&mut w, opset)?,
        "SVMRegressor" => vec![linear::svm_regressor(&mut w)?],
        "Scaler" => {
            let (mut x, offset, scale) = (w.real(x), w.numbers("offset"), w.numbers("scale"));
            for (operator, values) in [("Sub", offset), ("Mul", scale)] {
                if !values.is_empty() {
                    x = w.with_row(operator, &x, &values);
                }
            }
            vec![x]
        }
        "Normalizer" => vec![normalizer(&mut w, x, opset)?],
        "Binarizer" => {
            let (x, threshold) = (w.real(x), w.attribute("threshold").map_or(0.0, |it| it.f));
            let above = w.with_row("Greater", &x, &[threshold.into()]);
            vec![w.real(&above)]
        }
        // A client refuses to encrypt NaN, so there is never any to replace.
        "Imputer" if w.attribute("replaced_value_float").is_some_and(|it| it.f.is_nan()) => {
            vec![x.to_owned()]
        }
        "Imputer" => {
            return Err(Error::new("replaces a marker value, which a server cannot see").help(
                "fill in missing values before encrypting, and export the steps that follow",
            ));
        }
        "ArrayFeatureExtractor" => {
            let positions = w.with_list("Reshape", w.input(1)?, &[-1]);
            let picked = w.op_with("Gather", &[x, &positions], vec![int("axis", -1)]);
            vec![if reads_list { w.with_list("Reshape", &picked, &[1, -1]) } else { picked }]
        }
        "FeatureVectorizer" => {
            let widths = w.attribute("inputdimensions").map_or(&[][..], |it| &it.ints);
            if widths.len() != node.input.len() {
                return Err(Error::new("lacks the width of an input"));
            }
            let mut parts = Vec::new();
            for (input, &width) in node.input.iter().zip(widths) {
                let real = w.real(input);
                parts.push(w.with_list("Reshape", &real, &[0, width]));
            }
            vec![w.op_with(
                "Concat",
                &Vec::from_iter(parts.iter().map(|it| &**it)),
                vec![int("axis", 1)],
            )]
        }
        _ => return Err(unsupported(node)),
    };
    Ok(w.finish(&Vec::from_iter(results.iter().map(String::as_str))))
}

/// Each row over its norm. A row whose norm is zero stays as it is.
fn normalizer(w: &mut Writer, x: &str, opset: i64) -> Result<String> {
    let reduction = match w.text("norm", "MAX") {
        "L1" => "ReduceL1",
        "L2" => "ReduceL2",
        "MAX" => "ReduceMax",
        other => return Err(Error::new(format!("has the norm {other:?}, which is not supported"))),
    };
    let x = w.real(x);
    let norm = w.reduce_last(reduction, &x, true, opset);
    let is_nonzero = w.cast(&norm, DataType::Bool);
    let is_zero = w.op("Not", &[&is_nonzero]);
    let one_if_zero = w.real(&is_zero);
    let divisor = w.op("Add", &[&norm, &one_if_zero]);
    Ok(w.op("Div", &[&x, &divisor]))
}
