"""Images of another size and data frames, against Pillow and pandas themselves."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pytest
from conftest import IMAGES, assert_right, make_model
from onnx import helper
from PIL import Image

import slotwise

PHOTO = np.random.default_rng(1).integers(0, 256, (18, 30), dtype=np.uint8)
TABLE = pd.DataFrame(
    {"x": [5.1, 4.9, -6.25], "y": [3.5, 1250, 2.125], "z": [True, False, True]}, index=[7, 3, 5]
)


@pytest.fixture(scope="module")
def doubling() -> slotwise.Circuit:
    model = make_model([helper.make_node("Add", ["t", "t"], ["u"])], {"t": [3]}, {"u": [3]})
    return slotwise.compile(model, calibration=TABLE, precision=20)


@pytest.mark.parametrize("resize", ["crop", "stretch"])
def test_the_client_file_says_how_to_resize(
    model: Any, resize: Literal["crop", "stretch"], command: Callable[[str], Any], tmp_path: Path
) -> None:
    image = Image.fromarray(PHOTO)
    small = np.asarray(image.resize((10 if resize == "crop" else 6, 6), Image.Resampling.BILINEAR))
    expected = (small[:, 2:8] if resize == "crop" else small) / 255
    circuit = slotwise.compile(model, calibration=IMAGES, resize=resize)
    assert_right(circuit.run(PHOTO, logits=True), expected)

    circuit.save(tmp_path / "net.circuit")
    image.save(tmp_path / "photo.tif")
    command("run net.circuit photo.tif --logits -o out.npy")
    assert_right(np.load(tmp_path / "out.npy"), expected)


def test_another_size_is_refused_with_the_keyword(model: Any, circuit: slotwise.Circuit) -> None:
    with pytest.raises(slotwise.InputError, match='resize="crop"'):
        circuit.run(PHOTO)
    with pytest.raises(slotwise.CompileError, match="stretch"):
        slotwise.compile(model, resize="squash")  # type: ignore[arg-type]


def test_a_data_frame_is_taken_by_its_names(doubling: slotwise.Circuit) -> None:
    shuffled = TABLE.assign(price=9.5)[["z", "price", "x", "y"]]
    np.testing.assert_allclose(doubling.run(shuffled), 2 * TABLE.to_numpy(float), atol=0.01)
    with pytest.raises(slotwise.InputError, match='no column "y"'):
        doubling.run(shuffled.drop(columns="y"))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("to_csv", {}),
        ("to_csv", {"index": False, "header": False}),
        ("to_csv", {"columns": ["z", "x", "y"]}),
        ("to_csv", {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"}),
        ("to_csv", {"sep": "\t", "encoding": "utf-16", "float_format": "%.4e"}),
        ("to_csv", {"quoting": 1, "index_label": "id"}),
        ("to_json", {"orient": "records", "lines": True}),
        *[
            ("to_json", {"orient": orient})
            for orient in ["columns", "index", "records", "split", "table", "values"]
        ],
    ],
)
def test_the_command_reads_what_pandas_writes(
    doubling: slotwise.Circuit,
    method: str,
    options: dict[str, Any],
    command: Callable[[str], Any],
    tmp_path: Path,
) -> None:
    doubling.save(tmp_path / "net.circuit")
    getattr(TABLE, method)(tmp_path / "table", **options)
    command("run net.circuit table --simulate -o out.npy")
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), 2 * TABLE.to_numpy(float), atol=0.01)
