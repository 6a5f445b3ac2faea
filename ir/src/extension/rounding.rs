//! Responses that keep only the bits that matter.

use super::{Compiled, Protocol};
use crate::client::ClientSpec;

/// Rounding adds a deviation this many bits below the promised error, which then need not count it.
const SPARE_BITS: u32 = 8;

impl Protocol {
    /// The bits that the coefficients of a ciphertext of the response are rounded to, if they are.
    pub fn response_bits(&self, part: usize) -> Option<u32> {
        self.response_bits.get(part).copied().filter(|&bits| bits > 0)
    }

    /// The size of a ciphertext of the response.
    pub fn response_bytes(
        &self,
        ClientSpec { parameters, response, .. }: &ClientSpec,
        part: usize,
    ) -> u64 {
        match self.response_bits(part) {
            Some(bits) => parameters.rounded_bytes(bits),
            None => parameters.ciphertext_bytes(response[part].level as usize),
        }
    }

    pub(crate) fn verify_rounding(&self, spec: &ClientSpec) -> Result<(), String> {
        let fits = |(index, &bits): (usize, &u32)| {
            let part = spec.response.get(index);
            part.is_some_and(|part| {
                bits == 0 || spec.parameters.can_round(part.level as usize, bits)
            })
        };
        if self.response_bits.iter().enumerate().all(fits) {
            return Ok(());
        }
        Err(format!("the response cannot be rounded to {:?} bits", self.response_bits))
    }
}

impl Compiled {
    /// Rounds the responses of a circuit that is of format 2 anyway, and updates the report's sizes.
    pub fn round_responses(&mut self) {
        let ClientSpec { parameters, response, promise, .. } = &self.circuit.client;
        let Some(largest) = promise.largest_logit.filter(|_| self.format() > 1) else { return };
        // A circuit that promises few bits may still have outputs far smaller than its largest.
        let deviation = largest / f64::from(promise.precision.max(SPARE_BITS) + SPARE_BITS).exp2();
        let bits = response
            .iter()
            .map(|part| parameters.rounded_bits(part.level as usize, deviation * part.scale));
        self.protocol.response_bits = bits.map(|bits| bits.unwrap_or(0)).collect();
        self.circuit.report.bytes = self.sizes();
    }
}
