"""The simulated station, whose swap and charge times may have any distribution."""

from sweep.models.simulation.model import Simulation

__all__ = ["Simulation"]
