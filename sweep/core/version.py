"""The version, where every folder can read it."""

VERSION = "0.2.0"
