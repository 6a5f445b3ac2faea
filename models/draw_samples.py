"""Draws the inputs in samples/, which come from no data set. Needs numpy and Pillow."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

Points = NDArray[np.float64]
Pixels = NDArray[np.uint8]

# Each stroke is a Bézier curve's control points, with x to the right and y down, from 0 to 10.
STROKES = [
    ["5,0 0,1 0,10 4,10", "4,10 9,10 11,0 5,0"],
    ["6,0 4.5,10"],
    ["2,2 6,-3 11,3 1,10", "1,10 5,9 9,9.5"],
    ["2,1 9,-2 10,4 4,4.5", "4,4.5 11,4 10,12 1,9"],
    ["3,0 1,6", "1,6 9,5.5", "7.5,0 6.5,10"],
    ["9,0 3.5,0.5", "3.5,0.5 2.5,4.5", "2.5,4.5 11,3 9,13 1,9"],
    ["7,0 1,3 0,11 5,10", "5,10 11,8 7,2 2.3,7.5"],
    ["1,0.7 8.5,0", "8.5,0 6,5 4.5,10"],
    ["5,4.7 -2,-1.5 13,-1.5 5,4.7", "5,4.7 -4,11.7 12,11.7 5,4.7"],
    ["7.5,1 2,-3 -2,9 7.3,3.5", "7.5,1 7,5 6,10"],
]
SIDE = 28
ZOOM = 8


def curve(points: Points) -> Points:
    """Points along a Bézier curve, by de Casteljau's construction."""
    along = np.linspace(0, 1, 80)[:, None, None]
    rows = np.broadcast_to(points, (len(along), *points.shape))
    while rows.shape[1] > 1:
        rows = (1 - along) * rows[:, :-1] + along * rows[:, 1:]
    return rows[:, 0]


def digit(value: int, slant: float = 0, width: float = 1, pen: float = 1.2) -> Pixels:
    """White on black, 20 pixels high and centred by its ink, as in MNIST."""
    controls = [[point.split(",") for point in stroke.split()] for stroke in STROKES[value]]
    ink = np.concatenate([curve(np.array(points, dtype=np.float64)) for points in controls])
    ink = (ink - ink.mean(axis=0)) @ np.array([[1.6 * width, 0], [-slant, 1.8]]) + SIDE / 2
    image = Image.new("L", (SIDE * ZOOM, SIDE * ZOOM))
    for x, y in ink * ZOOM:
        ImageDraw.Draw(image).circle((x, y), pen * ZOOM, fill=255)
    return np.asarray(image.reduce(ZOOM))


def blots(random: np.random.Generator) -> Pixels:
    """A smooth 32×32 colour image, with about the contrast of a photograph."""
    coarse = random.normal(120, 50, (6, 6, 1)) + random.normal(0, 20, (6, 6, 3))
    image = Image.fromarray(coarse.clip(0, 255).astype(np.uint8))
    return np.asarray(image.resize((32, 32), Image.Resampling.BICUBIC))


def main() -> None:
    folder = Path(__file__).parent / "samples"
    folder.mkdir(exist_ok=True)
    for value in range(10):
        Image.fromarray(digit(value)).save(folder / f"{value}.png")
    random = np.random.default_rng(0)
    labels = np.arange(100, dtype=np.uint8) % 10
    styles = random.uniform((-0.3, 0.8, 0.9), (0.5, 1.2, 1.7), (len(labels), 3))
    images = [digit(int(value), *style) for value, style in zip(labels, styles, strict=True)]
    np.savez_compressed(folder / "digits.npz", images=images, labels=labels)
    np.savez_compressed(folder / "blots.npz", images=[blots(random) for _ in range(16)])


if __name__ == "__main__":
    main()
