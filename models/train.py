"""Trains one of the example networks and exports it with tf2onnx.

Needs tensorflow, tf-keras and tf2onnx.
"""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ["TF_USE_LEGACY_KERAS"] = "1"

import numpy as np
import tensorflow as tf
import tf2onnx
import tf_keras as keras
from numpy.typing import NDArray
from tf_keras import layers

BATCH = 64


@dataclass
class Recipe:
    layers: list[Any]
    data: str = "mnist"
    mean: tuple[float, ...] = (0,)
    std: tuple[float, ...] = (1,)
    opset: int = 13
    epochs: int = 12
    learning_rate: float = 3e-3
    weight_decay: float = 0.05
    shift: int = 1
    flip: bool = False


def cryptonets() -> Recipe:
    return Recipe(
        [
            keras.Input((28, 28, 1)),
            layers.ZeroPadding2D(((1, 0), (1, 0))),
            layers.Conv2D(5, 5, strides=2),
            layers.Lambda(tf.square),
            layers.AveragePooling2D(3, 1, "same"),
            layers.Conv2D(50, 5, strides=2),
            layers.AveragePooling2D(3, 1, "same"),
            layers.Flatten(),
            layers.Dense(100),
            layers.Lambda(tf.square),
            layers.Dense(10, "softmax"),
        ]
    )


def me() -> Recipe:
    return Recipe(
        [
            keras.Input((28, 28, 1)),
            layers.ZeroPadding2D(1),
            layers.Conv2D(5, 3),
            layers.Lambda(lambda x: x**2),
            layers.AveragePooling2D(3, 2, "same"),
            layers.Conv2D(50, 3),
            layers.AveragePooling2D(3, 2),
            layers.Flatten(),
            layers.Dense(32),
            layers.Lambda(lambda x: x**2),
            layers.Dense(10, "softmax"),
        ],
        opset=15,
    )


def ce() -> Recipe:
    return Recipe(
        [
            keras.Input((32, 32, 3)),
            layers.Conv2D(18, 3),
            layers.Lambda(tf.square),
            layers.AveragePooling2D(3),
            layers.Conv2D(13, 3),
            layers.Conv2D(64, 1),
            layers.BatchNormalization(),
            layers.Lambda(tf.square),
            layers.AveragePooling2D(2),
            layers.Conv2D(256, 3),
            layers.Flatten(),
            layers.Dense(256),
            layers.BatchNormalization(),
            layers.Lambda(tf.square),
            layers.Dense(10, "softmax"),
        ],
        data="cifar10",
        mean=(0.4914, 0.4822, 0.4465),
        std=(0.247, 0.243, 0.262),
        epochs=45,
        learning_rate=4e-3,
        weight_decay=0.1,
        shift=2,
        flip=True,
    )


def train(model: Any, recipe: Recipe, images: NDArray[np.uint8], labels: NDArray[Any]) -> None:
    shape = model.input_shape[1:]

    def prepare(image: Any, label: Any) -> tuple[Any, Any]:
        border = [[recipe.shift] * 2] * 2 + [[0, 0]]
        image = tf.pad(image, border, "REFLECT" if recipe.flip else "CONSTANT")
        image = tf.image.random_crop(image, shape)
        if recipe.flip:
            image = tf.image.random_flip_left_right(image)
        return (tf.cast(image, tf.float32) / 255 - recipe.mean) / recipe.std, label

    data = tf.data.Dataset.from_tensor_slices((images.reshape(-1, *shape), labels.ravel()))
    data = data.shuffle(len(images)).map(prepare).batch(BATCH, drop_remainder=True)
    steps = recipe.epochs * len(data)
    rate = keras.optimizers.schedules.CosineDecay(
        0.0, steps - steps // 20, warmup_target=recipe.learning_rate, warmup_steps=steps // 20
    )
    # Squares blow up early in training unless the gradient is clipped.
    optimizer = keras.optimizers.AdamW(rate, recipe.weight_decay, global_clipnorm=1.0)
    model.compile(optimizer, "sparse_categorical_crossentropy", ["accuracy"])
    model.fit(data, epochs=recipe.epochs, verbose=2)


def main() -> None:
    recipes = {"cryptonets": cryptonets, "me": me, "ce": ce}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=recipes)
    parser.add_argument("output", type=Path, help="the .onnx file to write")
    parser.add_argument("--data", help="an .npz of images and labels (default: Keras's download)")
    parser.add_argument("--epochs", type=int)
    arguments = parser.parse_args()

    keras.utils.set_random_seed(0)
    recipe = recipes[arguments.name]()
    recipe.epochs = arguments.epochs or recipe.epochs
    if arguments.data:
        arrays = np.load(arguments.data)
        images, labels = arrays["images"], arrays["labels"]
    else:
        images, labels = getattr(keras.datasets, recipe.data).load_data()[0]
    model = keras.Sequential(recipe.layers, name=arguments.name)
    train(model, recipe, images, labels)
    signature = [tf.TensorSpec(model.input_shape, tf.float32, name="input")]
    tf2onnx.convert.from_keras(
        model, signature, opset=recipe.opset, output_path=str(arguments.output)
    )


if __name__ == "__main__":
    main()
