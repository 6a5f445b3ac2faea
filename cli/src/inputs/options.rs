//! What a user can say about files that can be read in more than one way.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use slotwise_ir::extension::Resize;

/// What the numbers in an array or a table are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Values {
    /// Pixels if they are of type uint8, or whole numbers up to 255 for an image
    #[default]
    Auto,
    /// Pixels, to be scaled by --divide, --mean and --std
    Pixels,
    /// The model's inputs as they are
    Raw,
}

/// Choices for files that can be read in more than one way.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading inputs")]
pub struct ReadOptions {
    /// What the numbers in arrays and tables are
    #[arg(long, value_enum, default_value_t, value_name = "KIND")]
    pub values: Values,
    /// The array to take from an .npz or JSON file that holds several
    #[arg(long, value_name = "NAME")]
    pub array: Option<String>,
    /// The column of a table that holds labels: first, last, none, or its name or number
    #[arg(long, value_name = "COLUMN")]
    pub label_column: Option<String>,
}

/// [`ReadOptions`], and the choices that it has no field for.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading inputs")]
#[non_exhaustive]
pub struct Reading {
    /// The kind of values, the array and the column of labels
    #[command(flatten)]
    pub options: ReadOptions,
    /// A column of a table to leave out, by its name or its number from 1. May be repeated
    #[arg(long, value_name = "COLUMN")]
    pub ignore_column: Vec<String>,
    /// How many rows of a CSV file stand above its samples, blank lines and comments aside
    #[arg(long, value_name = "N")]
    pub header_rows: Option<usize>,
    /// How many rows of a CSV file, such as totals, stand below its samples
    #[arg(long, value_name = "N")]
    pub footer_rows: Option<usize>,
    /// The decimal mark in a CSV file. The other mark then separates thousands
    #[arg(long, value_enum, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// What the outer keys of a JSON table name, as in pandas' to_json
    #[arg(long, value_enum, value_name = "KEYS")]
    pub orient: Option<Orient>,
    /// How an image of another size is fitted. compile stores this in the client file
    #[arg(long, value_name = "HOW", value_parser = resize())]
    pub resize: Option<Resize>,
    /// Whether these choices serve calibration samples and inputs alike. One of them may then lack
    /// the labels and the columns to leave out.
    #[arg(skip)]
    #[doc(hidden)]
    pub is_shared: bool,
}

impl From<ReadOptions> for Reading {
    fn from(options: ReadOptions) -> Self {
        Self { options, ..Self::default() }
    }
}

/// A decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Decimal {
    /// 1,250.5
    Point,
    /// 1.250,5
    Comma,
}

/// What the outer keys of an object of objects name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Orient {
    /// Columns, each with a value for every sample
    Columns,
    /// Samples, each with a value for every column
    Index,
}

fn resize() -> impl TypedValueParser<Value = Resize> {
    let names = PossibleValuesParser::new(Resize::ALL.iter().map(Resize::to_string));
    names.try_map(|name| name.parse::<Resize>())
}
