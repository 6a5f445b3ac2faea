//! What a client asks of a client file, which a dishonest server could have written.

use slotwise_ir::file::{Fingerprint, Interface, Reader};
use slotwise_ir::render::show_bytes;

use crate::{Error, ErrorKind, Result};

const DEFAULT_MAX_SIZE: u64 = 16_000_000_000;

/// What a client file must satisfy before any key is made for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Requirements {
    /// The most bytes of evaluation keys. The default is 16 GB.
    pub max_key_size: u64,
    /// The least bits of security. Nothing below 128 is ever accepted.
    pub min_security: u32,
    /// The digest that the file must have, as `slotwise inspect` prints it.
    pub client_digest: Option<Fingerprint>,
}

impl Default for Requirements {
    fn default() -> Self {
        Self { max_key_size: DEFAULT_MAX_SIZE, min_security: 128, client_digest: None }
    }
}

impl Requirements {
    /// Reads and verifies a client file, and refuses one that falls short.
    #[doc(hidden)]
    pub fn read(&self, reader: Reader) -> Result<Interface> {
        let (interface, digest) = Interface::read_with_digest(reader)?;
        let refusal = |why: String| Error::new(ErrorKind::File, format!("the client file {why}"));
        if let Some(pinned) = self.client_digest.filter(|&pinned| pinned != digest) {
            return Err(refusal(format!("has the digest {digest}, not the pinned {pinned}")).help(
                "if the model's owner confirms the new digest, pass that to --client-digest",
            ));
        }
        let (found, least) = (interface.file.spec.parameters.security.bits(), self.min_security);
        if found < least {
            return Err(refusal(format!(
                "offers {found}-bit security, but {least} bits are required"
            ))
            .help("ask the model's owner for a circuit of that level, or lower --min-security"));
        }
        let bytes = interface.sizes();
        // A limit that is meant for small keys should not refuse an ordinary request.
        let most_message = self.max_key_size.max(DEFAULT_MAX_SIZE);
        let demands = [
            ("evaluation keys", bytes.eval_keys, self.max_key_size),
            ("each request", bytes.request, most_message),
            ("each response", bytes.response, most_message),
        ];
        if let Some((what, needed, most)) = demands.into_iter().find(|it| it.1 > it.2) {
            let [demand, limit] = [needed, most].map(show_bytes);
            return Err(refusal(format!("demands {demand} for {what}, and the limit is {limit}"))
                .number("needed_bytes", needed as f64)
                .number("limit_bytes", most as f64)
                .help("raise --max-key-size if you trust the file's source and have the room"));
        }
        Ok(interface)
    }
}
