"""write_node_tests.py FOLDER: writes the installed onnx package's node tests into FOLDER/node.

The package holds the code that makes them, and no longer their files.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from onnx import TensorProto, numpy_helper
from onnx.backend.test.case.node import collect_testcases


def serialized(value: object) -> bytes:
    """The value as a tensor. A sequence or an absent optional becomes an empty one."""
    if isinstance(value, np.ndarray | np.generic):
        value = numpy_helper.from_array(np.asarray(value))
    return value.SerializeToString() if isinstance(value, TensorProto) else b""


def main(root: Path) -> None:
    warnings.simplefilter("ignore")  # Some tests overflow on purpose.
    for case in collect_testcases():
        if case.model is None or not case.data_sets:
            continue
        data = root / "node" / case.name / "test_data_set_0"
        data.mkdir(parents=True, exist_ok=True)
        (data.parent / "model.onnx").write_bytes(case.model.SerializeToString())
        for kind, values in zip(("input", "output"), case.data_sets[0], strict=True):
            for position, value in enumerate(values):
                (data / f"{kind}_{position}.pb").write_bytes(serialized(value))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
