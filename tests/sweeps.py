"""Long seeded sweeps, of which `make test` runs a slice and `make sweeps` the rest."""

import pytest


def swept(values, quick):
    """Return the values as parameters, all but the first `quick` of them marked `sweep`."""
    return [
        pytest.param(value, marks=[pytest.mark.sweep] * (index >= quick))
        for index, value in enumerate(values)
    ]
