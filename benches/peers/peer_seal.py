"""The paper's method on Microsoft SEAL, with every plaintext encoded ahead.

The first convolution uses convolution packing. Later layers use rectangular Halevi-Shoup diagonals,
multiplied first and rotated after. `seal-bsgs` adds baby and giant steps, which the paper lacks.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import common
import numpy as np
import seal
from common import Array, Layer, Network

DIRECT_KEY_LIMIT = 2e9  # bytes; past it, Horner's rule takes as many rotations with one key
ROTATION_COST = 15  # in plaintext products

# The weights of each giant step, and the bias.
Output = tuple[Iterable[Sequence[Any]], Array]


class Scheme:
    def __init__(self, degree: int, bits: list[int]) -> None:
        parms = seal.EncryptionParameters(seal.scheme_type.ckks)
        parms.set_poly_modulus_degree(degree)
        parms.set_coeff_modulus(seal.CoeffModulus.Create(degree, bits))
        self.context = seal.SEALContext(parms)  # refuses anything under 128-bit security
        self.primes = [q.value() for q in parms.coeff_modulus()]
        self.slots, self.scale = degree // 2, 2.0 ** bits[1]
        self.key_bytes = (len(bits) - 1) * 2 * len(bits) * degree * 8
        self.encoder, self.ev = seal.CKKSEncoder(self.context), seal.Evaluator(self.context)
        self.level_ids, data = {}, self.context.first_context_data()
        while data:
            self.level_ids[data.chain_index()] = data.parms_id()
            data = data.next_context_data()

    def generate_keys(self, steps: set[int]) -> None:
        generator = seal.KeyGenerator(self.context)
        self.encryptor = seal.Encryptor(self.context, generator.create_public_key())
        self.decryptor = seal.Decryptor(self.context, generator.secret_key())
        self.relin, self.galois = generator.create_relin_keys(), seal.GaloisKeys()
        generator.create_galois_keys(sorted(steps), self.galois)

    def encode(self, values: Any, level: int, scale: float) -> Any:
        plain = self.encoder.encode(values, scale)
        self.ev.mod_switch_to_inplace(plain, self.level_ids[level])
        return seal.Plaintext(plain)  # the copy drops the memory of the unused primes

    def rotate(self, ct: Any, step: int) -> Any:
        if step == 0:
            return ct
        return self.ev.rotate_vector(ct, step, self.galois)

    def add(self, total: Any, term: Any) -> Any:
        if total is None or term is None:
            return term if total is None else total
        self.ev.add_inplace(total, term)
        return total


class Stage:
    """One affine layer. Every layer of the method has this form:

        rescale(sum over g of shift_right(sum over k of plain[g][k] * source[k], g * stride))

    where the sources are the input ciphertexts rotated by `source_steps`. Rotate-and-sum by
    `folds`, the bias and the square follow.
    """

    def __init__(
        self,
        scheme: Scheme,
        level: int,
        input_scale: float,
        square: bool,
        outputs: list[Output],
        stride: int,
        source_steps: list[int],
        folds: list[int],
    ) -> None:
        self.scheme, self.square, self.stride = scheme, square, stride
        self.source_steps, self.folds = source_steps, folds
        scale = scheme.primes[level] * scheme.scale / input_scale
        self.outputs = [
            (
                [
                    [
                        scheme.encode(p, level, scale)
                        if np.abs(p).max() * scale > scheme.slots
                        else None
                        for p in group
                    ]
                    for group in plain
                ],
                scheme.encode(bias, level - 1, scheme.scale),
            )
            for plain, bias in outputs
        ]

    def steps(self, chain: bool) -> set[int]:
        groups = max(len(plain) for plain, _ in self.outputs)
        shifts = [-g * self.stride for g in range(min(groups, 2) if chain else groups)]
        return {*shifts, *self.source_steps, *self.folds} - {0}

    def __call__(self, inputs: list[Any], chain: bool) -> list[Any]:
        s, ev, results = self.scheme, self.scheme.ev, []
        sources = [s.rotate(ct, step) for ct in inputs for step in self.source_steps]
        for plain, bias in self.outputs:
            total: Any = None
            for g in reversed(range(len(plain))):
                part = None
                for source, p in zip(sources, plain[g], strict=False):
                    if p is not None:
                        part = s.add(part, ev.multiply_plain(source, p))
                if chain and total is not None:
                    total = s.rotate(total, -self.stride)
                elif not chain and part is not None:
                    part = s.rotate(part, -g * self.stride)
                total = s.add(total, part)
            ev.rescale_to_next_inplace(total)
            total.scale(s.scale)  # exact by the choice of the weights' scale
            for step in self.folds:
                ev.add_inplace(total, s.rotate(total, step))
            ev.add_plain_inplace(total, bias)
            if self.square:
                ev.square_inplace(total)
                ev.relinearize_inplace(total, s.relin)
                ev.rescale_to_next_inplace(total)
            results.append(total)
        return results


def padded_rows(rows: int, width: int, slots: int) -> tuple[int, list[int]]:
    """Proposition 1: the rows, rounded to a power of two if the sums would wrap; and the folds."""
    folds = math.ceil(math.log2((width + rows - 1) / rows))
    if rows << folds > slots:
        rows = 1 << math.ceil(math.log2(rows))
        folds = min(math.ceil(math.log2((width + rows - 1) / rows)), int(math.log2(slots // rows)))
    return rows, [rows << k for k in range(folds)]


def maps_per_ciphertext(layer: Layer, following: Layer, slots: int) -> int:
    """How many feature maps to flatten into one ciphertext so that the next layer is cheapest."""
    maps, area = layer.out_shape[0], math.prod(layer.out_shape[1:])

    def cost(count: int) -> int:
        return padded_rows(len(following.bias), count * area, slots)[0] * (
            ROTATION_COST + math.ceil(maps / count)
        )

    return min(range(min(maps, slots // area), 0, -1), key=cost)


def packed_convolution(layer: Layer, count: int, masked: bool) -> list[Output]:
    assert layer.kernel is not None
    area = math.prod(layer.out_shape[1:])
    taps = layer.kernel.reshape(len(layer.kernel), -1)
    unit = np.ones(area) if masked else 1.0
    return [
        (
            [[unit * float(w) for w in row] for row in taps[first : first + count]],
            layer.bias[first * area : (first + count) * area],
        )
        for first in range(0, len(taps), count)
    ]


def diagonals(
    weight: Array, width: int, rows: int, babies: int, slots: int
) -> Iterator[list[Array]]:
    """Yields one group of diagonals per giant step; with babies == 1 that is the paper's method."""

    def diagonal(first: int, i: int, baby: int) -> Array:
        columns = np.arange(min(width, weight.shape[1] - first))
        row = (columns + i) % rows
        real = (row < len(weight)) & (i < rows)
        values = np.zeros(slots)
        values[columns[real]] = weight[row[real], first + columns[real]]
        return np.roll(values, baby)

    for giant in range(0, rows, babies):
        yield [
            diagonal(first, giant + baby, baby)
            for first in range(0, weight.shape[1], width)
            for baby in range(babies)
        ]


def compile_stages(scheme: Scheme, layers: list[Layer], bsgs: bool) -> list[Stage]:
    stages, level, scale, width = [], len(scheme.primes) - 2, scheme.scale, 0
    for i, layer in enumerate(layers):
        area = math.prod(layer.out_shape[1:])
        if i == 0 or (
            layer.kernel is not None
            and layer.kernel.shape[2] == 1
            and width == layer.weight.shape[1]
        ):
            count = maps_per_ciphertext(layer, layers[i + 1], scheme.slots)
            channels = [c * area for c in range(layer.in_shape[0])] if i else [0]
            outputs = packed_convolution(layer, count, masked=i > 0)
            stages.append(Stage(scheme, level, scale, layer.square, outputs, area, channels, []))
            width = count * area
        else:
            rows, folds = padded_rows(len(layer.bias), width, scheme.slots)
            babies = (
                round(math.sqrt(rows / math.ceil(layer.weight.shape[1] / width))) if bsgs else 1
            )
            plain = diagonals(layer.weight, width, rows, babies, scheme.slots)
            outputs, steps = [(plain, layer.bias)], [-baby for baby in range(babies)]
            stages.append(Stage(scheme, level, scale, layer.square, outputs, babies, steps, folds))
            width = len(layer.bias)
        level -= 1 + layer.square
        scale = scheme.scale**2 / scheme.primes[level + 1] if layer.square else scheme.scale
    return stages


def choose_parameters(network: Network) -> tuple[int, list[int]]:
    """The smallest ring that holds the layers and gives every level at least 30 bits."""
    depth, layers = network.depth(), network.layers
    widest = max([math.prod(layers[0].out_shape[1:])] + [len(layer.bias) for layer in layers[1:]])
    for degree, budget in common.MAX_LOG_QP.items():
        bits = min(40, (budget - 8) // (depth + 2))
        if bits >= 30 and widest <= degree // 2:
            return degree, [bits + 4] + [bits] * depth + [bits + 4]
    raise SystemExit("the network fits no ring up to 32768")


def main() -> None:
    arguments = common.start()
    network = Network.load(arguments.fused)
    first = network.layers[0]
    if first.kernel is None:
        raise SystemExit("the first layer must be a convolution")
    window, (_, height, width) = first.kernel.shape[1:], first.out_shape
    # The client does the first layer's padding.
    border = first.pad, (height - 1) * first.stride + window[1]
    network.inputs = np.pad(network.inputs, ((0, 0), (0, 0), border, border))

    degree, bits = choose_parameters(network)
    scheme = Scheme(degree, bits)
    stages = compile_stages(scheme, network.layers, bsgs=arguments.peer == "seal-bsgs")
    direct = {step for stage in stages for step in stage.steps(chain=False)}
    chain = len(direct) * scheme.key_bytes > DIRECT_KEY_LIMIT
    steps = {step for stage in stages for step in stage.steps(chain)}
    scheme.generate_keys(steps)

    def encrypt(image: Array) -> list[Any]:
        taps = [
            image[c, y :: first.stride, x :: first.stride][:height, :width].flatten()
            for c, y, x in np.ndindex(window)
        ]
        return [scheme.encryptor.encrypt(scheme.encoder.encode(tap, scheme.scale)) for tap in taps]

    def evaluate(ciphertexts: list[Any]) -> Any:
        for stage in stages:
            ciphertexts = stage(ciphertexts, chain)
        return ciphertexts[0]

    def decrypt(answer: Any) -> Any:
        return scheme.encoder.decode(scheme.decryptor.decrypt(answer))

    result = common.time_inference(arguments.runs, network, encrypt, evaluate, decrypt)
    key_bytes = (len(steps) + 1) * scheme.key_bytes
    common.finish(arguments, **result, degree=degree, log_qp=sum(bits), eval_key_bytes=key_bytes)


if __name__ == "__main__":
    main()
