"""The nearest rest, against SciPy's solver and against plants whose answer is known."""

import numpy as np
import pytest
from scipy.optimize import minimize

from intersample.core import Plant
from intersample.core.system.equilibria import Equilibria


def nearest(plant, x, limits=None, u=None, load=0.0):
    rests = Equilibria(plant, np.ones(len(plant.signals)), limits or {})
    u = np.zeros(len(plant.inputs)) if u is None else u
    return np.hstack(rests.nearest(np.array([x], float), np.array([u], float), load))[0]


@pytest.mark.parametrize("seed", range(15))
def test_it_is_the_nearest_within_the_limits(seed):
    rng = np.random.default_rng(seed)
    A, B, offset = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), 0.1 * rng.normal(size=4)
    plant = Plant(list("abcd"), ["u", "w"], A, B, offset=offset)
    inside = np.linalg.solve(A, -offset)
    limits = {"u": (-1, 1), "w": (-0.5, 2), "a": (inside[0] - 0.3, inside[0] + 0.3)}
    x = 2 * rng.normal(size=4)
    best = minimize(
        lambda z: ((z[:4] - x) ** 2).sum(),
        np.r_[inside, 0, 0],
        bounds=[limits.get(name, (None, None)) for name in plant.signals],
        constraints={"type": "eq", "fun": lambda z: plant.derivative(z[:4], z[4:])},
        tol=1e-12,
    )
    assert nearest(plant, x, limits) == pytest.approx(best.x, abs=1e-3)


def test_known_rests():
    spring = Plant(["x", "v"], ["f"], [[0, 1], [-4, -1]], [[0], [1]])
    assert nearest(spring, [2, 3]) == pytest.approx([2, 0, 8], abs=1e-3)
    assert nearest(spring, [2, 3], {"f": (-6, 6)}) == pytest.approx([1.5, 0, 6])
    assert nearest(spring, [2, 3], {"f": (-6, 6)}, load=np.array([-2])) == pytest.approx([1, 0, 4])
    hover = Plant(["z", "v", "g"], ["T"], [[0, 1, 0], [0, 0, -1], [0, 0, 0]], [[0], [1], [0]])
    assert nearest(hover, [7, 1, 9.81], {"z": (0, 5)}) == pytest.approx([5, 0, 9.81, 9.81])
    twins = Plant(["v"], ["left", "right"], [[-1]], [[1, 1]])
    assert nearest(twins, [3], u=[1, 2]) == pytest.approx([3, 1, 2])


def test_what_a_pump_only_moves_about_is_conserved():
    tanks = Plant(["a", "b"], ["pump"], [[-1, 1], [1, -1]], [[1], [-1]])
    assert nearest(tanks, [5, 1], {"pump": (-2, 2), "a": (0, 9)}) == pytest.approx([4, 2, 2])
