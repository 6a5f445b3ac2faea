//! The JSON of a model and of an answer. `src/types.ts` has their types.

use serde_json::{Map, Value, json};
use slotwise_api::Answer;
use slotwise_api::internal::Ports;
use slotwise_ir::file::{Fingerprint, Kind};
use slotwise_runtime::input::InputShape;

pub fn model(ports: &Ports, digest: Fingerprint) -> Value {
    let (spec, interface) = (ports.spec(), ports.interface());
    let input = |shape: &InputShape| {
        let image = |[height, width, channels]: [usize; 3]| json!({ "height": height, "width": width, "channels": channels });
        json!({
            "name": shape.name,
            "dims": shape.dims(),
            "range": shape.range,
            "image": shape.image().map(image),
            "columns": shape.columns(),
        })
    };
    let labels = ports.endings().iter().find_map(|ending| ending.labels());
    let labels = labels.map(|labels| Vec::from_iter((0..).map_while(|class| labels.get(class))));
    let sizes = interface.sizes();
    json!({
        "circuit": ports.circuit(),
        "digest": digest,
        "securityBits": spec.parameters.security.bits(),
        "precision": spec.promise.precision,
        "batch": spec.batch,
        "inputs": Vec::from_iter(ports.inputs().shapes.iter().map(input)),
        "outputs": Vec::from_iter(spec.outputs.iter().map(|output| &output.name)),
        "labels": labels,
        "bytes": {
            "evalKeys": sizes.eval_keys,
            "request": sizes.request,
            "response": sizes.response,
            "publicRequest": interface.public_file_length(Kind::Request, 1),
            "publicResponse": interface.public_file_length(Kind::Response, 1),
        },
        "publicKeyWarning": ports.public_key_warning(),
    })
}

/// The scores are the first output that holds no labels, as for the command.
pub fn answer(ports: &Ports, answer: &Answer) -> Value {
    let named = |tensors: &[(&str, &[f64])]| {
        Map::from_iter(tensors.iter().map(|&(name, values)| (name.to_owned(), json!(values))))
    };
    let (outputs, logits) = (answer.outputs(), answer.logits());
    let scores = ports.endings().iter().position(|it| it.shown_labels(false).is_none());
    json!({
        "scores": outputs[scores.unwrap_or(0)].1,
        "class": answer.class(),
        "label": answer.label_of(0),
        "uncertain": answer.is_uncertain(),
        "doubt": answer.doubt(),
        "outputs": named(&outputs),
        "logits": named(&logits),
    })
}
