"""A few runs of the design matrix. ``make validate`` runs it in full."""

from pathlib import Path

import numpy as np
import pytest
from designs import matrix, page, truth
from designs.register import Design, Register


@pytest.mark.parametrize("name", matrix.DESIGNS)
def test_each_cell_has_its_expected_outcome(name):
    cells = matrix.column([matrix.run_once(name, run) for run in range(3)])
    assert matrix.surprises(name, cells) == []


def test_no_cell_is_expected_to_be_wrong_and_none_is_missing():
    expected = matrix.expected()
    assert list(expected) == list(matrix.DESIGNS)
    assert all(
        list(own) == matrix.ROWS and matrix.WRONG not in own.values() for own in expected.values()
    )


@pytest.mark.parametrize(
    ("runs", "outcome"),
    [
        ([0.5, -1.0, 1.2] * 20, "right"),
        ([1.5, 0.0, 2.2] * 20, "WRONG"),
        ([2.0, -2.0] * 30, "WRONG"),
        (["flagged"] * 59 + [9.0], "WRONG"),
        (["flagged", 0.0] * 30, "some"),
        (["refused"] * 60, "refused"),
    ],
)
def test_a_cell_is_judged_by_its_silent_runs(runs, outcome):
    assert matrix.Cell(tuple(runs)).outcome() == outcome


def test_the_truth_is_that_of_the_population():
    design = Design(informative=True, death=True)
    people = [Register(design, seed).population for seed in range(20)]
    ill = [(own["onset"] <= np.minimum(own["dies"], truth.AT)).to_numpy() for own in people]
    counts = np.concatenate(
        [np.bincount(own["family"], cases) for own, cases in zip(people, ill, strict=True)]
    )
    sizes = np.concatenate([np.bincount(own["family"]) for own in people])
    assert counts.sum() / sizes.sum() == pytest.approx(truth.risk(design), abs=0.005)
    assert counts @ (counts - 1) / (sizes @ (sizes - 1)) == pytest.approx(
        truth.risk(design, 2), abs=0.007
    )
    assert truth.survival(Design()) == pytest.approx(np.exp(-0.5))
    assert truth.cross_ratio(Design()) == pytest.approx(2, abs=0.01)


def test_the_manual_shows_the_expected_outcomes():
    shown = Path(__file__).parents[2] / "docs/validation/designs.md"
    assert shown.read_text("utf-8") == page.page(matrix.expected())
