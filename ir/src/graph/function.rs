//! Elementwise functions of one tensor, as straight-line programs.

mod fourier;

pub use fourier::FourierSeries;

use serde::{Deserialize, Serialize};

use super::{Field, Real};

/// A function of one number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each is the ONNX operator of the same name")]
pub enum Unary {
    Abs,
    Atan,
    Celu { alpha: f64 },
    Cos,
    Elu { alpha: f64 },
    Erf,
    Exp,
    Gelu { tanh: bool },
    HardSigmoid { alpha: f64, beta: f64 },
    HardSwish,
    Log,
    Mish,
    Relu,
    Selu { alpha: f64, gamma: f64 },
    Sigmoid,
    Sin,
    Softplus,
    Softsign,
    Sqrt,
    Swish { alpha: f64 },
    Tanh,
}

impl Unary {
    /// The value at `x`.
    pub fn at(self, x: f64) -> f64 {
        match self {
            Unary::Abs => x.abs(),
            Unary::Atan => libm::atan(x),
            Unary::Celu { alpha } => x.max(0.0) + (alpha * libm::expm1(x / alpha)).min(0.0),
            Unary::Cos => libm::cos(x),
            Unary::Elu { alpha } => x.max(0.0) + alpha * libm::expm1(x.min(0.0)),
            Unary::Erf => libm::erf(x),
            Unary::Exp => libm::exp(x),
            Unary::Gelu { tanh: false } => 0.5 * x * (1.0 + libm::erf(x / 2f64.sqrt())),
            Unary::Gelu { tanh: true } => {
                let inner = std::f64::consts::FRAC_2_PI.sqrt() * (x + 0.044715 * x * x * x);
                0.5 * x * (1.0 + libm::tanh(inner))
            }
            Unary::HardSigmoid { alpha, beta } => (alpha * x + beta).clamp(0.0, 1.0),
            Unary::HardSwish => x * (x / 6.0 + 0.5).clamp(0.0, 1.0),
            Unary::Log => libm::log(x),
            Unary::Mish => x * libm::tanh(Unary::Softplus.at(x)),
            Unary::Relu => x.max(0.0),
            Unary::Selu { alpha, gamma } => gamma * Unary::Elu { alpha }.at(x),
            Unary::Sigmoid => 1.0 / (1.0 + libm::exp(-x)),
            Unary::Sin => libm::sin(x),
            Unary::Softplus => x.max(0.0) + libm::log1p(libm::exp(-x.abs())),
            Unary::Softsign => x / (1.0 + x.abs()),
            Unary::Sqrt => x.sqrt(),
            Unary::Swish { alpha } => x * Unary::Sigmoid.at(alpha * x),
            Unary::Tanh => libm::tanh(x),
        }
    }
}

/// A function of two numbers. Comparisons give 1 or 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each is the ONNX operator of the same name")]
pub enum Binary {
    Add,
    Div,
    Greater,
    Max,
    Min,
    Mul,
    PRelu,
    Pow,
    Sub,
}

impl Binary {
    /// The value at `a` and `b`.
    pub fn at(self, a: f64, b: f64) -> f64 {
        match self {
            Binary::Add => a + b,
            Binary::Div => a / b,
            Binary::Greater => f64::from(a > b),
            Binary::Max => a.max(b),
            Binary::Min => a.min(b),
            Binary::Mul => a * b,
            Binary::PRelu => a.max(0.0) + b * a.min(0.0),
            Binary::Pow => libm::pow(a, b),
            Binary::Sub => a - b,
        }
    }
}

/// One line of a [`Function`]. Operands are the positions of earlier steps.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// The function's argument.
    Argument,
    /// A constant.
    Constant(Field),
    /// A function of one step.
    Unary(Unary, usize),
    /// A function of two steps.
    Binary(Binary, usize, usize),
}

/// A chain of elementwise operations over one tensor.
#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    /// For people: "Relu", "Sigmoid, Mul".
    pub name: String,
    /// The last one is the result.
    pub steps: Vec<Step>,
}

impl Function {
    /// The function of a whole tensor.
    pub fn apply(&self, elements: &[f64]) -> Vec<f64> {
        self.compute::<f64>(elements)
    }

    /// The same, where a Fourier series has the precision of `T`.
    pub(super) fn compute<T: Real>(&self, elements: &[f64]) -> Vec<f64> {
        if let [Step::Argument, Step::Unary(Unary::Relu, 0)] = self.steps[..] {
            return elements.iter().map(|x| x.max(0.0)).collect();
        }
        match self.fourier_terms() {
            Some((constant, terms)) => fourier::sum::<T>(constant, &terms, elements),
            None => self.run(elements, Field::to_elements),
        }
    }

    /// The function that one element undergoes, at each of `points`.
    pub fn sample(&self, channel: usize, pixel: usize, points: &[f64]) -> Vec<f64> {
        self.run(points, |field| vec![field.at(channel, pixel); points.len()])
    }

    fn run(&self, argument: &[f64], constant: impl Fn(&Field) -> Vec<f64>) -> Vec<f64> {
        let mut results: Vec<Vec<f64>> = Vec::with_capacity(self.steps.len());
        for step in &self.steps {
            results.push(match *step {
                Step::Argument => argument.to_vec(),
                Step::Constant(ref field) => constant(field),
                // Apart from the rest, so that it vectorises.
                Step::Unary(Unary::Relu, a) => results[a].iter().map(|a| a.max(0.0)).collect(),
                Step::Unary(f, a) => results[a].iter().map(|&a| f.at(a)).collect(),
                Step::Binary(f, a, b) => {
                    results[a].iter().zip(&results[b]).map(|(&a, &b)| f.at(a, b)).collect()
                }
            });
        }
        results.pop().unwrap_or_default()
    }
}
