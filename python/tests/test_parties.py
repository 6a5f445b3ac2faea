"""Clients and servers: in Python, against the command, against the service, and on Dask."""

import copy
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import distributed
import numpy as np
import pytest
from conftest import IMAGES, assert_right

import slotwise
import slotwise.dask


@pytest.fixture(scope="module")
def client(circuit: slotwise.Circuit) -> slotwise.Client:
    return slotwise.Client(circuit.client_spec)


@pytest.fixture(scope="module")
def server(circuit: slotwise.Circuit, client: slotwise.Client) -> slotwise.Server:
    return slotwise.Server(circuit, client.eval_keys)


def test_a_server_pickles_and_a_client_refuses(
    client: slotwise.Client, server: slotwise.Server
) -> None:
    response = pickle.loads(pickle.dumps(server)).evaluate(client.encrypt(IMAGES[:2]))
    assert_right(client.decrypt(response, logits=True), IMAGES[:2])
    for duplicate in (pickle.dumps, copy.copy):
        with pytest.raises(TypeError, match="secret key"):
            duplicate(client)


def test_wrong_and_damaged_messages_are_refused(
    circuit: slotwise.Circuit, client: slotwise.Client, server: slotwise.Server
) -> None:
    request, stranger = client.encrypt(IMAGES[0]), slotwise.Client(circuit.client_spec)
    with pytest.raises(slotwise.FileError, match="another key"):
        stranger.decrypt(server.evaluate(request))
    with pytest.raises(slotwise.FileError, match="truncated"):
        server.evaluate(request[:-1])
    with pytest.raises(slotwise.InputError, match="input 0: it has the value 255"):
        client.encrypt(np.full((6, 6), 255.0))


def test_python_and_the_command_share_their_files(
    circuit: slotwise.Circuit,
    client: slotwise.Client,
    command: Callable[[str], Any],
    tmp_path: Path,
) -> None:
    circuit.save(tmp_path / "net.circuit")
    client.save_eval_keys(tmp_path / "keys")
    (tmp_path / "request").write_bytes(client.encrypt(IMAGES[:3]))
    command("evaluate net.circuit request --eval-keys keys -o response")
    assert_right(client.decrypt(tmp_path / "response", logits=True), IMAGES[:3])

    np.save(tmp_path / "images.npy", IMAGES[3:5])
    command("keygen net.client --secret-key secret --eval-keys keys")
    command("encrypt net.client images.npy --secret-key secret -o request")
    server = slotwise.Server(tmp_path / "net.circuit", tmp_path / "keys")
    (tmp_path / "response").write_bytes(server.evaluate((tmp_path / "request").read_bytes()))
    command("decrypt net.client response --secret-key secret --logits -o out.npy")
    assert_right(np.load(tmp_path / "out.npy"), IMAGES[3:5])

    adopted = slotwise.Client(tmp_path / "net.client", tmp_path / "secret")
    assert_right(adopted.decrypt(tmp_path / "response", logits=True), IMAGES[3:5])
    with pytest.raises(slotwise.FileError, match="never replaces"):
        client.save_secret_key(tmp_path / "secret")
    client.save_secret_key(tmp_path / "secret", force=True)
    assert (tmp_path / "secret").stat().st_mode & 0o777 == 0o600


def test_two_threads_evaluate_side_by_side(
    circuit: slotwise.Circuit, client: slotwise.Client, server: slotwise.Server
) -> None:
    started, overtaken = threading.Event(), threading.Event()

    def watch(phase: str, done: float) -> None:
        if phase == "running":
            started.set()
        if overtaken.is_set():
            raise InterruptedError(done)

    with ThreadPoolExecutor(1) as other:
        long = other.submit(circuit.run, np.tile(IMAGES, (100, 1, 1, 1)), progress=watch)
        assert started.wait(60)
        response = server.evaluate(client.encrypt(IMAGES[0]))
        overtaken.set()
        with pytest.raises(InterruptedError) as caught:
            long.result()
    assert caught.value.args[0] < 0.5
    assert_right(client.decrypt(response, logits=True), IMAGES[0])


def test_a_remote_queries_the_service(url: str, tmp_path: Path) -> None:
    remote = slotwise.Remote(url, token="sesame", key_dir=tmp_path / "keys")
    assert_right(remote.query(IMAGES[:5], logits=True), IMAGES[:5])
    with pytest.raises(TypeError, match="secret key"):
        pickle.dumps(remote)
    with pytest.raises(slotwise.NetworkError, match="token is missing or wrong"):
        slotwise.Remote(url, token="guess")


def test_dask_answers_in_order_though_a_worker_is_killed(
    client: slotwise.Client, server: slotwise.Server, tmp_path: Path
) -> None:
    dask: Any = distributed
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        dask.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        dask.Client(local) as cluster,
    ):
        workers = list(cluster.run(os.getpid).values())

        def requests() -> Iterator[bytes]:
            for index, image in enumerate(IMAGES):
                if index == len(IMAGES) // 2:
                    os.kill(workers[0], signal.SIGKILL)
                yield client.encrypt(image)

        responses = slotwise.dask.evaluate(cluster, server, requests())
        plugins = cluster.run(lambda dask_worker: list(dask_worker.plugins))
    assert len(set(workers)) == 2 and "slotwise" not in str(plugins)
    assert_right(np.concatenate([client.decrypt(it, logits=True) for it in responses]), IMAGES)
