"""Families of images whose pixels are ordinary, but whose pictures are not."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

# N×H×W×C, with 0 for black and 1 for white.
Images = NDArray[np.float64]


def blurred(images: Images) -> Images:
    for axis in (1, 2):
        images = (np.roll(images, 1, axis) + images + np.roll(images, -1, axis)) / 3
    return images


def thickened(images: Images) -> Images:
    for axis in (1, 2):
        images = np.maximum(images, np.roll(images, 1, axis))
    return images


def families(images: Images, others: Images | None, seed: int = 0) -> dict[str, Images]:
    """As many of each family as there are `images`. `others` come from another data set."""
    rng = np.random.default_rng(seed)
    count, height, width, _ = images.shape
    y, x = np.mgrid[:height, :width][..., None]
    partners = np.roll(images, 1, 0)

    def each(low: float, high: float) -> Images:
        return rng.uniform(low, high, (count, 1, 1, 1))

    def whole(low: int, high: int) -> Images:
        return np.floor(each(low, high + 1))

    def bands(position: Images) -> Images:
        period = whole(2, 14)
        return ((position + whole(0, 13)) % period < period * each(0.1, 0.7)).astype(float)

    def one_by_one(change: Callable[[Images], Images]) -> Images:
        return np.stack([change(image) for image in images])

    def square() -> NDArray[np.bool_]:
        reach = whole(1, height // 4)
        across, down = abs(x - whole(0, width - 1)), abs(y - whole(0, height - 1))
        return np.asarray((across <= reach) & (down <= reach))

    side = whole(1, 7)
    noise = rng.uniform(size=images.shape)
    made = {
        "stripes": bands(whole(-1, 1) * x + whole(0, 1) * y),
        "faint stripes": each(0.1, 0.6) * bands(whole(-1, 1) * x + y),
        "checks": (x // side + y // side) % 2,
        "flat": each(0, 1),
        "ramps": 0.5 + each(-1, 1) * (x / width - 0.5) + each(-1, 1) * (y / height - 0.5),
        "rings": abs(np.hypot(x - width / 2, y - height / 2) - each(0, 12)) < each(1, 5),
        "squares": square() | square(),
        "noise": each(0.2, 1) * noise,
        "dots": noise < each(0.01, 0.5),
        "blotches": blurred(blurred(noise)) > each(0.5, 0.58),
        "added noise": images + each(0.03, 0.4) * rng.normal(size=images.shape),
        "salted": np.where(noise < each(0.005, 0.1), 1 - images.round(), images),
        "striped over": images * bands(whole(-1, 1) * x + y),
        "patched": np.where(square(), 1, images),
        "inverted": 1 - images,
        "thresholded": images > each(0.02, 0.8),
        "more contrast": each(1.1, 2) * (images - 0.5) + 0.5,
        "less contrast": each(0.2, 0.9) * (images - 0.5) + 0.5,
        "brighter": images * each(1.2, 4),
        "darker": images * each(0.1, 0.8),
        "lifted": images + each(0.03, 0.4),
        "blurred": blurred(blurred(images)),
        "sharpened": images + each(1, 4) * (images - blurred(images)),
        "thickened": thickened(thickened(images)),
        "overlaid": np.maximum(images, partners),
        "shifted": one_by_one(lambda image: np.roll(image, rng.integers(-9, 10, 2), (0, 1))),
        "turned": np.rot90(images, 1 if height == width else 2, (1, 2)),
        "upside down": images[:, ::-1],
    }
    if others is not None:
        made["another data set"] = others[:count]
    made = {name: np.clip(np.broadcast_to(it, images.shape), 0, 1) for name, it in made.items()}
    made["unclipped gain"] = images * each(1.05, 1.45)
    made["1.8p - 0.4"] = 1.8 * images - 0.4
    return {name: it.astype(float) for name, it in made.items()}
