//! Reads the text form. Whether the schedule makes sense is the verifier's question.

use std::str::FromStr;

use crate::schedule::{Form, Instruction, Op, Schedule, Stage, Term, Value, ValueId};
use crate::transform::Diagonal;
use crate::weights::Weight;

type Parsed<T> = Result<T, String>;

/// Ranges let a short text name many values, so their sum is bounded.
const MOST_LISTED: usize = 1 << 26;

impl FromStr for Schedule {
    type Err = String;

    fn from_str(text: &str) -> Parsed<Self> {
        let mut parser = Parser { rest: text, line: 1, listed: 0, values: Vec::new() };
        parser.schedule().map_err(|error| format!("line {}: {error}", parser.line))
    }
}

struct Parser<'a> {
    rest: &'a str,
    /// The line of the last token that was taken.
    line: usize,
    listed: usize,
    values: Vec<Value>,
}

/// The first token of `text`, and what follows it.
fn split(mut text: &str) -> (&str, &str) {
    text = text.trim_start();
    while text.starts_with("//") {
        text = text.split_once('\n').map_or("", |parts| parts.1).trim_start();
    }
    let in_word = |c: char| c.is_ascii_alphanumeric() || "_.^-".contains(c);
    text.split_at(match text.chars().next() {
        Some('<' | '>') if text.starts_with("<<") || text.starts_with(">>") => 2,
        Some(first) if !in_word(first) => first.len_utf8(),
        _ => text.find(|c| !in_word(c)).unwrap_or(text.len()),
    })
}

fn expected<T>(what: &str, found: &str) -> Parsed<T> {
    match found {
        "" => Err(format!("expected {what}, but the text ends")),
        _ => Err(format!("expected {what}, not {found:?}")),
    }
}

fn numbered<T: FromStr>(token: &str, prefix: &str, what: &str) -> Parsed<T> {
    token
        .strip_prefix(prefix)
        .and_then(|digits| digits.parse().ok())
        .map_or_else(|| expected(what, token), Ok)
}

/// The first and last of `v1..v3`, or of `v1`.
fn range(token: &str) -> Parsed<(u32, u32)> {
    let (first, last) = token.split_once("..").unwrap_or((token, token));
    match (numbered(first, "v", "a value")?, numbered(last, "v", "a value")?) {
        (first, last) if first <= last => Ok((first, last)),
        _ => expected("an ascending range", token),
    }
}

impl<'a> Parser<'a> {
    fn peek(&self) -> &'a str {
        split(self.rest).0
    }

    fn take(&mut self) -> &'a str {
        let (token, rest) = split(self.rest);
        self.line += self.rest[..self.rest.len() - rest.len()].matches('\n').count();
        self.rest = rest;
        token
    }

    fn accept(&mut self, token: &str) -> bool {
        self.peek() == token && self.take() == token
    }

    fn expect(&mut self, token: &str) -> Parsed<()> {
        match self.take() {
            found if found == token => Ok(()),
            found => expected(token, found),
        }
    }

    fn number<T: FromStr>(&mut self) -> Parsed<T> {
        numbered(self.take(), "", "a number")
    }

    /// The number after `token`, or zero where that is absent.
    fn optional(&mut self, token: &str) -> Parsed<u32> {
        if self.accept(token) { self.number() } else { Ok(0) }
    }

    fn list<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.accept(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn defined(&self, id: u32) -> Parsed<ValueId> {
        if (id as usize) < self.values.len() {
            Ok(ValueId(id))
        } else {
            Err(format!("v{id} is not defined"))
        }
    }

    fn value(&mut self) -> Parsed<ValueId> {
        let id = numbered(self.take(), "v", "a value")?;
        self.defined(id)
    }

    /// A list of values, which may be empty.
    fn operands(&mut self) -> Parsed<Vec<ValueId>> {
        let (next, rest) = split(self.rest);
        if !next.starts_with('v') || split(rest).0 == "=" {
            return Ok(Vec::new());
        }
        let ranges = self.list(",", |parser| {
            let (first, last) = range(parser.take())?;
            parser.defined(last)?;
            parser.listed += (last - first) as usize;
            if parser.listed > MOST_LISTED {
                return Err(format!("the ranges name more than {MOST_LISTED} values"));
            }
            Ok(first..=last)
        })?;
        Ok(ranges.into_iter().flatten().map(ValueId).collect())
    }

    fn name(&mut self) -> Parsed<String> {
        self.expect("\"")?;
        let (mut name, mut rest) = (String::new(), self.rest.chars());
        loop {
            name.push(match rest.next().ok_or("a name lacks its closing quote")? {
                '"' => break,
                '\\' => unescape(&mut rest).ok_or("a name holds an unknown escape")?,
                plain => plain,
            });
        }
        self.rest = rest.as_str();
        Ok(name)
    }

    fn schedule(&mut self) -> Parsed<Schedule> {
        let mut stages = Vec::new();
        while self.accept("layer") {
            let (name, mut instructions) = (self.name()?, Vec::new());
            while !self.accept("yield") {
                let result = ValueId(self.values.len() as u32);
                let op = if self.accept("dots") { self.dots()? } else { self.instruction()? };
                instructions.push(Instruction { result, op });
            }
            stages.push(Stage { name, instructions, results: self.operands()? });
        }
        self.expect("return")?;
        let outputs = self.operands()?;
        match self.take() {
            "" => Ok(Schedule { values: std::mem::take(&mut self.values), stages, outputs }),
            found => expected("the end", found),
        }
    }

    /// Reads `v3..v5 =`, and gives the number of values.
    fn results(&mut self) -> Parsed<usize> {
        let token = self.take();
        let (first, last) = range(token)?;
        if first as usize != self.values.len() {
            return expected(&format!("v{}", self.values.len()), token);
        }
        self.expect("=")?;
        Ok((last - first) as usize + 1)
    }

    fn instruction(&mut self) -> Parsed<Op> {
        let count = self.results()?;
        let op = match self.take() {
            "input" => Op::Input { index: self.number()? },
            "rotate" => {
                let source = self.value()?;
                self.expect("by")?;
                Op::Rotate { source, steps: self.list(",", Self::number)? }
            }
            "rotate_sum" => {
                Op::RotateSum { terms: self.list(",", |p| Ok((p.value()?, p.optional("<<")?)))? }
            }
            "mul" => Op::Mul { left: self.value()?, right: self.second(Self::value)? },
            "relinearize" => Op::Relinearize { source: self.value()? },
            "reduce" => Op::Reduce { source: self.value()?, drop: self.optional("drop")? },
            "add" => Op::Add { left: self.value()?, right: self.second(Self::value)? },
            "add_plain" => {
                Op::AddPlain { source: self.value()?, weight: self.second(Self::weight)? }
            }
            "bootstrap" => {
                let sources = self.operands()?;
                self.expect("log_slots")?;
                Op::Bootstrap { sources, log_slots: self.number()? }
            }
            found => return expected("an operation", found),
        };
        if op.results() != count {
            return Err(format!(
                "{count} values are named, but the operation has {}",
                op.results()
            ));
        }
        self.types(count)?;
        Ok(op)
    }

    fn second<T>(&mut self, item: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.expect(",")?;
        item(self)
    }

    fn dots(&mut self) -> Parsed<Op> {
        let (inputs, mut rows) = (self.operands()?, Vec::new());
        while self.at_row() {
            if self.results()? != 1 {
                return Err("a row defines one value".into());
            }
            rows.push(if self.accept("0") {
                Vec::new()
            } else {
                self.list("+", |p| p.term(&inputs))?
            });
            self.types(1)?;
        }
        Ok(Op::Dots { inputs, rows })
    }

    /// A row has a term after its `=`, where an instruction has an operation's name.
    fn at_row(&self) -> bool {
        let (equals, rest) = split(split(self.rest).1);
        equals == "=" && split(rest).0.starts_with(['v', '@', '0'])
    }

    fn term(&mut self, inputs: &[ValueId]) -> Parsed<Term> {
        let input = if self.accept("@") {
            self.number()?
        } else {
            let value = ValueId(numbered(self.take(), "v", "a value")?);
            let position = inputs.iter().position(|&input| input == value);
            position.ok_or_else(|| format!("{value} is not among the inputs of these rows"))? as u32
        };
        self.expect("*")?;
        Ok(Term { input, weight: self.weight()? })
    }

    fn weight(&mut self) -> Parsed<Weight> {
        let token = self.take();
        if !self.accept("[") {
            return numbered(token, "", "a weight").map(Weight::Scalar);
        }
        let indices: Vec<u32> = self.list(",", Self::number)?;
        self.expect("]")?;
        match indices[..] {
            [part] => Ok(Weight::Constant { constant: numbered(token, "c", "a constant")?, part }),
            [output, input, offset] => Ok(Weight::Diagonal {
                transform: numbered(token, "t", "a transform")?,
                diagonal: Diagonal { output, input, offset },
                shift: self.optional(">>")?,
            }),
            _ => Err(format!(
                "{token} has {} indices; a constant has 1 and a diagonal 3",
                indices.len()
            )),
        }
    }

    /// Defines `count` values, of one type or of one each.
    fn types(&mut self, count: usize) -> Parsed<()> {
        self.expect(":")?;
        let types = self.list(",", Self::value_type)?;
        if types.len() != 1 && types.len() != count {
            return Err(format!("{count} values have {} types", types.len()));
        }
        self.values.extend(types.into_iter().cycle().take(count));
        Ok(())
    }

    fn value_type(&mut self) -> Parsed<Value> {
        let level = numbered(self.take(), "L", "a level")?;
        let mut factor = 1.0;
        if !self.peek().starts_with("2^") {
            factor = self.number()?;
            self.expect("*")?;
        }
        let scale = libm::scalbn(factor, numbered(self.take(), "2^", "a power of two")?);
        let forms = [("extended", Form::Extended), ("quadratic", Form::Quadratic)];
        let form =
            forms.into_iter().find(|form| self.accept(form.0)).map_or(Form::Normal, |form| form.1);
        Ok(Value { level, scale, form })
    }
}

/// The character of an escape as Rust writes them, from just after its backslash.
fn unescape(rest: &mut std::str::Chars<'_>) -> Option<char> {
    match rest.next()? {
        'n' => Some('\n'),
        'r' => Some('\r'),
        't' => Some('\t'),
        '0' => Some('\0'),
        'u' => {
            let (digits, after) = rest.as_str().strip_prefix('{')?.split_once('}')?;
            *rest = after.chars();
            char::from_u32(u32::from_str_radix(digits, 16).ok()?)
        }
        other => "\\\"'".contains(other).then_some(other),
    }
}
