"""Parameters on the command line: files, and words of the form KEY=VALUE."""

from __future__ import annotations

import os
from argparse import ArgumentParser
from collections.abc import Iterable
from pathlib import Path

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.files import parse_value


def add_files(parser: ArgumentParser, shown: str, meaning: str = "parameters") -> None:
    parser.add_argument("files", nargs="*", type=_path, metavar=shown, help=f"{meaning}; later win")


def add_assignments(parser: ArgumentParser, meaning: str = "a parameter") -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=meaning)


def _path(name: str) -> Path:
    return Path(os.path.expanduser(name))


def split_assignments(words: Iterable[str], sign: str) -> dict[str, str]:
    pairs = {}
    for word in words:
        name, found, value = word.partition(sign)
        if not (name and found):
            raise InputError(f"expected NAME{sign}VALUE, not '{word}'")
        pairs[name.strip().removesuffix(":")] = value
    return pairs


def typed_assignments(words: Iterable[str]) -> dict[str, object]:
    return {name: parse_value(text) for name, text in split_assignments(words, "=").items()}
