//! A schedule as text, which parses back to the same schedule.
//!
//! ```text
//! layer "dense"
//!   v0 = input 0                             : L1 2^30
//!   v1..v2 = rotate v0 by 1, 2               : L1 2^30 extended
//!   dots v0..v2
//!     v3 = v0 * t0[0,0,0] + v2 * t0[0,0,6]>>4 : L1 2^60 extended
//!   v4 = reduce v3 drop 1                    : L0 1.0000457*2^30
//!   v5 = add_plain v4, c0[0]                 : L0 1.0000457*2^30
//!   yield v5
//! return v5
//! ```
//!
//! A type is a level, an exact scale and a form. `t0[a,b,c]>>d` is the diagonal of transform 0 that
//! takes input ciphertext `b`, rotated left by `c`, to output `a`; it is stored rotated right by `d`.
//! `c0[a]` is ciphertext `a` of constant 0. Line breaks mean nothing, and `//` starts a comment.

mod parse;

use std::fmt::{self, Display, Write};

use super::{Form, Instruction, Op, Schedule, Stage, Term, Value, ValueId};
use crate::weights::Weight;

/// Lists are broken at this column, and types start here.
const MARGIN: usize = 68;

type Comments<'a> = &'a dyn Fn(ValueId) -> Option<String>;

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "L{} ", self.level)?;
        let exponent = libm::round(libm::log2(self.scale)).clamp(-1000.0, 1000.0) as i32;
        // Dividing by a power of two is exact.
        match libm::scalbn(self.scale, -exponent) {
            1.0 => write!(f, "2^{exponent}")?,
            factor => write!(f, "{factor:?}*2^{exponent}")?,
        }
        f.write_str(match self.form {
            Form::Normal => "",
            Form::Extended => " extended",
            Form::Quadratic => " quadratic",
        })
    }
}

impl Display for Weight {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Scalar(value) => write!(f, "{value:?}"),
            Self::Constant { constant, part } => write!(f, "c{constant}[{part}]"),
            Self::Diagonal { transform, diagonal, shift } => {
                write!(
                    f,
                    "t{transform}[{},{},{}]",
                    diagonal.output, diagonal.input, diagonal.offset
                )?;
                if shift == 0 { Ok(()) } else { write!(f, ">>{shift}") }
            }
        }
    }
}

impl Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, &|_| None)
    }
}

impl Schedule {
    /// The text, with a comment after the values that have one.
    pub(crate) fn write(&self, out: &mut dyn Write, comment: Comments) -> fmt::Result {
        self.stages.iter().try_for_each(|stage| self.write_stage(out, stage, comment))?;
        writeln!(out, "{}", wrap("return".into(), values(&self.outputs), ",", 2))
    }

    pub(crate) fn write_stage(
        &self,
        out: &mut dyn Write,
        stage: &Stage,
        comment: Comments,
    ) -> fmt::Result {
        writeln!(out, "layer {:?}", stage.name)?;
        for instruction in &stage.instructions {
            self.write_instruction(out, instruction)?;
            instruction
                .results()
                .filter_map(comment)
                .try_for_each(|text| writeln!(out, "    // {text}"))?;
        }
        writeln!(out, "{}", wrap("  yield".into(), values(&stage.results), ",", 4))
    }

    fn write_instruction(&self, out: &mut dyn Write, instruction: &Instruction) -> fmt::Result {
        let results: Vec<ValueId> = instruction.results().collect();
        let (name, operands): (String, Vec<String>) = match &instruction.op {
            Op::Dots { inputs, rows } => {
                writeln!(out, "{}", wrap("  dots".into(), values(inputs), ",", 6))?;
                for (row, result) in rows.iter().zip(results) {
                    let terms = row.iter().map(|term| product(term, inputs));
                    let text = wrap(
                        format!("    {result} ="),
                        terms.chain(row.is_empty().then(|| "0".into())),
                        " +",
                        8,
                    );
                    self.write_typed(out, &text, &[result])?;
                }
                return Ok(());
            }
            Op::Input { index } => ("input".into(), vec![index.to_string()]),
            Op::Rotate { source, steps } => {
                (format!("rotate {source} by"), steps.iter().map(u32::to_string).collect())
            }
            Op::RotateSum { terms } => {
                let term = |&(value, step): &(ValueId, u32)| match step {
                    0 => value.to_string(),
                    _ => format!("{value}<<{step}"),
                };
                ("rotate_sum".into(), terms.iter().map(term).collect())
            }
            Op::Mul { left, right } => (format!("mul {left}, {right}"), Vec::new()),
            Op::Relinearize { source } => (format!("relinearize {source}"), Vec::new()),
            Op::Reduce { source, drop: 0 } => (format!("reduce {source}"), Vec::new()),
            Op::Reduce { source, drop } => (format!("reduce {source} drop {drop}"), Vec::new()),
            Op::Add { left, right } => (format!("add {left}, {right}"), Vec::new()),
            Op::AddPlain { source, weight } => {
                (format!("add_plain {source}, {weight}"), Vec::new())
            }
            Op::Bootstrap { sources, log_slots } => (
                format!("bootstrap {} log_slots {log_slots}", values(sources).join(", ")),
                Vec::new(),
            ),
        };
        let head = format!("  {} = {name}", values(&results).join(", "));
        self.write_typed(out, &wrap(head, operands, ",", 6), &results)
    }

    /// Results of one type state it once.
    fn write_typed(&self, out: &mut dyn Write, text: &str, results: &[ValueId]) -> fmt::Result {
        let mut types: Vec<&Value> =
            results.iter().filter_map(|id| self.values.get(id.0 as usize)).collect();
        if types.iter().all(|&other| other == types[0]) {
            types.truncate(1);
        }
        let types: Vec<String> = types.iter().map(ToString::to_string).collect();
        let gap = MARGIN.saturating_sub(text.len() - text.rfind('\n').map_or(0, |at| at + 1));
        writeln!(out, "{text}{:gap$} : {}", "", types.join(", "))
    }
}

/// A term names its input by value, or by position where that value is listed twice.
fn product(term: &Term, inputs: &[ValueId]) -> String {
    let position = term.input as usize;
    match inputs.get(position).filter(|value| !inputs[..position].contains(value)) {
        Some(value) => format!("{value} * {}", term.weight),
        None => format!("@{position} * {}", term.weight),
    }
}

/// Values, with consecutive ones as a range that includes both ends.
fn values(ids: &[ValueId]) -> Vec<String> {
    let run = |run: &[ValueId]| match run {
        [first, .., last] => format!("{first}..{last}"),
        _ => run[0].to_string(),
    };
    ids.chunk_by(|a, b| a.0.checked_add(1) == Some(b.0)).map(run).collect()
}

fn wrap(
    mut text: String,
    items: impl IntoIterator<Item = String>,
    separator: &str,
    indent: usize,
) -> String {
    let mut line_start = 0;
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            text.push_str(separator);
        }
        if index > 0 && text.len() - line_start + item.len() + separator.len() >= MARGIN {
            text.push('\n');
            line_start = text.len();
            text.extend(std::iter::repeat_n(' ', indent));
        } else {
            text.push(' ');
        }
        text.push_str(&item);
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    const EVERY_OPERATION: &str = r#"
        layer "a \"b\"\n\u{1b}[0m é" // a comment
          v0 = input 0 : L3 2^30
          v1..v3 = rotate v0 by 1, 2, 3 : L3 2^30 extended
          dots v0..v3, v0
            v4 = v0 * t0[0,0,0] + v3 * t1[1,2,19]>>16 + @4 * -1.5e-7 : L3 1.25*2^60 extended
            v5 = 0 : L3 2^-3 extended
          v6 = rotate_sum v4, v5<<16 : L3 2^60 extended
          v7 = reduce v6 drop 1 : L2 0.9999542245641351*2^30
          v8 = mul v7, v7 : L2 2^60 quadratic
          v9 = relinearize v8 : L2 2^60 extended
          v10 = reduce v9 : L2 2^60
          yield v7, v10
        layer ""
          v11 = add v10, v10 : L2 2^60
          v12 = add_plain v11, c2[1] : L2 2^60
          v13..v14 = bootstrap v11..v12 log_slots 9 : L3 2^40, L3 2^41
          yield v13..v14
        return v14, v13"#;

    #[test]
    fn text_gives_the_instructions_that_it_names() {
        let schedule: Schedule = EVERY_OPERATION.parse().unwrap();
        assert_eq!(schedule.stages[0].name, "a \"b\"\n\u{1b}[0m é");
        assert_eq!(
            schedule.values[4],
            Value { level: 3, scale: 1.25 * 2f64.powi(60), form: Form::Extended }
        );
        assert_eq!(
            (schedule.values.len(), &schedule.outputs[..]),
            (15, &[ValueId(14), ValueId(13)][..])
        );
        let Op::Dots { rows, .. } = &schedule.stages[0].instructions[2].op else {
            panic!("not dots")
        };
        assert_eq!((rows[0][1].input, rows[1].len()), (3, 0));
        assert_eq!(rows[0][2], Term { input: 4, weight: Weight::Scalar(-1.5e-7) });
    }

    #[test]
    fn printing_and_parsing_are_inverse() {
        let mut schedule: Schedule = EVERY_OPERATION.parse().unwrap();
        schedule.values[0].scale = 1073692673.0 / 3.0;
        let text = schedule.to_string();
        assert!(!text.contains('\u{1b}'));
        assert_eq!(text.parse(), Ok(schedule));
    }

    #[test]
    fn errors_name_the_line() {
        for (good, bad, message) in [
            ("v7 = reduce", "v8 = reduce", "line 9: expected v7"),
            ("v3 * t1", "v9 * t1", "line 6: v9 is not among"),
            ("by 1, 2, 3", "by 1, 2", "line 4: 3 values are named, but the operation has 2"),
            ("return v14", "return v0..v4000000000", "line 19: v4000000000 is not defined"),
        ] {
            let error = EVERY_OPERATION.replace(good, bad).parse::<Schedule>().unwrap_err();
            assert!(error.starts_with(message), "{error}");
        }
        let cuts = (0..EVERY_OPERATION.rfind("return").unwrap())
            .filter_map(|end| EVERY_OPERATION.get(..end));
        assert!(cuts.into_iter().all(|text| text.parse::<Schedule>().is_err()));
    }
}
