"""What a client refuses of a client file, and what a Dask worker refuses of a circuit."""

from pathlib import Path
from typing import Any

import distributed
import pytest
from conftest import IMAGES, assert_right

import slotwise
import slotwise.dask


def test_a_client_file_must_meet_the_requirements(
    circuit: slotwise.Circuit, url: str, tmp_path: Path
) -> None:
    spec = circuit.client_spec
    slotwise.Client(spec).save_secret_key(tmp_path / "secret")

    def each_client(**options: Any) -> list[Any]:
        return [
            lambda: slotwise.Client(spec, **options),
            lambda: slotwise.Client(spec, tmp_path / "secret", **options),
            lambda: slotwise.Remote(url, token="sesame", key_dir=tmp_path / "keys", **options),
        ]

    for name, value in [("max_key_size", 1e3), ("min_security", 192), ("client_digest", "0" * 64)]:
        for make in each_client(**{name: value}):
            with pytest.raises(slotwise.FileError, match=name):
                make()
    for make in each_client(max_key_size=10**9, min_security=128, client_digest=spec[-32:].hex()):
        make()
    with pytest.raises(ValueError, match="64 hexadecimal digits"):
        slotwise.Client(spec, client_digest="abc")


def test_a_dask_worker_keeps_within_its_own_memory_limit(
    circuit: slotwise.Circuit, tmp_path: Path
) -> None:
    dask: Any = distributed
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    client = slotwise.Client(circuit.client_spec)
    server, request = slotwise.Server(circuit, client.eval_keys), client.encrypt(IMAGES[0])

    def leave_too_little(dask_worker: Any) -> None:
        dask_worker.memory_manager.memory_limit = dask_worker.monitor.get_process_memory() * 1.4

    with (
        dask.LocalCluster(n_workers=1, memory_limit="1GB", **options) as local,
        dask.Client(local) as cluster,
    ):
        [response] = slotwise.dask.evaluate(cluster, server, [request])
        assert_right(client.decrypt(response, logits=True), IMAGES[0])
        cluster.run(leave_too_little)
        with pytest.raises(slotwise.MemoryLimitError, match="needs at least .* of memory"):
            slotwise.dask.evaluate(cluster, server, [request])
