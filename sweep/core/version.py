"""The version, where every folder can read it. A test holds it to pyproject.toml."""

VERSION = "0.3.0"
