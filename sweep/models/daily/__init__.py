"""The exact model of a station whose demand repeats every day or every week."""

from sweep.models.daily.model import Daily

__all__ = ["Daily"]
