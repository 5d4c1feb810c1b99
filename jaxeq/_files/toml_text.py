"""TOML in and out, within limits that keep the parser's time and memory in step with the file."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxeq._errors import InputError
from jaxeq._limits import MAX_NAME_CHARACTERS, MAX_NESTING, too_deep

MAX_BYTES = 50_000_000
_MAX_DIGITS = 308  # Of a whole number that a float can hold.
_LARGEST = 10**_MAX_DIGITS
_LONG_NUMBER = f"a number is too long. The limit is {_MAX_DIGITS} digits. Correct it."
# Closing quotes are optional, so that an unclosed string is passed over only once.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_NESTING}}}")
_LONG_WORD = re.compile(rf"(?<!\w)\w{{{MAX_NAME_CHARACTERS + 1}}}")


def read_toml(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    _check_text(text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}. Correct the syntax there.") from None
    except RecursionError:
        raise too_deep("a list or a table") from None
    except ValueError:  # Python reads no integer of thousands of digits.
        raise InputError(_LONG_NUMBER) from None
    for key, value in document.items():
        _check_value(value, f"{key:.60}", 1)
    return document


def toml_bytes(document: Mapping[str, Any]) -> bytes:
    """Refuses what could not be read back."""
    import tomli_w

    try:
        content = tomli_w.dumps(document).encode()
    except (UnicodeEncodeError, TypeError) as error:
        raise InputError(f"save: a label is not valid text ({error}). Correct it.") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"save: the file would be over the limit of {MAX_BYTES // 10**6} MB. Save the model "
            "with tables=True."
        )
    return content


def _read_text(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"larger than {MAX_BYTES // 10**6} MB, which is the limit. Keep the numbers in "
                "tables beside it."
            )
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return raw.decode("utf-16" if utf16 else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check its permissions.") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None


def _check_text(text: str) -> None:
    """The parser's memory grows with the square of a dotted key, so this comes before it."""
    bare = _STRING_OR_COMMENT.sub(lambda match: "_" + "\n" * match[0].count("\n"), text)

    def line_of(match: re.Match[str]) -> str:
        number = bare.count("\n", 0, match.start()) + 1
        return f"line {number}"

    if match := _DEEP_KEY.search(bare):
        raise too_deep(line_of(match))
    if match := _LONG_WORD.search(bare):
        raise InputError(
            f"{line_of(match)}: a name or a number is too long. The limit is "
            f"{MAX_NAME_CHARACTERS:,} characters. Shorten it."
        )


def _check_value(value: Any, place: str, depth: int) -> None:
    if isinstance(value, int) and abs(value) >= _LARGEST:
        raise InputError(f"{place}: {_LONG_NUMBER}")
    if isinstance(value, dict | list):
        if depth > MAX_NESTING:
            raise too_deep(place)
        for item in value.values() if isinstance(value, dict) else value:
            _check_value(item, place, depth + 1)
