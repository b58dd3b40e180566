"""Read text as editors and spreadsheets really save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sweep.errors import InputError


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("no such file.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None


def _encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if data.count(0) > len(data) // 4:
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    # Bytes that are partly UTF-8 are damaged: as a code page they would read as other letters.
    mixed = not data.decode("utf-8", "ignore").isascii()
    return ["utf-8"] if mixed else ["utf-8", "cp1252"]


def decode(data: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = re.sub("\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
        if not re.search("[\x00-\x08\x0e-\x1f]", text):
            return text
    raise InputError("this is not text in a known encoding. Save it as UTF-8.")


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        reason, _, place = str(error).partition(" (at ")
    except (ValueError, RecursionError):
        raise InputError("this is not TOML that can be read.") from None
    lines = text.rstrip().split("\n")
    found = re.search(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    raise InputError(f"line {number} is not TOML: {line[:120]}\n{_cure(line, reason)}")


def _cure(line: str, reason: str) -> str:
    key, equals, value = (part.strip() for part in line.partition("="))
    value = re.sub(r"\s+#.*", "", value)
    if re.search("[“”‘’]", line):
        return 'Use straight quotes, "like these".'
    if "\u00a0" in line:
        return "Replace its non-breaking spaces with plain ones."
    if "overwrite" in reason or "twice" in reason or "Duplicate" in reason:
        return "This key is already set above. Keep one."
    if equals and not re.fullmatch(r"""[\w.-]+|".*"|'.*'""", key, re.ASCII):
        return f'Put the name in quotes: "{key}" = {value}'
    if equals and not value:
        return f"Give {key} a value, or remove the line."
    if re.fullmatch(r"[\d.]+(,[\d.]+)+", value):
        return (
            f"A comma could mark decimals, thousands or a list. Write {value.replace(',', '.')}, "
            f"{value.replace(',', '')} or [{value.replace(',', ', ')}]."
        )
    if equals and not re.search(r"""["'\[{]""", value):
        return f'Put the value in quotes: {key} = "{value}"'
    if "\\" in value:
        return "Write a path with forward slashes, or in 'single quotes'."
    return f'{reason}. Fractions and values with units need quotes, as in "1/30" and "90 s".'
