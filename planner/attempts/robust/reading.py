"""A task read at the ends of the tube's stretches: what a trajectory leans on, and how hard."""

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.polynomials.piecewise import Piecewise
from intersample.core.stl.formula import Within
from intersample.planner.certificate.closed_loop.claim import Claim
from intersample.planner.certificate.closed_loop.gauge import rows_of
from intersample.planner.search.search import unroll
from intersample.planner.task.grid import TICKS
from intersample.planner.task.task import Task

_GIVE = 0.5  # of the most room that a plan leaves to a limit: about how far it can move away


class Reading:
    """Scores come as [leaf][moment], for the spec's leaves and then the limits' faces."""

    def __init__(self, task: Task, claim: Claim) -> None:
        self._claim, self._logic = claim, unroll(task, 1)
        self.has_choices = bool(self._logic.implied([self._logic.root])[1])
        self._leaves = [*claim.leaves, *claim.faces]
        self._mixes = [claim.gauge.mix(leaf) for leaf in self._leaves]
        numbers, atoms = {leaf: i for i, leaf in enumerate(claim.leaves)}, self._logic.atoms
        self._nodes = np.array(list(atoms), dtype=np.intp)
        places = np.reshape([place for _, place in atoms.values()], (-1, 2)) * claim.split / TICKS
        starts = [numbers[leaf] * (claim.stretches + 1) for leaf, _ in atoms.values()]
        self._spans = (places.round() + np.c_[starts] + [0, 1]).astype(np.intp)

    def scores(self, trajectory: Piecewise) -> Matrix:
        """Return the scores of the plan itself."""
        times = np.linspace(0, trajectory.duration, self._claim.stretches + 1)
        seen = self._claim.plant.observe(trajectory.at(times))
        scores = np.empty((len(self._leaves), len(times)))
        for i, leaf in enumerate(self._leaves):
            sums = seen @ rows_of(leaf).T
            if isinstance(leaf, Within):
                depth = leaf.radius - np.linalg.norm(sums + [row[-1] for row in leaf.rows], axis=1)
                scores[i] = depth if leaf.inside else -depth
            else:
                scores[i] = sums[:, 0] + leaf.offset + leaf.rate * times
        return scores

    def _values(self, scores: Matrix) -> Vector:
        values = np.zeros(len(self._logic.kinds))
        if len(self._nodes):
            flat = np.append(scores, 0.0)
            values[self._nodes] = np.minimum.reduceat(flat, self._spans.ravel())[::2]
        return self._logic.evaluate(values)

    def outlook(self, scores: Matrix, columns: Matrix) -> tuple[float, list[str]]:
        """Return about the robustness under these errors, and the limits that would be crossed."""
        padded = np.pad(columns, ((1, 1), (0, 0)))
        around = np.maximum(padded[1:], padded[:-1]).T
        lost = [np.linalg.norm(mix @ around, axis=0) for mix in self._mixes]
        left = scores - np.reshape(lost, scores.shape)
        limits = zip(self._claim.faces.values(), left[len(self._claim.leaves) :], strict=True)
        broken = list(dict.fromkeys(name for name, room in limits if room.min() < 0))
        return float(self._values(left)[self._logic.root]), broken

    def prices(self, scores: Matrix, margin: float, spare: float) -> Matrix:
        """Return [stretch][column]: the share of the room that a unit of error takes up.

        `spare` is the robustness that the best plan has, over the `margin`.
        """
        count = len(self._claim.leaves)
        needed = np.isin(
            self._nodes, self._logic.implied([self._logic.root], self._values(scores))[0]
        )
        marks = np.zeros(scores.size + 1)
        np.add.at(marks, self._spans[needed], [1, -1])
        room = np.where(marks.cumsum()[:-1].reshape(scores.shape) > 0, scores - margin, np.inf)
        room[:count] = np.maximum(room[:count], spare)
        faces = self._claim.faces
        for i, name in enumerate(faces.values(), count):
            half = sum(other.offset for other in faces if faces[other] == name) / 2
            both = sum(same == name for same in faces.values()) == 2
            room[i] = np.maximum(scores[i], _GIVE * (half if both else scores[i].max()))
            room[i, room[i] <= 0] = np.inf
        prices = np.zeros((scores.shape[1], self._claim.gauge.width))
        for mix, left in zip(self._mixes, room, strict=True):
            prices = np.maximum(prices, np.linalg.norm(mix, axis=0) / left[:, None])
        return np.asarray(np.maximum(prices[1:], prices[:-1]))
