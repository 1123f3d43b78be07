"""Small versions of the studies behind docs/validation.md."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import prentice_zhao
import pytest
import unpublished
from study import Runner, coverage, mean

LOG2, DOUBLE = np.log(2), np.log(8 / 3)
HAZARDS = [
    prentice_zhao.double_hazard(*prentice_zhao.TIMES[k % 6] / 2 ** (k // 6), k // 6)
    for k in range(12)
]


@pytest.mark.parametrize(
    ("function", "arguments", "truths"),
    [
        (prentice_zhao.coefficients, (2000, 2, LOG2), [LOG2, LOG2, DOUBLE]),
        (prentice_zhao.hazards, (2000, 0), HAZARDS),
        (unpublished.families, (), [LOG2, DOUBLE]),
        (unpublished.conditional, (), [0.5, 0.5]),
        (unpublished.lehmann, (2.0, 0.5, 0), [0.5]),
    ],
    ids=["joint_cox", "double hazard", "pairwise_cox", "recurrent_cox", "lehmann"],
)
def test_estimates_are_unbiased_and_intervals_cover(function, arguments, truths):
    with ThreadPoolExecutor(1) as executor:
        estimates, errors = Runner(executor)(200, function, *arguments)
    for estimate, error, truth in zip(estimates, errors, truths, strict=True):
        assert mean(estimate, f"{truth:.6f}").distance(np.inf) < 4
        assert coverage(estimate, error, truth, "0.950").distance(np.inf) < 4
