"""The client and the server, which exchange the command's files as bytes."""

import os
import warnings
from functools import cached_property
from typing import Any, NoReturn

from slotwise import _native
from slotwise._arrays import Inputs, Outputs, Path, Source, to_arrays, to_outputs
from slotwise._circuit import Circuit
from slotwise._progress import Progress, listening
from slotwise.errors import SlotwiseWarning


class _HoldsSecret:
    def __reduce__(self) -> NoReturn:
        raise TypeError(
            f"a {type(self).__name__} holds a secret key, and is never pickled or copied\n"
            "  help: send requests and evaluation keys, which are bytes"
        )


class Client(_HoldsSecret):
    """Holds the secret key and no weights. It refuses to be pickled.

    Args:
        spec: `Circuit.client_spec`, or the path of a `.client` file.
        secret_key: The path or the bytes of a secret key. Without one, a new key is made.
        max_key_size: The most bytes of evaluation keys. Default: 16 GB for a new key.
        min_security: The least bits of security. Default 128.
        client_digest: The digest that the client file must have, as `slotwise inspect` prints it.

    Raises:
        FileError: If a file is damaged, or the client file is insecure or fails a requirement.
    """

    def __init__(
        self,
        spec: Source,
        secret_key: Source | None = None,
        *,
        max_key_size: int | None = None,
        min_security: int | None = None,
        client_digest: str | None = None,
    ) -> None:
        if isinstance(spec, Circuit):
            raise TypeError("a Client takes circuit.client_spec, which holds no weights")
        required = max_key_size and int(max_key_size), min_security, client_digest
        self._native = _native.Client(spec, secret_key, required)

    @property
    def batch(self) -> int:
        """How many inputs the circuit evaluates at the price of one."""
        return self._native.batch()

    @cached_property
    def eval_keys(self) -> bytes:
        """The evaluation keys for the server. They are made at the first use."""
        return self._native.eval_keys()

    @cached_property
    def public_key(self) -> bytes:
        """The key with which an `Encryptor` encrypts for this client. It is made at first use."""
        key, warning = self._native.public_key()
        if warning:
            warnings.warn(warning, SlotwiseWarning, stacklevel=3)
        return key

    def save_eval_keys(self, path: Path, *, progress: Progress = None) -> None:
        """Make evaluation keys and write them to a file, without holding them all in memory."""
        with listening(progress) as listener:
            self._native.save_eval_keys(path, listener)

    def save_secret_key(self, path: Path, *, force: bool = False) -> None:
        """Write the secret key for its owner alone. Only with `force` does it replace a file."""
        self._native.save_secret_key(path, force)

    def encrypt(self, inputs: Inputs) -> bytes:
        """One request for one sample or many. uint8 is taken as pixels, and floats as they are.

        Raises:
            InputError: If a sample does not fit, is not finite, or is clearly out of range.
        """
        return self._native.encrypt(to_arrays(inputs))

    def decrypt(
        self, response: Source, *, logits: bool = False, return_uncertain: bool = False
    ) -> Outputs:
        """What the model would output, or its `logits`, with one row for each input.

        `return_uncertain` is as for `Circuit.run`.

        Raises:
            FileError: If the response is damaged, or for another circuit or key.
            AnswerError: If an answer overflowed. The error's `outputs` has the others' rows.
        """
        return to_outputs(self._native.decrypt(response, logits), return_uncertain)


class Encryptor:
    """Encrypts inputs for the `Client` that made a public key. It can decrypt nothing.

    Args:
        spec: `Circuit.client_spec`, or the path of a `.client` file.
        public_key: `Client.public_key`, or the path of such a file.

    Raises:
        FileError: If a file is damaged or insecure, or the key belongs to another circuit.
    """

    def __init__(self, spec: Source, public_key: Source) -> None:
        if isinstance(spec, Circuit):
            raise TypeError("an Encryptor takes circuit.client_spec, which holds no weights")
        self._native = _native.Encryptor(spec, public_key)
        if warning := self._native.warning():
            warnings.warn(warning, SlotwiseWarning, stacklevel=2)

    def encrypt(self, inputs: Inputs) -> bytes:
        """As `Client.encrypt`, but the request is twice as large."""
        return self._native.encrypt(to_arrays(inputs))


class Server:
    """Evaluates one client's requests, from any number of threads. It never sees a secret key.

    It pickles as its circuit and its evaluation keys.

    Args:
        circuit: A circuit, or the path or the bytes of its file.
        eval_keys: `Client.eval_keys`, or the path of such a file.
        memory_limit: The most bytes to use. Default: taken from the machine.
    """

    def __init__(
        self, circuit: Circuit | Source, eval_keys: Source, *, memory_limit: int | None = None
    ) -> None:
        self._circuit = circuit if isinstance(circuit, Circuit) else Circuit.load(circuit)
        self._eval_keys = (
            eval_keys if isinstance(eval_keys, bytes | bytearray) else os.path.abspath(eval_keys)
        )
        self._memory_limit = memory_limit and int(memory_limit)
        self._native = _native.Server(self._circuit._native, eval_keys, self._memory_limit)

    def evaluate(self, request: Source, *, progress: Progress = None) -> bytes:
        """The response to a request.

        Raises:
            FileError: If the request is damaged, or for another circuit or key.
        """
        with listening(progress) as listener:
            return self._native.evaluate(request, listener)

    def __reduce__(self) -> tuple[Any, ...]:
        keys = self._eval_keys
        if isinstance(keys, str):
            with open(keys, "rb") as file:
                keys = file.read()
        return _server, (self._circuit, keys, self._memory_limit)


def _server(circuit: Circuit, eval_keys: bytes, memory_limit: int | None) -> Server:
    return Server(circuit, eval_keys, memory_limit=memory_limit)


class Remote(_HoldsSecret):
    """The client of a running `slotwise serve`. It shares its keys with `slotwise query`.

    Args:
        url: The server's address, with http or https.
        token: Its bearer token. Default: the variable SLOTWISE_TOKEN.
        key_dir: Where keys are kept. Default: SLOTWISE_KEY_DIR, or the user's data folder.
        retry_for: Seconds to keep trying a server that has gone away or is busy. Default 60.
        timeout: The longest wait for one answer, in seconds. Default: as long as it takes.
        max_key_size, min_security, client_digest: As for `Client`.

    Raises:
        NetworkError: If the server cannot be reached, or refuses.
        FileError: If its client file is damaged, insecure, or fails a requirement.
    """

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        key_dir: Path | None = None,
        retry_for: float | None = None,
        timeout: float | None = None,
        max_key_size: int | None = None,
        min_security: int | None = None,
        client_digest: str | None = None,
    ) -> None:
        token = token or os.environ.get("SLOTWISE_TOKEN")
        required = max_key_size and int(max_key_size), min_security, client_digest
        self._native = _native.Remote(url, token, key_dir, retry_for, timeout, required)

    def query(
        self,
        inputs: Inputs,
        *,
        logits: bool = False,
        return_uncertain: bool = False,
        progress: Progress = None,
    ) -> Outputs:
        """Encrypt, send and decrypt. Arguments, result and errors are as for `Circuit.run`."""
        with listening(progress) as listener:
            answers = self._native.query(to_arrays(inputs), logits, listener)
        return to_outputs(answers, return_uncertain)
