//! The one error type.

use std::fmt;

use slotwise_runtime as runtime;

use crate::wording::{Remedy, Text, Wording, plain};

const HELP: &str = "\n  help: ";

/// What an error is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The model cannot be read, or cannot be compiled with these options.
    Compile,
    /// An input has another shape than the model takes, is not finite, or is out of range.
    Input,
    /// An answer overflowed, or missed what was promised.
    Answer,
    /// A file cannot be read or written, is damaged, or belongs to another circuit or key.
    File,
    /// The work does not fit the memory limit.
    Memory,
    /// A server cannot be reached, or refused.
    Network,
    /// The work was [cancelled](crate::Control::cancel).
    Cancelled,
    /// Anything else.
    Other,
}

/// A refusal or a failure. It prints its cause, then the way out on a line that opens with `help:`.
///
/// ```
/// use slotwise_api::{Control, ErrorKind, Inputs, Options, compile};
/// # std::env::set_current_dir("..")?;
/// # let control = Control::default();
///
/// let circuit = compile("models/me.onnx", &Options::default(), &control)?;
/// let unscaled = Inputs::values(&[28, 28], vec![255.0; 784]);
/// let error = circuit.simulate(&unscaled, &control)?.remove(0).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Input);
/// let settings: Vec<_> = error.remedy().unwrap().settings().collect();
/// assert_eq!(settings, [("input_range", Some("0:255"))]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Error {
    kind: ErrorKind,
    cause: Text,
    numbers: Vec<(&'static str, f64)>,
    remedy: Option<Remedy>,
}

/// The result of whatever can fail in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// What it is about.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Its figures by name, such as `needed_bytes` and `limit_bytes`. `docs/rust.md` lists them.
    pub fn numbers(&self) -> &[(&'static str, f64)] {
        &self.numbers
    }

    /// The way out, where there is one.
    pub fn remedy(&self) -> Option<&Remedy> {
        self.remedy.as_ref()
    }

    /// The cause and the remedy, with settings as `wording` gives them.
    #[doc(hidden)]
    pub fn parts(&self, wording: Wording) -> (String, Option<String>) {
        (self.cause.worded(wording), self.remedy.as_ref().map(|remedy| remedy.0.worded(wording)))
    }

    /// Both as one text.
    #[doc(hidden)]
    pub fn worded(&self, wording: Wording) -> String {
        let (cause, remedy) = self.parts(wording);
        remedy.into_iter().fold(cause, |cause, remedy| cause + HELP + &remedy)
    }

    pub(crate) fn new(kind: ErrorKind, cause: impl Into<Text>) -> Self {
        Self { kind, cause: cause.into(), numbers: Vec::new(), remedy: None }
    }

    /// From the text of an error of the crates below.
    pub(crate) fn import(kind: ErrorKind, text: &str) -> Self {
        match text.split_once(HELP) {
            Some((cause, help)) => Self::new(kind, Text::import(cause)).help(Text::import(help)),
            None => Self::new(kind, Text::import(text)),
        }
    }

    pub(crate) fn help(self, remedy: impl Into<Text>) -> Self {
        Self { remedy: Some(Remedy(remedy.into())), ..self }
    }

    pub(crate) fn number(mut self, name: &'static str, value: f64) -> Self {
        self.numbers.push((name, value));
        self
    }

    /// The same error, said of `subject`.
    pub(crate) fn about(self, subject: impl fmt::Display) -> Self {
        Self { cause: Text::from(format!("{subject}: ")).then(self.cause), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.worded(&plain))
    }
}

/// `main` and `unwrap` print this form, so it reads like the other.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind)
    }
}

impl std::error::Error for Error {}

#[doc(hidden)]
impl From<runtime::Error> for Error {
    fn from(error: runtime::Error) -> Self {
        let kind = match error.kind() {
            runtime::ErrorKind::Input => ErrorKind::Input,
            runtime::ErrorKind::Answer => ErrorKind::Answer,
            runtime::ErrorKind::File => ErrorKind::File,
            runtime::ErrorKind::Memory => ErrorKind::Memory,
            runtime::ErrorKind::Network => ErrorKind::Network,
            runtime::ErrorKind::Cancelled => ErrorKind::Cancelled,
            _ => ErrorKind::Other,
        };
        Self { numbers: error.numbers().collect(), ..Self::import(kind, &error.to_string()) }
    }
}

#[doc(hidden)]
impl From<slotwise_ir::file::Error> for Error {
    fn from(error: slotwise_ir::file::Error) -> Self {
        runtime::Error::from(error).into()
    }
}

#[cfg(feature = "compiler")]
#[doc(hidden)]
impl From<slotwise_compiler::Error> for Error {
    fn from(slotwise_compiler::Error { message, help }: slotwise_compiler::Error) -> Self {
        let remedy = help.map(|help| Remedy(Text::import(&help)));
        Self { remedy, ..Self::new(ErrorKind::Compile, Text::import(&message)) }
    }
}
