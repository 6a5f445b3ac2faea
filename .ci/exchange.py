"""Runs two builds of the command against each other.

usage: exchange.py RELEASED TODAY [CASE...]

Each build compiles each case. Each then plays the client to the other's server, with files and over
HTTP. Today's build must also keep the released options and JSON keys.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MODELS = Path(__file__).resolve().parents[1] / "tests/golden/networks"
LONGEST_SECONDS = 600
COMMANDS = (
    "run compile inspect cost check bench keygen encrypt evaluate decrypt serve query".split()
)
ENVIRONMENT = {name: value for name, value in os.environ.items() if "SLOTWISE" not in name}


@dataclass(frozen=True)
class Case:
    model: str
    options: str = ""
    # Today's build needs `--format 1` for these. A network of squares must not.
    approximated: bool = False
    bootstraps: bool = False


CASES = {
    "convolutions": Case("convolutions"),
    "batches": Case("convolutions", "--batch 3"),
    "series": Case("series", "--precision 10", approximated=True),
    "maxima": Case("maxima", "--precision 10", approximated=True),
    "bootstraps": Case(
        "bootstraps",
        "--activation-degree 7 --slots 16384 --precision 6",
        approximated=True,
        bootstraps=True,
    ),
}


class Broken(Exception):
    """A promise does not hold."""


def require(holds: object, why: str) -> None:
    if not holds:
        raise Broken(why)


@dataclass(frozen=True)
class Build:
    name: str
    path: Path

    def attempt(self, folder: Path, line: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [self.path, *line.split()],
            cwd=folder,
            env=ENVIRONMENT,
            capture_output=True,
            text=True,
            timeout=LONGEST_SECONDS,
        )

    def run(self, folder: Path, line: str) -> Any:
        result = self.attempt(folder, f"{line} --json")
        output = result.stderr + result.stdout[:2000]
        require(result.returncode == 0, f"{self.name}: slotwise {line}\n{output}")
        return json.loads(result.stdout)

    @contextmanager
    def serve(self, folder: Path) -> Iterator[str]:
        line = [str(self.path), *"serve net.circuit --listen 127.0.0.1:0 --token t --json".split()]
        with subprocess.Popen(
            line, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as server:
            try:
                first = server.stdout.readline() if server.stdout else b""
                require(b'"url"' in first, f"{self.name}: slotwise serve did not start")
                yield json.loads(first)["url"]
            finally:
                server.kill()


@contextmanager
def workplace(model: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        for part in ("onnx", "samples.npy", "inputs.json"):
            Path(name, f"model.{part}").symlink_to(MODELS / f"{model}.{part}")
        yield Path(name)


COMPILE = "compile model.onnx --calibration model.samples.npy -o net.circuit"
KEYGEN = "keygen net.client --secret-key secret --eval-keys keys --force"
ENCRYPT = "encrypt net.client model.inputs.json --secret-key secret -o request"
EVALUATE = "evaluate net.circuit request --eval-keys keys -o response"
DECRYPT = "decrypt net.client response --secret-key secret --logits"
SIMULATE = "run net.circuit model.inputs.json --simulate --logits"
CHECK = "check net.circuit model.inputs.json --simulate"
QUERY = "query {} model.inputs.json --token t --key-dir kept --logits"


def version(path: Path) -> int:
    with path.open("rb") as file:
        return int.from_bytes(file.read(16)[12:], "little")


def scores(answers: Any) -> list[float]:
    return [score for result in answers["results"] for score in result["scores"]]


def exchange(case: Case, compiler: Build, released: Build, today: Build) -> None:
    with workplace(case.model) as folder:
        held = "--format 1" if case.approximated and compiler is today else ""
        report = compiler.run(folder, f"{COMPILE} {case.options} {held}")
        require(bool(report["totals"]["bootstraps"]) == case.bootstraps, "the case is not covered")
        expected = scores(compiler.run(folder, SIMULATE))
        # Both sides of a comparison have noise.
        allowed = 2 * report["predicted"]["max_error"]
        require(allowed < max(map(abs, expected)) / 8, f"an error of {allowed} would hide a fault")

        def compare(answers: Any, how: str) -> None:
            pairs = zip(scores(answers), expected, strict=True)
            error = max(abs(found - right) for found, right in pairs)
            require(error <= allowed, f"{how}: an error of {error:.3g} passes {allowed:.3g}")

        for client, server in [(released, today), (today, released)]:
            roles = f"{client.name} client, {server.name} server"
            client.run(folder, KEYGEN)
            client.run(folder, ENCRYPT)
            server.run(folder, EVALUATE)
            compare(client.run(folder, DECRYPT), roles)
            compare(server.run(folder, DECRYPT), f"{client.name} secret key")
            for name in ("net.circuit", "net.client", "secret", "keys", "request", "response"):
                require(version(folder / name) == 1, f"{roles}: {name} is not of format 1")
            # The second client finds the folder of keys that the released one has left.
            with server.serve(folder) as url:
                compare(client.run(folder, QUERY.format(url)), f"{roles}, over HTTP")
            secrets = list(folder.glob("kept/**/secret.key"))
            require(len(secrets) == 1, f"{roles}: {len(secrets)} secret keys are kept, not 1")


def format_2_is_refused(released: Build, today: Build) -> None:
    with workplace("series") as folder:
        today.run(folder, COMPILE)
        require(version(folder / "net.client") == 2, "the case is not covered: it has format 1")
        with today.serve(folder) as url:
            for line in (SIMULATE, KEYGEN, QUERY.format(url)):
                result = released.attempt(folder, line)
                is_clear = "format version 2" in result.stderr and "upgrade" in result.stderr
                require(result.returncode == 1 and is_clear, f"slotwise {line}\n{result.stderr}")


def json_keys(value: Any, path: str) -> Iterator[str]:
    """Each key, with the type of its value unless that is null."""
    if isinstance(value, dict):
        for key, field in value.items():
            yield from json_keys(field, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from json_keys(item, f"{path}[]")
    elif value is not None:
        yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"
    yield path


def surface(build: Build) -> set[str]:
    """The options and the JSON keys of each command."""
    found: set[str] = set()
    with workplace("series") as folder:
        for command in COMMANDS:
            text = build.attempt(folder, f"{command} --help").stdout
            options = re.findall(r"^ +(?:(-\w), )?(--[\w-]+)", text, re.MULTILINE)
            require(options, f"{build.name}: slotwise {command} --help lists no option")
            found |= {f"{command} {name}" for names in options for name in names if name}
        lines = [
            COMPILE,
            "inspect net.circuit",
            SIMULATE,
            CHECK,
            KEYGEN,
            ENCRYPT,
            EVALUATE,
            DECRYPT,
        ]
        lines += ["inspect net.client", "inspect keys", "inspect request"]
        lines += ["bench net.circuit --runs 1", "cost --inputs 8 --outputs 2 --slots 16"]
        for line in lines:
            # The exit status of `check` is about the model, and two inputs say little of that.
            result = build.attempt(folder, f"{line} --json")
            require(result.returncode == 0 or line == CHECK, f"slotwise {line}\n{result.stderr}")
            found |= set(json_keys(json.loads(result.stdout), line))
        with build.serve(folder) as url:
            found |= set(json_keys(build.run(folder, QUERY.format(url)), "query"))
    return found


def surface_is_kept(released: Build, today: Build) -> None:
    lost = surface(released) - surface(today)
    require(not lost, "today's build lacks\n  " + "\n  ".join(sorted(lost)))


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    builds = (
        Build("released", Path(sys.argv[1]).resolve()),
        Build("new", Path(sys.argv[2]).resolve()),
    )
    checks: list[tuple[str, Any, tuple[Any, ...]]] = [
        (f"{name} from the {compiler.name} compiler", exchange, (case, compiler))
        for name, case in CASES.items()
        for compiler in builds
    ]
    checks += [("refusal of format 2", format_2_is_refused, ())]
    checks += [("options and JSON keys", surface_is_kept, ())]
    checks = [check for check in checks if check[0].startswith(tuple(sys.argv[3:]) or "")]
    failed = 0
    for title, check, arguments in checks:
        try:
            check(*arguments, *builds)
            print(f"ok      {title}", flush=True)
        except Broken as why:
            failed += 1
            print(f"FAILED  {title}: {why}", flush=True)
    print(f"{len(checks) - failed} passed, {failed} failed")
    sys.exit(1 if failed or not checks else 0)


if __name__ == "__main__":
    main()
