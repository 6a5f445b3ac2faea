"""Real exports of scikit-learn models, encrypted, against ONNX Runtime."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from skl2onnx import to_onnx
from sklearn import (
    cluster,
    compose,
    decomposition,
    ensemble,
    impute,
    linear_model,
    multiclass,
    naive_bayes,
    neighbors,
    neural_network,
    preprocessing,
    svm,
)
from sklearn.pipeline import make_pipeline

import slotwise

pytestmark = pytest.mark.filterwarnings("ignore")

RANDOM = np.random.default_rng(0)
# Age, income, a ratio and a flag, in their own units.
PEOPLE = np.column_stack(
    [
        RANDOM.integers(18, 80, 340),
        RANDOM.lognormal(10.7, 0.5, 340),
        RANDOM.beta(2, 5, 340),
        RANDOM.integers(0, 2, 340),
    ]
).astype(np.float32)
STANDARD = (PEOPLE - PEOPLE.mean(0)) / PEOPLE.std(0)
SCORE = STANDARD @ [0.6, 1, -1.2, 0.4]
PRICE = 3e5 + 5e4 * SCORE
APPROVED = np.where(SCORE > 0, 7, -1)
RISK = np.array(["high", "low", "médian"])[np.digitize(SCORE, [-0.7, 0.7])]
TRAINED = 300


def scaled(model: Any) -> Any:
    return make_pipeline(preprocessing.StandardScaler(), model)


def mlp(kind: Any) -> Any:
    return scaled(kind(hidden_layer_sizes=[8], solver="lbfgs", alpha=3, random_state=0))


def by_column(*columns: Any) -> Any:
    scalers = preprocessing.RobustScaler(), preprocessing.MinMaxScaler()
    return compose.make_column_transformer(*zip(scalers, columns, strict=True))


MODELS: dict[str, tuple[Any, Any, Any]] = {
    "standard scaler": (preprocessing.StandardScaler(), PEOPLE, None),
    "min-max scaler": (preprocessing.MinMaxScaler(), PEOPLE, None),
    "max-abs scaler": (preprocessing.MaxAbsScaler(), PEOPLE, None),
    "normalizer": (scaled(preprocessing.Normalizer()), PEOPLE, None),
    "pca": (scaled(decomposition.PCA(2, whiten=True)), PEOPLE, None),
    "linear regression": (linear_model.LinearRegression(), PEOPLE, PRICE),
    "price and rate": (scaled(linear_model.Ridge()), PEOPLE, np.c_[PRICE, PEOPLE[:, 2] / 10]),
    "poisson": (scaled(linear_model.PoissonRegressor()), PEOPLE, np.exp(SCORE / 2)),
    "polynomial": (
        make_pipeline(preprocessing.PolynomialFeatures(), linear_model.Ridge()),
        STANDARD,
        SCORE**2,
    ),
    "binary logistic": (scaled(linear_model.LogisticRegression()), PEOPLE, APPROVED),
    "logistic with text": (scaled(linear_model.LogisticRegression()), PEOPLE, RISK),
    "mlp in double": (mlp(neural_network.MLPRegressor), PEOPLE.astype(float), SCORE),
    "one against the rest": (
        multiclass.OneVsRestClassifier(linear_model.LogisticRegression()),
        STANDARD,
        RISK,
    ),
    "ridge classifier": (scaled(linear_model.RidgeClassifier()), PEOPLE, APPROVED),
    "linear svc": (svm.LinearSVC(), STANDARD, RISK),
    "svc that votes": (svm.SVC(kernel="linear"), STANDARD, RISK),
    "svc with probabilities": (svm.SVC(kernel="linear", probability=True), STANDARD, APPROVED),
    "svr": (svm.SVR(kernel="linear"), STANDARD, SCORE),
    "naive bayes": (naive_bayes.GaussianNB(), STANDARD, RISK),
    "k-means": (cluster.KMeans(3, random_state=0), STANDARD, None),
    "binary mlp": (mlp(neural_network.MLPClassifier), PEOPLE, APPROVED),
    "mlp with text": (mlp(neural_network.MLPClassifier), PEOPLE, RISK),
    "mlp regressor": (mlp(neural_network.MLPRegressor), PEOPLE, SCORE),
    "column transformer": (
        make_pipeline(by_column([0, 1], [2]), impute.SimpleImputer(), linear_model.Ridge()),
        PEOPLE,
        PRICE,
    ),
}


def export(model: Any, x: Any, y: Any) -> bytes:
    model.fit(x[:TRAINED], None if y is None else y[:TRAINED])
    return bytes(to_onnx(model, x[:1]).SerializeToString())


def assert_right(outputs: Any, onnx: bytes, inputs: dict[str, Any]) -> None:
    session = onnxruntime.InferenceSession(onnx)
    for port, expected in zip(session.get_outputs(), session.run(None, inputs), strict=True):
        actual = outputs if isinstance(outputs, np.ndarray) else outputs[port.name]
        if isinstance(expected, list):
            expected = pd.DataFrame(expected).to_numpy()
        assert actual.shape == expected.shape
        if expected.dtype.kind == "f":
            error = np.sqrt(np.mean((actual - expected) ** 2, axis=0))
            assert np.all(error < 0.05 * expected.std(axis=0)), port.name
        else:
            assert np.sum(actual != expected) <= 1, port.name


def command(*arguments: object) -> Any:
    binary = os.environ.get("SLOTWISE", Path(__file__).parents[2] / "target/release/slotwise")
    line = [str(part) for part in (binary, *arguments, "--json")]
    return json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)


@pytest.mark.parametrize("kind", MODELS)
def test_an_export_runs_encrypted(kind: str, tmp_path: Path) -> None:
    model, x, y = MODELS[kind]
    onnx, unseen = export(model, x, y), x[TRAINED:]
    # The probabilities are compared too, and only this task holds them to the tolerance.
    circuit = slotwise.compile(onnx, calibration=x[:TRAINED], batch=len(unseen), task="values")
    assert bool(circuit.report["approximations"]) == ("mlp" in kind)
    assert_right(circuit.run(unseen), onnx, {"X": unseen})

    (tmp_path / "model.onnx").write_bytes(onnx)
    np.save(tmp_path / "samples.npy", x[:TRAINED])
    np.save(tmp_path / "unseen.npy", unseen)
    arguments = [tmp_path / "model.onnx", tmp_path / "unseen.npy", "--batch", len(unseen)]
    arguments += ["--calibration", tmp_path / "samples.npy", "--task", "values"]
    assert not command("run", *arguments, "-o", tmp_path / "answers.npz")["simulated"]
    assert_right(np.load(tmp_path / "answers.npz"), onnx, {"X": unseen})
    assert command("check", *arguments, "--simulate")["reference"] == "tract"


@pytest.mark.parametrize("y", [RISK, APPROVED, APPROVED + 3])
def test_labels_reach_the_client_and_count_for_the_accuracy(y: Any, tmp_path: Path) -> None:
    model = scaled(linear_model.LogisticRegression())
    circuit = slotwise.compile(export(model, PEOPLE, y), calibration=PEOPLE[:TRAINED])
    check = circuit.check(PEOPLE[TRAINED:], y[TRAINED:], simulate=True)
    assert check["plaintext_accuracy"] == pytest.approx(model.score(PEOPLE[TRAINED:], y[TRAINED:]))

    client, row = slotwise.Client(circuit.client_spec), PEOPLE[SCORE.argmax()]
    response = slotwise.Server(circuit, client.eval_keys).evaluate(client.encrypt(row))
    (label,) = model.predict([row]).tolist()
    labels = client.decrypt(response)["output_label"]
    assert (labels.tolist(), labels.dtype.kind) == ([label], y.dtype.kind)

    circuit.save(tmp_path / "model.circuit")
    np.save(tmp_path / "row.npy", row)
    (result,) = command("run", tmp_path / "model.circuit", tmp_path / "row.npy")["results"]
    assert (result["label"], result["outputs"]["output_label"]) == (label, [label])
    assert result["scores"] == pytest.approx(model.predict_proba([row])[0], abs=0.01)


def test_a_data_frame_has_an_input_for_each_column() -> None:
    table = pd.DataFrame(PEOPLE[:, :3], columns=["age", "income", "ratio"])
    model = make_pipeline(by_column(["age", "income"], ["ratio"]), linear_model.Ridge())
    onnx = export(model, table, PRICE)
    circuit = slotwise.compile(onnx, calibration=dict(table[:TRAINED]))
    unseen = {name: table[[name]][TRAINED:].to_numpy() for name in table}
    assert_right(circuit.simulate(dict(table[TRAINED:])), onnx, unseen)
    with pytest.raises(slotwise.InputError, match='"age" has the value 999'):
        circuit.simulate({"age": [999], "income": [5e4], "ratio": [0.3]})


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (ensemble.RandomForestClassifier(2), "decision trees"),
        (ensemble.GradientBoostingRegressor(n_estimators=2), "decision trees"),
        (svm.SVC(), "kernel SVM"),
        (neighbors.KNeighborsClassifier(), "nearest neighbours"),
    ],
)
def test_other_models_are_refused_by_name(model: Any, cause: str) -> None:
    with pytest.raises(slotwise.CompileError, match=cause) as refusal:
        slotwise.compile(export(model, STANDARD, APPROVED), calibration=STANDARD)
    assert str(refusal.value).count("help:") == 1
