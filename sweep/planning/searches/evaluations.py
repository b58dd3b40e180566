"""What a search has found out about the candidates of one question."""

import math

import numpy as np

from sweep.backends.base import Backend
from sweep.core.targets import LOSS
from sweep.models.targets import Scores, within
from sweep.planning.questions import NOISE, Candidate, Design, Question


class Evaluations:
    """Every candidate's cost, and the scores of those that have been solved."""

    def __init__(self, question: Question, backend: Backend) -> None:
        self.question, self.backend = question, backend
        self.cost = question.costs()
        self.loss = np.full(question.shape, np.nan)  # NaN until it is solved.
        # Whether it is a candidate, and keeps every target but the one on loss.
        self.keeps_other_targets = np.zeros(question.shape, bool)
        self.batches: list[tuple[Candidate, Scores, Scores]] = []

    @property
    def solved(self) -> np.ndarray:
        return ~np.isnan(self.loss)

    def solve(self, chosen: Candidate) -> Scores:
        return self.record(chosen, *self.question.solve(self.backend, chosen))

    def record(self, chosen: Candidate, found: Scores, estimates: Scores) -> Scores:
        self.loss[chosen] = found[LOSS]
        keeps = within(found, {**self.question.limits, LOSS: math.inf})
        self.keeps_other_targets[chosen] = keeps & self.question.is_candidate[chosen]
        self.batches.append((chosen, found, estimates))
        return found

    def history(self, *, estimates: bool = False) -> tuple[Candidate, Scores]:
        """All that have been solved, and their scores or their best estimates, as flat arrays."""
        scores = [best if estimates else found for _, found, best in self.batches]
        positions = [np.broadcast_arrays(*chosen) for chosen, _, _ in self.batches]
        solved = Candidate(
            *(np.concatenate(axis, axis=None) for axis in zip(*positions, strict=True))
        )
        return solved, {t: np.concatenate([s[t] for s in scores], axis=None) for t in scores[0]}

    def _at(self, flat: np.ndarray) -> Design:
        at = Candidate(*np.unravel_index(flat, self.cost.shape))
        return self.question.design(at, float(self.cost[at]), float(self.loss[at]))

    def cheapest(self, most_loss: float | None = None) -> Design | None:
        """Of the solved ones that keep the targets, the cheapest; then the best; then the
        smallest."""
        most = self.question.most_loss if most_loss is None else most_loss
        good = np.flatnonzero(self.keeps_other_targets & (self.loss <= most))
        if not good.size:
            return None
        good = good[self.cost.flat[good] == self.cost.flat[good].min()]
        loss = self.loss.flat[good]
        return self._at(good[(loss <= loss.min() * (1 + NOISE)).argmax()])

    def front(self) -> list[Design]:
        """The solved candidates that lose less than any that costs no more, by rising cost."""
        order = np.flatnonzero(self.keeps_other_targets)
        order = order[np.lexsort((self.loss.flat[order], self.cost.flat[order]))]
        record = np.minimum.accumulate(self.loss.flat[order])
        kept, best = [], math.inf
        for flat in order[record < np.r_[np.inf, record[:-1]]]:
            if self.loss.flat[flat] < best * (1 - NOISE):
                kept.append(self._at(flat))
                best = kept[-1].loss
        return kept
