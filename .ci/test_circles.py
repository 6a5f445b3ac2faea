"""Tests of circles.py, on crates of a few lines. Run them with `python3 .ci/test_circles.py`."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SCRIPT = Path(__file__).with_name("circles.py")
TWO = "mod a; mod b; pub use a::A; pub use b::B;"
B_USES_A = "use crate::a::A; pub struct B;"


def circles(**sources: str) -> list[str]:
    """The circles of a crate. Two underscores in a file's name stand for a slash."""
    with tempfile.TemporaryDirectory() as folder:
        for name, source in sources.items():
            file = Path(folder, "it/src", name.replace("__", "/") + ".rs")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(source)
        line = [sys.executable, str(SCRIPT), f"{folder}/it"]
        result = subprocess.run(line, capture_output=True, text=True)
    found = [line[4:] for line in result.stdout.splitlines() if line.startswith("it: ")]
    assert (result.returncode, result.stderr) == (int(bool(found)), ""), result.stderr
    return found


class Circles(unittest.TestCase):
    def test_every_way_to_name_a_sibling_closes_a_circle(self) -> None:
        for use in [
            "use crate::b::B;",
            "use crate::B;",
            "use super::B as Other;",
            "use crate::{A as _, b::{self}};",
            "use crate::{\n    b::{B},\n};",
            "use crate::b::*;",
            "use crate::*; fn f(_: B) {}",
            "fn f() { use crate::b; }",
            "fn f<'a>(_: &'a u8) -> (char, crate::B, &'a u8) { ('\"', todo!(), &0) }",
            "macro_rules! make { () => { $crate::B } }",
            "mod inner { use super::super::B; }",
            "struct S { #[cfg(test)] x: u8, y: crate::B }",
            "#[cfg(test)] use std::fmt; use crate::B;",
        ]:
            with self.subTest(use):
                self.assertEqual(circles(lib=TWO, a=f"pub struct A; {use}", b=B_USES_A), ["a, b"])

    def test_what_is_no_import_closes_none(self) -> None:
        for text in [
            "/// See [`crate::B`].\nfn f() {} /* crate::B */",
            'const S: [&str; 2] = ["\\" crate::B", r#"" crate::B"#];',
            "#[cfg(test)] mod tests { use crate::B; }",
            "#[cfg(test)] mod tests;",
            "#[cfg(test)] #[inline] fn f<T, U>(_: [u8; 1]) { crate::B; }",
            "use other::b::B; fn f(b: B) { b.b(); }",
            "use crate::*; fn f(b: u8) {}",
        ]:
            with self.subTest(text):
                self.assertEqual(circles(lib=TWO, a=f"pub struct A; {text}", b=B_USES_A), [])

    def test_a_name_counts_for_the_module_that_defines_it(self) -> None:
        found = circles(
            lib="mod a; mod b; mod c; mod d; pub use c::*;",
            a="use crate::Renamed; pub struct A;",
            b=B_USES_A,
            c="pub use crate::b::B as Renamed;",
            d="use crate::Renamed;",
        )
        self.assertEqual(found, ["a, b"])

    def test_an_item_from_a_macro_counts(self) -> None:
        found = circles(lib=TWO, a="define!(A); use crate::B;", b="define!(B); use crate::A;")
        self.assertEqual(found, ["a, b"])

    def test_a_long_circle_is_found_whole(self) -> None:
        uses = {name: f"use crate::{other};" for name, other in zip("abcd", "bcaa", strict=True)}
        self.assertEqual(circles(main="mod a; mod b; mod c; mod d;", **uses), ["a, b, c"])

    def test_submodules_are_parts_of_their_module(self) -> None:
        parent = {"lib": TWO, "a__mod": "mod x; mod y; use x::X; pub struct A;"}
        x, y = "use super::A; pub struct X;", "use super::X; pub struct Y;"
        self.assertEqual(circles(**parent, a__x=x, a__y=y, b=B_USES_A), [])
        self.assertEqual(circles(**parent, a__x=x, a__y=f"{y} use crate::B;", b=B_USES_A), ["a, b"])
        found = circles(**parent, a__x=f"{x} use super::y::Y;", a__y=y, b=B_USES_A)
        self.assertEqual(found, ["a::x, a::y"])


if __name__ == "__main__":
    unittest.main()
