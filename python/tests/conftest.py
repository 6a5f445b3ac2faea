"""A small network with its exact answers, and the command."""

import json
import os
import shutil
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

import slotwise

REPOSITORY = Path(__file__).parents[2]
RANDOM = np.random.default_rng(0)
HIDDEN = RANDOM.normal(0, 0.2, (36, 8)).astype(np.float32)
LAST = RANDOM.normal(0, 0.5, (8, 3)).astype(np.float32)
IMAGES = RANDOM.random((200, 6, 6, 1)).astype(np.float32)


def exact(images: Any) -> Any:
    return (np.asarray(images, float).reshape(-1, 36) @ HIDDEN) ** 2 @ LAST


def assert_right(logits: Any, images: Any) -> None:
    allowed = np.abs(exact(IMAGES)).max() / 1024
    assert logits.shape == exact(images).shape
    np.testing.assert_allclose(logits, exact(images), rtol=0, atol=allowed)


def make_model(nodes: list[Any], inputs: dict[str, Any], outputs: dict[str, Any]) -> Any:
    def ports(shapes: dict[str, Any]) -> list[Any]:
        return [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, ["N", *dims])
            for name, dims in shapes.items()
        ]

    weights = [numpy_helper.from_array(HIDDEN, "hidden"), numpy_helper.from_array(LAST, "last")]
    graph = helper.make_graph(nodes, "net", ports(inputs), ports(outputs), weights)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)])


@pytest.fixture(scope="session")
def model() -> onnx.ModelProto:
    nodes = [
        helper.make_node("Flatten", ["image"], ["flat"]),
        helper.make_node("MatMul", ["flat", "hidden"], ["h"], name="<b>first</b>"),
        helper.make_node("Mul", ["h", "h"], ["square"]),
        helper.make_node("MatMul", ["square", "last"], ["logits"]),
        helper.make_node("Softmax", ["logits"], ["scores"]),
    ]
    proto: onnx.ModelProto = make_model(nodes, {"image": [6, 6, 1]}, {"scores": [3]})
    return proto


@pytest.fixture(scope="session")
def circuit(model: onnx.ModelProto) -> slotwise.Circuit:
    return slotwise.compile(model, calibration=IMAGES)


@pytest.fixture(scope="session")
def executable() -> str:
    built = str(REPOSITORY / "target/release/slotwise")
    found = shutil.which(os.environ.get("SLOTWISE", built))
    assert found, "build the command with `cargo build --release`, or set SLOTWISE to its path"
    return found


@pytest.fixture
def command(executable: str, tmp_path: Path) -> Callable[[str], Any]:
    """Runs the command in the test's folder, and gives its JSON."""

    def run(arguments: str) -> Any:
        line = [executable, *arguments.split(), "--json"]
        return json.loads(subprocess.check_output(line, cwd=tmp_path, timeout=60))

    return run


@pytest.fixture
def url(executable: str, circuit: slotwise.Circuit, tmp_path: Path) -> Iterator[str]:
    """The address of a service whose token is "sesame"."""
    circuit.save(tmp_path / "served.circuit")
    line = [executable, *"serve served.circuit --listen 127.0.0.1:0 --token sesame --json".split()]
    with subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE) as service:
        try:
            assert service.stdout
            yield json.loads(service.stdout.readline())["url"]
        finally:
            service.kill()
