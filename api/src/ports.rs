//! What a circuit takes and gives.

use std::sync::Arc;

use slotwise_ir::client::{ClientSpec, Pixels};
use slotwise_ir::extension::Ending;
use slotwise_ir::file::{Fingerprint, Interface};
use slotwise_runtime::input::InputShape;

use crate::error::{Error, ErrorKind, Result};
use crate::wording::Text;

/// A client file, shared between a party and its answers.
#[derive(Clone)]
pub struct Ports(Arc<Interface>, Arc<[Ending]>);

impl From<Interface> for Ports {
    fn from(interface: Interface) -> Self {
        let endings = interface.endings().into();
        Self(interface.into(), endings)
    }
}

impl Ports {
    /// The whole client file.
    pub fn interface(&self) -> &Interface {
        &self.0
    }

    /// The part of it that every format has.
    pub fn spec(&self) -> &ClientSpec {
        &self.0.file.spec
    }

    /// What follows the logits of each output.
    pub fn endings(&self) -> &[Ending] {
        &self.1
    }

    /// The circuit's fingerprint.
    pub fn circuit(&self) -> Fingerprint {
        self.0.file.circuit
    }

    /// What the users of a public key must be told, unless the compiler left room for its noise.
    pub fn public_key_warning(&self) -> Option<&'static str> {
        (!self.0.advice.suits_public_keys).then_some(
            "this circuit has no room for the noise of a public key, so answers may miss its \
             precision or be refused; compile it again, with twice the slots if this warning stays",
        )
    }

    /// What the inputs must be like.
    pub fn inputs(&self) -> InputPorts {
        let spec = self.spec();
        InputPorts {
            shapes: spec
                .inputs
                .iter()
                .map(|it| InputShape::from(it).advised(&self.0.advice))
                .collect(),
            pixels: spec.pixels.clone(),
        }
    }
}

/// What the inputs of a model or a circuit must be like.
#[derive(Clone, Debug)]
pub struct InputPorts {
    /// One for each input.
    pub shapes: Vec<InputShape>,
    /// How pixels are scaled.
    pub pixels: Pixels,
}

impl InputPorts {
    /// Stores how inputs are prepared, for [`Ports::inputs`] to find.
    #[cfg(feature = "compiler")]
    pub(crate) fn advise(&self, advice: &mut slotwise_ir::extension::Advice) {
        advice.set_resize(self.shapes.iter().find_map(InputShape::resize));
        if let [only] = &self.shapes[..] {
            advice.columns = only.columns().into();
        }
    }

    /// Refuses pixels for an input that expects far larger values than scaling leaves. A model that
    /// scales its own input would give a confident answer about a black image.
    pub fn admit_pixels(&self, input: usize) -> Result<()> {
        let (shape, divide) = (&self.shapes[input], self.pixels.divide);
        let Some((low, high)) = shape.range.filter(|_| shape.expects_more_than(&self.pixels))
        else {
            return Ok(());
        };
        let cause = format!(
            "pixels are divided by {divide}, but {:?} is compiled for {} to {}",
            shape.name, low as f32, high as f32
        );
        let remedy = Text::from("pass floats, which are taken as they are, or compile with ");
        Err(Error::new(ErrorKind::Input, cause)
            .help(remedy.setting("divide", Some("1")))
            .number("low", low)
            .number("high", high))
    }
}
