//! The options with which `keygen` and `query` refuse a client file.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use slotwise_api::Requirements;
use slotwise_ir::file::Fingerprint;

use crate::machine::parse_bytes;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Trusting a client file")]
pub struct RequirementOptions {
    /// Refuse a client file that demands larger evaluation keys [default: 16GB]
    #[arg(long, value_name = "SIZE", value_parser = parse_bytes)]
    max_key_size: Option<u64>,
    /// Refuse one with fewer bits of security [default: 128]
    #[arg(long, visible_alias = "security", value_name = "BITS")]
    #[arg(value_parser = PossibleValuesParser::new(["128", "192", "256"]).try_map(|bits| bits.parse::<u32>()))]
    min_security: Option<u32>,
    /// Refuse any but the one with this digest, which `slotwise inspect NAME.client` prints
    #[arg(long, value_name = "DIGEST", value_parser = parse_digest)]
    client_digest: Option<Fingerprint>,
}

fn parse_digest(text: &str) -> Result<Fingerprint, &'static str> {
    text.trim().parse().map_err(|_| "a digest is 64 hexadecimal digits")
}

impl From<RequirementOptions> for Requirements {
    fn from(options: RequirementOptions) -> Self {
        let mut requirements = Self::default();
        requirements.max_key_size = options.max_key_size.unwrap_or(requirements.max_key_size);
        requirements.min_security = options.min_security.unwrap_or(requirements.min_security);
        requirements.client_digest = options.client_digest;
        requirements
    }
}
