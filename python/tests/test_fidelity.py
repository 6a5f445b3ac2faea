"""The tolerance, its warnings and marks, and watching the compiler."""

import os
import signal
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from conftest import IMAGES, make_model
from onnx import helper

import slotwise


@pytest.fixture(scope="module")
def relu() -> Any:
    nodes = [
        helper.make_node("Flatten", ["image"], ["flat"]),
        helper.make_node("MatMul", ["flat", "hidden"], ["h"]),
        helper.make_node("Relu", ["h"], ["active"]),
        helper.make_node("MatMul", ["active", "last"], ["logits"]),
    ]
    return make_model(nodes, {"image": [6, 6, 1]}, {"logits": [3]})


def test_the_tolerance_and_the_task_reach_the_report(relu: Any) -> None:
    circuit = slotwise.compile(relu, calibration=IMAGES, tolerance=20, task="values")
    fidelity = circuit.report["fidelity"]
    assert (fidelity["tolerance"], fidelity["task"], fidelity["met"]) == (20, "values", True)
    assert "within the tolerance of 20%" in repr(circuit) and "error per layer" in circuit.html()


def test_a_missed_tolerance_is_a_warning(relu: Any) -> None:
    with pytest.warns(slotwise.SlotwiseWarning, match="tolerance") as caught:
        circuit = slotwise.compile(relu, calibration=IMAGES, task="values", activation_degree=2)
    assert circuit.warnings == [str(warning.message) for warning in caught]
    assert caught[0].filename == __file__ and "--" not in str(circuit.warnings)


def test_errors_word_their_remedies_as_keywords(relu: Any, circuit: slotwise.Circuit) -> None:
    with pytest.raises(slotwise.CompileError, match="with calibration=$"):
        slotwise.compile(relu)
    with pytest.raises(slotwise.InputError, match=r"input_range=\(.*, 255\)") as caught:
        circuit.simulate(np.full((6, 6), 255.0))
    assert caught.value.numbers["value"] == 255


def test_python_and_the_command_give_one_tradeoff_and_one_check(
    relu: Any, circuit: slotwise.Circuit, command: Callable[[str], Any], tmp_path: Path
) -> None:
    (tmp_path / "relu.onnx").write_bytes(relu.SerializeToString())
    np.save(tmp_path / "images.npy", IMAGES)
    tradeoff = slotwise.tradeoff(relu, [30, 10], calibration=IMAGES, task="values")
    line = "tradeoff relu.onnx --tolerances 10,30 --calibration images.npy --task values"
    assert tradeoff.plans == command(f"{line} --svg plot.svg")["plans"]
    assert tradeoff.svg == (tmp_path / "plot.svg").read_text() and "30%" in repr(tradeoff)
    with pytest.raises(TypeError, match="calibrate"):
        slotwise.tradeoff(relu, calibrate=IMAGES)

    circuit.save(tmp_path / "net.circuit")
    checked = command("check net.circuit images.npy --simulate")
    assert circuit.check(IMAGES, simulate=True) == checked


@pytest.mark.filterwarnings("ignore::slotwise.SlotwiseWarning")
def test_uncertain_answers_are_marked_or_warned_of(relu: Any) -> None:
    circuit = slotwise.compile(relu, calibration=IMAGES, task="classify", activation_degree=2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scores, uncertain = circuit.simulate(IMAGES, return_uncertain=True)
    assert uncertain.dtype == bool and uncertain.shape == (200,) and uncertain.any()
    with pytest.warns(slotwise.UncertainWarning, match=f"{uncertain.sum()} of 200") as caught:
        np.testing.assert_array_equal(circuit.simulate(IMAGES), scores)
    assert caught[0].filename == __file__


def test_compiling_shows_its_progress(model: Any, capsys: pytest.CaptureFixture[str]) -> None:
    slotwise.compile(model, calibration=IMAGES, progress=True)
    shown = capsys.readouterr().err
    assert "%" in shown and shown.endswith(" \r")


def test_ctrl_c_stops_the_compiler(relu: Any) -> None:
    # A process that was started in the background ignores the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    phases = []

    def interrupt(phase: str, done: float) -> None:
        phases.append(phase)
        os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        slotwise.tradeoff(relu, range(1, 101), calibration=IMAGES, progress=interrupt)
    assert not any(phase.startswith("plan 100 ") for phase in phases)
