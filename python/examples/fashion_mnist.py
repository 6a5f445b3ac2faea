"""Train a small Keras CNN on Fashion-MNIST, compile it, and classify under encryption.

Needs the extra slotwise[keras]. Fashion-MNIST is by Han Xiao, Kashif Rasul and Roland Vollgraf.
Keras downloads it, unless Debian's package dataset-fashion-mnist is installed.
"""

import gzip
import time
from pathlib import Path
from typing import Any

import keras
import numpy as np

import slotwise

DEBIAN = Path("/usr/share/datasets/fashion-mnist")
CLASSES = "T-shirt trouser pullover dress coat sandal shirt sneaker bag boot".split()


def load_data() -> Any:
    if not DEBIAN.exists():
        return keras.datasets.fashion_mnist.load_data()

    def read(name: str, header: int) -> Any:
        return np.frombuffer(gzip.decompress((DEBIAN / name).read_bytes()), np.uint8, offset=header)

    return [
        (
            read(f"{part}-images-idx3-ubyte.gz", 16).reshape(-1, 28, 28),
            read(f"{part}-labels-idx1-ubyte.gz", 8),
        )
        for part in ("train", "t10k")
    ]


(train_images, train_labels), (test_images, test_labels) = load_data()

# Train as usual. Squares are the cheapest activation under encryption; ReLU works too.
keras.utils.set_random_seed(0)
model = keras.Sequential(
    [
        keras.Input((28, 28, 1)),
        keras.layers.Conv2D(6, 5, strides=2, activation=keras.ops.square),
        keras.layers.Flatten(),
        keras.layers.Dense(64, activation=keras.ops.square),
        keras.layers.Dense(10, activation="softmax"),
    ]
)
model.compile("adam", "sparse_categorical_crossentropy", metrics=["accuracy"])
model.fit(train_images[..., None] / np.float32(255), train_labels, 128, epochs=2, verbose=2)

# uint8 arrays are pixels, which Slotwise divides by 255 unless it is told otherwise.
circuit = slotwise.compile(model, calibration=train_images[:1000])
print(circuit)  # In a notebook, a cell that ends in `circuit` shows the report with pictures.

outcome = circuit.check(test_images[:1000], test_labels[:1000], simulate=True)
print(f"accuracy {outcome['accuracy']:.1%}, against {outcome['plaintext_accuracy']:.1%} in clear")

# The client holds the secret key, and the server holds the weights. They exchange only bytes.
client = slotwise.Client(circuit.client_spec)
server = slotwise.Server(circuit, client.eval_keys)
for image, label in zip(test_images[:5], test_labels[:5], strict=True):
    start = time.perf_counter()
    scores = client.decrypt(server.evaluate(client.encrypt(image)))
    took = 1000 * (time.perf_counter() - start)
    print(f"{CLASSES[scores.argmax()]} (label: {CLASSES[label]}) in {took:.0f} ms, encrypted")
