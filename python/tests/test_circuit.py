"""Compiling, running, checking and saving."""

import os
import pickle
import signal
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from conftest import HIDDEN, IMAGES, assert_right, exact, make_model
from onnx import helper

import slotwise


def test_a_path_bytes_and_a_proto_give_one_circuit(
    model: Any, circuit: slotwise.Circuit, tmp_path: Path
) -> None:
    path = tmp_path / "model.onnx"
    path.write_bytes(model.SerializeToString())
    for source in (path, str(path), path.read_bytes()):
        assert slotwise.compile(source, calibration=IMAGES).client_spec == circuit.client_spec


def test_options_reach_the_compiler(model: Any) -> None:
    circuit = slotwise.compile(
        model, input_range=(-1, 1), precision=12, batch=4, security=192, mean=0.5, std=[0.5]
    )
    report = circuit.report
    assert (report["options"]["precision"], report["options"]["batch"]) == (12, 4)
    assert report["parameters"]["security_bits"] == 192
    pixels = (IMAGES[:6] * 255).astype(np.uint8)
    assert_right(circuit.run(pixels, logits=True), pixels / 255 * 2 - 1)


def test_pixels_are_not_scaled_for_a_model_that_takes_them_raw(model: Any) -> None:
    pixels = (IMAGES[:4] * 255).astype(np.uint8)
    with pytest.raises(slotwise.InputError, match="divide=1"):
        slotwise.compile(model, calibration=pixels.astype(float)).simulate(pixels)
    logits = slotwise.compile(model, calibration=pixels, divide=1).simulate(pixels, logits=True)
    np.testing.assert_allclose(logits, exact(pixels), atol=np.abs(exact(pixels)).max() / 1024)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"packing": "best"}, "use one of auto"),
        ({"security": 80}, "not 128, 192 or 256"),
        ({"slots": 512}, "secur"),
        ({"batch": -1}, "not a count"),
        ({"calibration": np.zeros((2, 5))}, "takes samples of 6×6×1"),
        ({"calibration": np.full((6, 6), np.nan)}, "NaN"),
        ({"calibration": IMAGES[:0]}, "samples"),
    ],
)
def test_bad_options_are_refused(model: Any, options: dict[str, Any], words: str) -> None:
    with pytest.raises(slotwise.SlotwiseError, match=words):
        slotwise.compile(model, **options)


@pytest.mark.parametrize("source", [b"not a model", "missing.onnx", object()])
def test_what_is_no_model_is_refused(source: Any) -> None:
    with pytest.raises(slotwise.CompileError):
        slotwise.compile(source)


def test_arrays_of_any_type_and_order_run(circuit: slotwise.Circuit) -> None:
    images = IMAGES[:3]
    forms = [images.astype(">f8"), np.asfortranarray(images), images[..., 0], images.tolist()]
    for form in [images, *forms]:
        assert_right(circuit.simulate(form, logits=True), images)
    assert_right(circuit.run(images[0], logits=True), images[0])
    scores = circuit.run(images)
    np.testing.assert_allclose(scores.sum(axis=1), 1)
    assert list(scores.argmax(axis=1)) == list(exact(images).argmax(axis=1))
    for bad in ("image.png", images + 0j, [[1], [1, 2]], np.ma.masked_greater(images, 0.5)):
        with pytest.raises(slotwise.InputError):
            circuit.simulate(bad)


def test_an_error_names_the_failed_inputs_and_keeps_the_others(circuit: slotwise.Circuit) -> None:
    images = IMAGES[:4].copy()
    images[1] *= 255
    images[3, 0, 0] = np.inf
    with pytest.raises(slotwise.InputError, match="input 1 .*compiled for") as caught:
        circuit.run(images, logits=True)
    error = pickle.loads(pickle.dumps(caught.value))
    assert list(error.failures) == [1, 3] and np.isnan(error.outputs[1::2]).all()
    assert_right(error.outputs[::2], images[::2])


def test_several_inputs_and_outputs_go_by_name() -> None:
    nodes = [
        helper.make_node("MatMul", ["a", "hidden"], ["left"]),
        helper.make_node("Mul", ["left", "b"], ["product"]),
    ]
    model = make_model(nodes, {"a": [36], "b": [8]}, {"left": [8], "product": [8]})
    a, b = IMAGES.reshape(-1, 36)[:5], IMAGES.reshape(-1, 8)[:5]
    circuit = slotwise.compile(model, calibration=(a, b))
    outputs = circuit.run({"b": b, "a": a})
    np.testing.assert_allclose(outputs["left"], a @ HIDDEN, atol=0.01)
    np.testing.assert_allclose(outputs["product"], a @ HIDDEN * b, atol=0.01)
    with pytest.raises(slotwise.InputError, match="one array for each"):
        circuit.run({"a": a, "c": b})


def test_check_measures_against_the_plaintext_network(circuit: slotwise.Circuit) -> None:
    labels = exact(IMAGES[:8]).argmax(axis=1)
    labels[0] = (labels[0] + 1) % 3
    for form, simulate in [(labels, False), (np.eye(3)[labels], True)]:
        outcome = circuit.check(IMAGES[:8], form, simulate=simulate, layers=True)
        assert outcome["kept"] and outcome["reference"] == "tract" and outcome["layers"]
        assert (outcome["accuracy"], outcome["simulated"]) == (0.875, simulate)
    with pytest.raises(slotwise.InputError, match="8 labels for 3 samples"):
        circuit.check(IMAGES[:3], labels)


def test_circuits_save_load_and_pickle(circuit: slotwise.Circuit, tmp_path: Path) -> None:
    circuit.save(tmp_path / "net.circuit")
    assert (tmp_path / "net.client").read_bytes() == circuit.client_spec
    for copy in (slotwise.load(tmp_path / "net.circuit"), pickle.loads(pickle.dumps(circuit))):
        assert copy.to_bytes() == circuit.to_bytes() and copy.report == circuit.report
    with pytest.raises(slotwise.FileError, match="is a client file, but a circuit is needed"):
        slotwise.load(tmp_path / "net.client")
    copy.memory_limit = 1000
    with pytest.raises(slotwise.MemoryLimitError):
        copy.run(IMAGES[0])


def test_the_display_keeps_names_as_text(circuit: slotwise.Circuit) -> None:
    assert "&lt;b&gt;first" in circuit.html() and "<b>first" not in circuit.html()
    assert circuit._repr_html_().count("<") == 2 and "first" in repr(circuit)


def test_ctrl_c_stops_a_long_call(circuit: slotwise.Circuit) -> None:
    # A process that was started in the background ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    shares = []

    def interrupt(phase: str, done: float) -> None:
        if phase == "running":
            shares.append(done)
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        circuit.run(np.tile(IMAGES, (500, 1, 1, 1)), progress=interrupt)
    assert max(shares) < 0.5
    assert_right(circuit.run(IMAGES[0], logits=True), IMAGES[0])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_gets_threads_of_its_own(circuit: slotwise.Circuit) -> None:
    expected = circuit.simulate(IMAGES[0])
    if (child := os.fork()) == 0:
        signal.alarm(30)
        os._exit(int(not np.array_equal(circuit.simulate(IMAGES[0]), expected)))
    assert os.waitpid(child, 0)[1] == 0
