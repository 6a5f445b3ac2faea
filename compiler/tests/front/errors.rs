//! What is refused, and what the message says.

use std::fs;

use prost::Message;
use slotwise_compiler::{Error, Model};
use tract_onnx::pb::tensor_proto::DataLocation;
use tract_onnx::pb::{ModelProto, StringStringEntryProto};

use crate::onnx::{Builder, import, ints};

#[track_caller]
pub fn says(error: Error, parts: &[&str]) {
    let text = error.to_string();
    assert!(error.help.is_some() && parts.iter().all(|part| text.contains(part)), "{text}");
}

#[test]
fn one_run_lists_every_unsupported_node() {
    let mut b = Builder::new(0);
    let mut x = b.input(&[1, 8]);
    for operator in ["Det", "Relu", "Softmax", "Loop", "Floor", "Det", "NonZero", "Det"] {
        x = b.op(operator, &[&x], &[]);
    }
    insta::assert_snapshot!(import(&b.proto(&[&x])).unwrap_err());
}

#[test]
fn other_formats_are_named() {
    let files: [(&[u8], [&str; 2]); 8] = [
        (b"", ["empty", "again"]),
        (b"version https://git-lfs.github.com/spec/v1\n", ["Git LFS pointer", "git lfs pull"]),
        (b"\x89HDF\r\n\x1a\n\0\0", ["Keras", "model.export"]),
        (b"PK\x03\x04....model.weights.h5", ["Keras", "model.export"]),
        (b"PK\x03\x04....archive/data.pkl", ["PyTorch", "torch.onnx.export"]),
        (b"\x80\x02\x8a\x0al\xfc\x9c", ["PyTorch", "torch.onnx.export"]),
        (b"\x1c\0\0\0TFL3", ["TensorFlow Lite", "--tflite"]),
        (b"\n<!DOCTYPE html>", ["web page", "raw file"]),
    ];
    for (bytes, parts) in files {
        says(Model::from_bytes(bytes).unwrap_err(), &parts);
    }
    let folder = tempfile::tempdir().unwrap();
    says(Model::load(folder.path()).unwrap_err(), &["is a folder"]);
    fs::write(folder.path().join("saved_model.pb"), "").unwrap();
    says(Model::load(folder.path()).unwrap_err(), &["SavedModel", "--saved-model"]);
}

/// A model with its weights inside, the same with them at `location`, and those weights.
fn with_external_data(location: &str) -> (ModelProto, Vec<u8>, Vec<u8>) {
    let mut b = Builder::new(0);
    let x = b.input(&[1, 8]);
    let y = b.dense(&x, 8, 2);
    let whole = b.proto(&[&y]);
    let weight = &mut b.graph.initializer[0];
    let data = std::mem::take(&mut weight.raw_data);
    weight.data_location = Some(DataLocation::External as i32);
    let entry = StringStringEntryProto { key: "location".into(), value: location.into() };
    weight.external_data.push(entry);
    (whole, b.proto(&[&y]).encode_to_vec(), data)
}

#[test]
fn external_data_is_read_or_its_trouble_named() {
    let folder = tempfile::tempdir().unwrap();
    let (path, beside) = (folder.path().join("m.onnx"), folder.path().join("m.onnx.data"));
    let (whole, bytes, data) = with_external_data("m.onnx.data");
    fs::write(&path, &bytes).unwrap();
    says(Model::from_bytes(&bytes).unwrap_err(), &["m.onnx.data", "path"]);
    says(Model::load(&path).unwrap_err(), &["m.onnx.data", "missing", "copy both"]);
    fs::write(&beside, "version https://git-lfs.github.com/spec/v1\n").unwrap();
    says(Model::load(&path).unwrap_err(), &["Git LFS pointer"]);
    fs::write(&beside, &data[..40]).unwrap();
    says(Model::load(&path).unwrap().graph(&[]).unwrap_err(), &["holds 10 values", "needs 16"]);
    fs::write(&beside, &data).unwrap();
    let inlined = Model::from_bytes(&Model::load(&path).unwrap().to_bytes()).unwrap();
    assert_eq!(inlined.graph(&[]).unwrap(), import(&whole).unwrap());
}

#[test]
fn external_data_stays_in_the_models_folder() {
    let folder = tempfile::tempdir().unwrap();
    let (path, outside) = (folder.path().join("inner/m.onnx"), folder.path().join("data"));
    fs::create_dir(folder.path().join("inner")).unwrap();
    for location in ["../data", outside.to_str().unwrap()] {
        let (_, bytes, data) = with_external_data(location);
        fs::write(&outside, data).unwrap();
        fs::write(&path, bytes).unwrap();
        says(Model::load(&path).unwrap_err(), &["not a file inside"]);
    }
}

#[cfg(unix)]
#[test]
fn links_are_followed_into_a_hugging_face_cache_and_nowhere_else() {
    let root = tempfile::tempdir().unwrap();
    let (whole, bytes, data) = with_external_data("m.data");
    let load = |folder: &str, target: &str| {
        let (folder, target) = (root.path().join(folder), root.path().join(target));
        fs::create_dir_all(&folder).and(fs::create_dir_all(target.parent().unwrap())).unwrap();
        fs::write(&target, &data).and(fs::write(target.with_extension("onnx"), &bytes)).unwrap();
        std::os::unix::fs::symlink(target.with_extension("onnx"), folder.join("m.onnx")).unwrap();
        std::os::unix::fs::symlink(target, folder.join("m.data")).unwrap();
        Model::load(folder.join("m.onnx"))
    };
    for folder in ["net/snapshots/abc", "net/snapshots/abc/onnx"] {
        assert_eq!(load(folder, "net/blobs/1").unwrap().graph(&[]), import(&whole));
    }
    let strays = [
        ("net/snapshots/a", "other/blobs/1"),
        ("net/snapshots/b", "net/token"),
        ("net/snapshots/c", "net/blobs/inner/1"),
        ("net/elsewhere/d", "net/blobs/1"),
    ];
    for (folder, target) in strays {
        says(load(folder, target).unwrap_err(), &["not a file inside"]);
    }
}

#[test]
fn only_a_runtimes_own_operators_are_blamed_on_it() {
    let help = |domain: &str, operator| {
        let mut b = Builder::new(0);
        let x = b.input(&[1, 8]);
        let y = b.op(operator, &[&x], &[]);
        b.graph.node[0].domain = domain.into();
        import(&b.proto(&[&y])).unwrap_err().help.unwrap()
    };
    assert!(help("com.microsoft", "FusedConv").contains("optimises"));
    assert!(help("com.microsoft", "QAttention").contains("QDQ"));
    assert!(help("org.example", "Layer").contains("standard operators"));
}

#[test]
fn broken_keras_exports_get_a_way_round() {
    let mut b = Builder::new(0);
    let x = b.input(&[1, 8]);
    let y = b.op("StatefulPartitionedCall", &[&x], &[]);
    says(import(&b.proto(&[&y])).unwrap_err(), &["StatefulPartitionedCall0", "TensorFlow Lite"]);
    b.input(&[1, 8]);
    b.graph.input[1].name = "net/normalization/Sqrt/x:0".into();
    says(import(&b.proto(&[&x])).unwrap_err(), &["\"net/normalization\"", "TensorFlow Lite"]);
}

#[test]
fn open_axes_need_a_shape() {
    let mut b = Builder::new(0);
    let x = b.input(&[-1, 2, -1, -1]);
    let y = b.conv(&x, 2, 3);
    let model = b.model(&[&y]);
    says(model.graph(&[]).unwrap_err(), &["open axis", "--input-shape x0=1,2,32,32"]);
    says(model.graph(&[("x0".into(), vec![1, 3, 4, 4])]).unwrap_err(), &["does not fit"]);
    says(model.graph(&[("y".into(), vec![1, 2, 4, 4])]).unwrap_err(), &["\"y\"", "\"x0\""]);
    let graph = model.graph(&[(String::new(), vec![2, 4, 5])]).unwrap();
    assert_eq!(graph.outputs[0].dims, [1, 3, 4, 5]);
}

#[test]
fn sizes_past_the_limits_are_refused() {
    let mut b = Builder::new(0);
    let x = b.input(&[1, 1, 1 << 20, 1 << 20]);
    says(import(&b.proto(&[&x])).unwrap_err(), &["16777216 elements"]);

    let mut b = Builder::new(0);
    let x = b.input(&[1, 1, 1024, 1024]);
    let y = b.op("AveragePool", &[&x], &[ints("kernel_shape", &[500, 500])]);
    says(import(&b.proto(&[&y])).unwrap_err(), &["AveragePool0", "limit"]);
}

#[test]
fn malformed_graphs_are_refused() {
    let mut b = Builder::new(0);
    let x = b.input(&[1, 1, 4, 4]);
    says(import(&b.proto(&["nowhere"])).unwrap_err(), &["no node produces", "nowhere"]);
    let still = b.pool("AveragePool", &x, 0);
    says(import(&b.proto(&[&still])).unwrap_err(), &["AveragePool0", "has 0 in its kernel_shape"]);
    let turned = b.op("Transpose", &[&x], &[ints("perm", &[0, 1, 2, 7])]);
    says(import(&b.proto(&[&turned])).unwrap_err(), &["axis 7 of 4"]);
    let circular = b.op("Add", &[&x, "Add2"], &[]);
    says(import(&b.proto(&[&circular])).unwrap_err(), &["cycle"]);
    let infinite = b.with_scalar("Div", &x, 0.0);
    says(import(&b.proto(&[&infinite])).unwrap_err(), &["Div3", "inf"]);
}
