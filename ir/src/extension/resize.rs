//! How an image of another size is fitted to a model.

use std::fmt;
use std::str::FromStr;

/// How an image of another size is fitted to a model. Both resample bilinearly, with antialiasing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resize {
    /// Scales it until it just covers the model's size, and keeps the middle.
    Crop,
    /// Scales its height and its width apart, and keeps all of it.
    Stretch,
}

impl Resize {
    /// Every choice.
    pub const ALL: &[Self] = &[Self::Crop, Self::Stretch];
}

impl fmt::Display for Resize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Crop => "crop",
            Self::Stretch => "stretch",
        })
    }
}

impl FromStr for Resize {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let known = Self::ALL.iter().copied().find(|resize| resize.to_string() == name);
        known.ok_or_else(|| format!("images are resized by \"crop\" or \"stretch\", not {name:?}"))
    }
}
