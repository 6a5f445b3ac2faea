#!/usr/bin/env python3
"""Fails if two modules of a crate import each other, however indirectly.

usage: .ci/circles.py [CRATE_FOLDER...]

A name counts for the module that defines it, through any re-exports. A module's submodules are its
own parts: they may use it, and toward its siblings they count as that module. Tests are left out.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

Name = tuple[str, ...]
# For each module, the siblings that it imports, each with one example.
Imports = dict[Name, dict[Name, str]]

TOKEN = re.compile(
    r"""//[^\n]* | /\*.*?\*/ | \b[bc]?r(\#*)".*?"\1 | "(?:\\.|[^"\\])*" | '(?:\\.[^']*|[^'\\])'
    | (?P<code>'?\w+ | :: | \S)""",
    re.VERBOSE | re.DOTALL,
)
DEFINITIONS = {"struct", "enum", "union", "trait", "type", "fn", "const", "static"}
CLOSERS = {"(": ")", "[": "]", "{": "}"}
TEST_ONLY = ["#", "[", "cfg", "(", "test", ")", "]"]


@dataclass
class Module:
    file: Path
    defined: set[str] = field(default_factory=set)
    aliases: dict[str, Name] = field(default_factory=dict)
    globs: list[Name] = field(default_factory=list)
    # Every path in its code, single words included.
    paths: set[Name] = field(default_factory=set)


def tokens(source: str) -> list[str]:
    """The code without its comments, strings and characters."""
    return [match["code"] for match in TOKEN.finditer(source) if match["code"]]


def after_group(code: list[str], at: int) -> int:
    """The place after the bracket that closes the one at `at`."""
    closer, at = CLOSERS[code[at]], at + 1
    while code[at] != closer:
        at = after_group(code, at) if code[at] in CLOSERS else at + 1
    return at + 1


def after_item(code: list[str], at: int) -> int:
    """The place after the item, statement or field that starts at `at`."""
    is_item = False
    while at < len(code) and code[at] not in CLOSERS.values():
        is_item |= code[at] in DEFINITIONS or code[at] == "impl"
        if code[at] == "{":
            return after_group(code, at)
        if code[at] == ";" or (code[at] == "," and not is_item):
            return at + 1
        at = after_group(code, at) if code[at] in CLOSERS else at + 1
    return at


def use_tree(code: list[str], prefix: Name = ()) -> Iterator[tuple[str, Name]]:
    """Each name that a `use` brings in, with its path. The name of a glob is `*`."""
    path, alias, at = prefix, "", 0
    while at <= len(code):
        word = code[at] if at < len(code) else ","
        if word == "{":
            end = after_group(code, at)
            yield from use_tree(code[at + 1 : end - 1], path)
            at = end
        elif word == ",":
            if at > 0 and code[at - 1] not in ("}", ","):
                yield alias or path[-1], path
        elif word == "as":
            alias, at = code[at + 1], at + 1
        elif word == "*":
            alias = word
        elif word != "::" and (word != "self" or not path):
            path += (word,)
        if word in ("{", ","):
            path, alias = prefix, ""
        at += 1


class Crate:
    """The modules under one `lib.rs` or `main.rs`."""

    def __init__(self, root: Path) -> None:
        self.modules: dict[Name, Module] = {}
        self.folder = root.parent
        self.read((), root, tokens(root.read_text(encoding="utf-8")))

    def read(self, name: Name, file: Path, code: list[str]) -> None:
        module = self.modules[name] = Module(file)
        at, depth = 0, 0
        while at < len(code):
            word, following = code[at], code[at + 1 : at + 3]
            if code[at : at + len(TEST_ONLY)] == TEST_ONLY:
                at = after_item(code, at)
            elif word == "mod" and following[1:] == ["{"]:
                end = after_group(code, at + 2)
                self.read((*name, following[0]), file, code[at + 3 : end - 1])
                at = end
            elif word == "mod" and following[1:] == [";"]:
                place = self.folder.joinpath(*name, following[0])
                flat = place.with_suffix(".rs")
                child = flat if flat.exists() else place / "mod.rs"
                self.read((*name, following[0]), child, tokens(child.read_text(encoding="utf-8")))
                at += 3
            elif word == "use" and following[0] != "<":
                end = code.index(";", at)
                for alias, path in use_tree(code[at + 1 : end]):
                    if alias == "*":
                        module.globs.append(path)
                    else:
                        module.aliases[alias] = path
                    module.paths.add(path)
                at = end
            elif word.isidentifier() and code[at - 1 : at] not in (["."], ["::"]):
                if word in DEFINITIONS and depth == 0:
                    module.defined.add(following[0])
                end = at + 1
                while code[end : end + 1] == ["::"] and code[end + 1].isidentifier():
                    end += 2
                module.paths.add(tuple(code[at:end:2]))
                at = end
            else:
                depth += (word == "{") - (word == "}")
                at += 1

    def lookup(
        self, scope: Name, word: str, seen: frozenset[tuple[Name, str]]
    ) -> tuple[Name, bool] | None:
        """The module that `word` is (true) or is defined in (false), if it is this crate's."""
        module = self.modules[scope]
        if word in ("crate", "self", "super"):
            return {"crate": (), "self": scope, "super": scope[:-1]}[word], True
        if (*scope, word) in self.modules:
            return (*scope, word), True
        if word in module.defined or (scope, word) in seen:
            return scope, False
        seen |= {(scope, word)}
        if word in module.aliases:
            return self.resolve(scope, module.aliases[word], seen)
        for glob in module.globs:
            source = None if glob[0] == word else self.resolve(scope, glob, seen)
            if source and source[1] and (source[0], word) not in seen:
                if found := self.lookup(source[0], word, seen):
                    return found
        return None

    def resolve(
        self, scope: Name, path: Name, seen: frozenset[tuple[Name, str]] = frozenset()
    ) -> tuple[Name, bool] | None:
        found = self.lookup(scope, path[0], seen)
        for word in path[1:]:
            if not found or not found[1]:
                break
            # A macro may have defined what no keyword names.
            is_foreign = word in self.modules[found[0]].aliases
            found = self.lookup(found[0], word, seen) or (None if is_foreign else (found[0], False))
        return found

    def imports(self) -> Imports:
        imports: Imports = {}
        for name, module in self.modules.items():
            for path in sorted(module.paths, key=lambda path: (len(path) == 1, path)):
                found = self.resolve(name, path)
                if not found or (len(path) == 1 and found[1]):
                    continue
                pairs = enumerate(zip(name, found[0], strict=False), 1)
                if fork := next((depth for depth, (a, b) in pairs if a != b), None):
                    example = f"{module.file} uses {'::'.join(path)}"
                    imports.setdefault(name[:fork], {}).setdefault(found[0][:fork], example)
        return imports


def reachable(imports: Imports, start: Name) -> set[Name]:
    found: set[Name] = set()
    waiting = [start]
    while waiting:
        new = imports.get(waiting.pop(), {}).keys() - found
        found |= new
        waiting += new
    return found


def circles(imports: Imports) -> list[list[Name]]:
    """The largest groups of modules that all reach each other."""
    reach = {name: reachable(imports, name) for name in imports}
    groups = {
        tuple(sorted(other for other in reach[name] if name in reach.get(other, ())))
        for name in imports
    }
    return [list(group) for group in sorted(groups) if group]


def main() -> None:
    repository = Path(__file__).resolve().parents[1]
    folders = [Path(folder) for folder in sys.argv[1:]]
    manifests = [*repository.glob("*/Cargo.toml"), *repository.glob("web/*/Cargo.toml")]
    folders = folders or sorted(file.parent for file in manifests)
    roots = [folder / "src" / file for folder in folders for file in ("lib.rs", "main.rs")]
    crates = [Crate(root) for root in roots if root.exists()]
    if not crates:
        sys.exit("circles: none of these folders has src/lib.rs or src/main.rs")
    count = 0
    for crate in crates:
        imports = crate.imports()
        for circle in circles(imports):
            count += 1
            print(f"{crate.folder.parent.name}: {', '.join('::'.join(name) for name in circle)}")
            for name in circle:
                for other in sorted(imports[name].keys() & circle):
                    example = imports[name][other].removeprefix(f"{repository}/")
                    print(f"    {name[-1]} -> {other[-1]}: {example}")
    print(f"{count} import circles among {sum(len(crate.modules) for crate in crates)} modules")
    sys.exit(1 if count else 0)


if __name__ == "__main__":
    main()
