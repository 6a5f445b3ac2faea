//! Layer names short enough to read. Some exporters write 150 characters.

use rustc_hash::FxHashMap;
use unicode_width::UnicodeWidthStr;

use super::text::{printable, tail};

/// The part of a printable `name` that its author would know, in at most `columns`.
///
/// Exporters name a node by a path, `model/block/layer/Operator`, and join the paths of fused nodes
/// with semicolons.
pub fn short_name(name: &str, columns: usize) -> String {
    let name = printable(name);
    if name.width() <= columns {
        return name;
    }
    let path = name.split(';').find(|path| !path.is_empty()).unwrap_or(&name);
    let all: Vec<&str> = path.split('/').filter(|part| !part.is_empty()).collect();
    // PyTorch repeats a module's name in those of its numbered children.
    let is_repeated = |at: usize| {
        all.get(at + 1)
            .and_then(|next| next.strip_prefix(all[at]))
            .is_some_and(|it| it.starts_with('.'))
    };
    let mut parts: Vec<&str> =
        (0..all.len()).filter(|&at| !is_repeated(at)).map(|at| all[at]).collect();
    let fits = |parts: &[&str]| parts.join("/").width() <= columns;
    // Operators are capitalised, and every table gives the kind of a layer anyway.
    while !fits(&parts) && parts.len() > 1 && parts[parts.len() - 1].starts_with(char::is_uppercase)
    {
        parts.pop();
    }
    while !fits(&parts) && parts.len() > 1 {
        parts.remove(0);
    }
    tail(&if parts.is_empty() { name.clone() } else { parts.join("/") }, columns)
}

/// The same for the rows of one table. Names that would become equal are numbered.
pub fn short_names<'a>(names: impl IntoIterator<Item = &'a str>, columns: usize) -> Vec<String> {
    let mut namesakes: FxHashMap<String, Vec<&str>> = FxHashMap::default();
    let shorten = |name| {
        let short = short_name(name, columns);
        let others = namesakes.entry(short.clone()).or_default();
        if !others.contains(&name) {
            others.push(name);
        }
        match others.iter().position(|&other| other == name) {
            None | Some(0) => short,
            Some(at) => {
                let number = format!(" #{}", at + 1);
                tail(&short, columns.saturating_sub(number.len())) + &number
            }
        }
    };
    names.into_iter().map(shorten).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_layer_that_its_author_named_is_what_stays() {
        let fused = "StatefulPartitionedCall/model/block_3_expand/Conv2D;\
                     StatefulPartitionedCall/model/block_3_expand_BN/FusedBatchNormV3";
        for (name, columns, short) in [
            ("/fc/Gemm", 18, "/fc/Gemm"),
            ("/backbone/layer1/layer1.0/conv1/Conv", 18, "layer1.0/conv1"),
            ("/backbone/layer1/layer1.0/conv1/Conv", 30, "backbone/layer1.0/conv1/Conv"),
            ("sequential_1/dense_2/MatMul/ReadVariableOp", 18, "dense_2"),
            (fused, 24, "model/block_3_expand"),
            ("a_very_long_name_without_parts_17", 12, "…ut_parts_17"),
            ("////////", 4, "…///"),
        ] {
            assert_eq!(short_name(name, columns), short);
        }
    }

    #[test]
    fn different_names_stay_different() {
        let names =
            ["encoder/attention/MatMul", "encoder/attention/MatMul_1", "encoder/attention/MatMul"];
        assert_eq!(short_names(names, 14), ["attention", "attention #2", "attention"]);
    }
}
