"""Orion 2: a Python compiler and a Go evaluator, which parses and serialises its ciphertexts.

Compilation and key generation run in processes of their own, because each leaves gigabytes behind.
`orion2-fast` trades accuracy for speed with 26-bit primes.
"""

import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import common
import numpy as np
from common import Array, Layer, Network
from lattigo import ckks, rlwe
from orion_evaluator import Evaluator, Model


def choose_parameters(depth: int, fast: bool) -> tuple[int, list[int], list[int]]:
    """The smallest ring that gives each level 30 bits. Spare bits become key-switching primes."""
    degree, budget = next(
        it for it in common.MAX_LOG_QP.items() if (it[1] - 8) // (depth + 2) >= 30
    )
    if fast and degree == 8192 and depth <= 5:
        return 13, [29] + [26] * depth, [29, 29]
    special = max(1, min(3, (budget - 4 - 32 * (depth + 1)) // 36))
    bits = min(40, (budget - 4 - 4 * special) // (depth + 1 + special))
    return int(math.log2(degree)), [bits + 3] + [bits] * depth, [bits + 4] * special


def channel_bias(layer: Layer) -> Array | None:
    """The bias, if an ordinary convolution with symmetric padding gives this layer."""
    if layer.kernel is None:
        return None
    maps = layer.bias.reshape(len(layer.kernel), -1)
    size = (layer.in_shape[1] + 2 * layer.pad - layer.kernel.shape[2]) // layer.stride + 1
    is_plain = size == layer.out_shape[1] and np.allclose(maps, maps[:, :1], atol=1e-5)
    return maps[:, 0] if is_plain else None


def compile_model(fused: str, fast: bool, path: Path) -> None:
    from old_torch import torch  # isort: skip
    import orion_compiler.nn

    nn, network = orion_compiler.nn, Network.load(fused)
    modules, flat = [], False
    for layer in network.layers:
        bias = None if flat else channel_bias(layer)
        if bias is not None and layer.kernel is not None:
            weight = layer.kernel
            outputs, inputs, size, _ = weight.shape
            module = nn.Conv2d(inputs, outputs, size, layer.stride, layer.pad, bsgs_ratio=2)
        else:
            modules += [] if flat else [nn.Flatten()]
            weight, bias, flat = layer.weight, layer.bias, True
            module = nn.Linear(weight.shape[1], weight.shape[0], bsgs_ratio=2)
        module.weight.data = torch.tensor(np.array(weight), dtype=torch.float32)
        module.bias.data = torch.tensor(np.array(bias), dtype=torch.float32)
        modules += [module, nn.Quad()] if layer.square else [module]

    def forward(self: Any, x: Any) -> Any:
        for child in self.children():
            x = child(x)
        return x

    chain = type("Chain", (nn.Module,), {"forward": forward})()
    for index, module in enumerate(modules):
        chain.add_module(f"layer{index}", module)
    chain.eval()
    logn, logq, logp = choose_parameters(network.depth(), fast)
    # The weight of a uniform ternary secret. Orion's default, 192, is outside the standard's table.
    dense = (2 << logn) // 3
    parameters = orion_compiler.CKKSParams(
        logn, logq, logp, logq[-1], h=dense, ring_type="conjugate_invariant"
    )
    compiler = orion_compiler.Compiler(chain, parameters)
    compiler.fit(torch.tensor(network.inputs[:1], dtype=torch.float32))
    compiler.compile_to_file(path)


def generate_keys(settings: Any, galois_elements: list[int], path: Path) -> tuple[bytes, bytes]:
    generator = rlwe.KeyGenerator(ckks.Parameters.from_dict(settings))
    secret = generator.gen_secret_key()
    rotations = [generator.gen_galois_key(secret, element) for element in galois_elements]
    path.write_bytes(
        rlwe.MemEvaluationKeySet(generator.gen_relin_key(secret), rotations).marshal_binary()
    )
    return secret.marshal_binary(), generator.gen_public_key(secret).marshal_binary()


def in_child(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    arguments = common.start()
    model_path, keys_path = (Path(arguments.fused).with_suffix(end) for end in (".orion", ".keys"))
    in_child(compile_model, arguments.fused, arguments.peer == "orion2-fast", model_path)
    model = Model.load(model_path.read_bytes())
    settings, manifest, level = model.client_params()
    secret, public = in_child(generate_keys, settings, manifest["galois_elements"], keys_path)
    evaluator = Evaluator(settings, keys_path.read_bytes())

    parameters = ckks.Parameters.from_dict(settings)
    encoder, slots = ckks.Encoder(parameters), parameters.max_slots()
    encryptor = rlwe.Encryptor(parameters, rlwe.PublicKey.unmarshal_binary(public))
    decryptor = rlwe.Decryptor(parameters, rlwe.SecretKey.unmarshal_binary(secret))

    def encrypt(image: Array) -> list[bytes]:
        parts = np.pad(image.ravel(), (0, -image.size % slots)).reshape(-1, slots)
        plain = [encoder.encode(part.tolist(), level, parameters.default_scale()) for part in parts]
        return [encryptor.encrypt_new(part).marshal_binary() for part in plain]

    def decrypt(answer: list[bytes]) -> Any:
        return encoder.decode(
            decryptor.decrypt_new(rlwe.Ciphertext.unmarshal_binary(answer[0])), slots
        )

    network = Network.load(arguments.fused)
    result = common.time_inference(
        arguments.runs, network, encrypt, lambda query: evaluator.forward(model, query), decrypt
    )
    log_qp, key_bytes = sum(settings["logq"] + settings["logp"]), keys_path.stat().st_size
    common.finish(
        arguments, **result, degree=1 << settings["logn"], log_qp=log_qp, eval_key_bytes=key_bytes
    )


if __name__ == "__main__":
    main()
