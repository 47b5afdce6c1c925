"""The paper's placements."""

import numpy as np
import pytest

from bilby_gprmarg.training.grids import eigenvector_grid, rectangular_grid
from bilby_gprmarg.waveforms.fisher import fisher_matrix
from tests.paper_sources import CHIRP, chirp_channels, chirp_generator, fast_chirp


def fisher_of(*names):
    return fisher_matrix(chirp_generator(fast_chirp), chirp_channels(), CHIRP, names)


@pytest.mark.parametrize("lengths", ["short", "long"])
def test_rectangular_grid_is_centred_and_spaced_at_unit_snr(lengths):
    fisher = fisher_of("spin", "mass")
    unit = fisher.matrix / fisher.snr**2
    expected = np.diag(unit) ** -0.5 if lengths == "short" else np.diag(np.linalg.inv(unit)) ** 0.5
    grid = rectangular_grid(fisher, (4, 3), lengths, spacing=0.5, centre={"spin": 0.6})
    assert list(grid) == ["spin", "mass", "amplitude"]
    assert len(grid.drop_duplicates()) == 12
    assert (grid["amplitude"] == CHIRP["amplitude"]).all()
    np.testing.assert_allclose(grid[["spin", "mass"]].mean(), [0.6, 1e6], rtol=1e-12)
    for name, length in zip(fisher.names, expected, strict=True):
        np.testing.assert_allclose(np.diff(np.unique(grid[name])), length / 2)


def test_eigenvector_grid_steps_along_the_semi_principal_axes():
    fisher = fisher_of("mass", "spin")
    points = eigenvector_grid(fisher)[["mass", "spin"]].to_numpy().reshape(6, 6, 2)
    values, vectors = np.linalg.eigh(fisher.matrix / fisher.snr**2)
    steps = np.array([points[0, 1] - points[0, 0], points[1, 0] - points[0, 0]])
    np.testing.assert_allclose(np.abs(steps), np.abs(vectors / np.sqrt(values)).T, rtol=1e-5)
    np.testing.assert_allclose(points.mean(axis=(0, 1)), [1e6, 0.5], rtol=1e-12)


def test_eigenvector_grid_survives_units_forty_decades_apart():
    fisher = fisher_of("mass", "spin", "amplitude")
    points = eigenvector_grid(fisher, 2).to_numpy()
    steps = points[[4, 2, 1]] - points[0]
    np.testing.assert_allclose(steps @ fisher.metric @ steps.T, np.eye(3), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0}, "positive integer"),
        ({"size": 2.5}, "positive integer"),
        ({"size": (2, 2, 2)}, "one for each of mass, spin"),
        ({"size": 1000}, "fewer a side"),
        ({"spacing": 0}, "positive number"),
        ({"lengths": "medium"}, "'short' or 'long'"),
        ({"centre": {"mas": 1e6}}, "centre names mas"),
        ({"centre": {"mass": np.nan}}, "finite value"),
    ],
)
def test_bad_grids_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rectangular_grid(fisher_of("mass", "spin"), **options)
