"""Lattigo's bootstrap of 32768 slots, through the bindings of Orion 1. It needs 19 GB.

The parameters are those of Orion's ResNet-20: ten levels of 40 bits remain.
"""

import statistics
from concurrent.futures import ThreadPoolExecutor

import common
import numpy as np
import old_torch  # noqa: F401 (Orion needs its hooks)

SLOTS = 1 << 15
RING = {"LogN": 16, "LogQ": [55] + [40] * 10, "LogP": [61] * 3, "LogScale": 40, "H": 192}


def main() -> None:
    import orion

    arguments = common.start()
    scheme = orion.init_scheme(
        {
            "ckks_params": RING | {"RingType": "standard"},
            "boot_params": {"LogP": [61] * 8},
            "orion": {"debug": False, "io_mode": "none"},
        }
    )
    go = scheme.backend
    _, keygen_ms = common.timed(scheme.bootstrapper.generate_bootstrapper, SLOTS)
    values = np.random.default_rng(0).uniform(-1, 1, SLOTS)
    worn = go.Encrypt(go.Encode(values.tolist(), 0, 1 << 40))
    runs = [common.timed(go.Bootstrap, worn, SLOTS) for _ in range(arguments.runs)]
    error = np.abs(np.array(go.Decode(go.Decrypt(runs[0][0]))) - values).max()
    median = statistics.median(ms for _, ms in runs)
    common.finish(arguments, bootstrap_ms=median, keygen_ms=keygen_ms, max_error=float(error))


if __name__ == "__main__":
    # From the main thread, every call into Orion's Go library costs 4 ms more.
    ThreadPoolExecutor(1).submit(main).result()
