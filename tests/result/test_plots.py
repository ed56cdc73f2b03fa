from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayeschar as bc
from bayeschar import plots


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "draw",
    [
        plots.matrix,
        plots.width_ratios,
        plots.signs,
        plots.forest,
        plots.visibilities,
        lambda result: plots.densities(result, "gamma"),
        lambda result: plots.diagnostics(result, most=1),
        lambda result: plots.scans(result, "paper", most=2),
        lambda result: plots.scan(result, "calibration"),
        lambda result: plots.spectra(result.experiment),
        lambda result: plots.singles(result.experiment),
    ],
)
def test_each_plot_renders_with_labelled_axes(result, draw):
    figure = draw(result)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert all(ax.has_data() and (ax.get_xlabel() or ax.get_ylabel()) for ax in figure.axes)


def test_the_matrix_is_drawn_output_by_input_into_given_axes(result):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert plots.matrix(result, axes=(left, right)) is figure
    assert np.allclose(left.images[0].get_array(), np.abs(result.matrix))
    assert np.allclose(right.images[0].get_array(), np.angle(result.matrix))
    assert (left.get_xlabel(), left.get_ylabel()) == ("input", "output")
    assert np.allclose(*right.images[0].to_rgba(np.array([-np.pi, np.pi])))


def test_the_forest_shows_every_method_whatever_its_number_of_draws(result):
    (ax,) = plots.forest(result, "alpha", scaled=False).axes
    for method, bars in zip(result.estimates, ax.collections, strict=True):
        _, _, lower, upper = result.quantity("alpha", method)
        ends = np.array(bars.get_segments())[:, :, 0]
        assert np.allclose(ends.T, [lower[1:, 1:].ravel(), upper[1:, 1:].ravel()])


def test_a_scan_plot_shows_the_counts_of_those_ports(result):
    scan = next(s for s in result.experiment.scans if s.ports == (1, 3, 1, 2))
    points = plots.scan(result, (3, 1, 1, 2)).axes[0].lines[1]
    assert np.array_equal(points.get_ydata(), scan.counts)


def test_a_models_name_is_not_mathtext(result):
    name = r"_$\broken{$"
    renamed = replace(
        result, estimates={name: replace(result.estimate(), method=name)}, recommended=name
    )
    for figure in (plots.signs(renamed), forest := plots.forest(renamed)):
        figure.draw_without_rendering()
    assert len(forest.axes[0].get_legend().get_texts()) == 1


@pytest.mark.parametrize(
    "draw",
    [
        plots.forest,
        plots.densities,
        plots.signs,
        plots.width_ratios,
        plots.diagnostics,
        lambda result: plots.densities(result, "theta", [(2, 2)]),
        lambda result: plots.forest(result, "beta"),
        lambda result: plots.scan(result, (1, 3, 2, 3)),
    ],
)
def test_what_cannot_be_drawn_is_refused(point_result, draw):
    with pytest.raises(bc.InputError):
        draw(point_result)


def test_the_forest_takes_methods_and_labels_and_shows_radians(result):
    (ax,) = plots.forest(result, methods=["paper", "free"], labels=["Bootstrap", "Posterior"]).axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Bootstrap", "Posterior"]
    assert ax.get_xlabel().endswith("(rad)")
    value, _, lower, upper = result.quantity("theta", "free")
    ends = np.array(ax.collections[1].get_segments())[:, :, 0]
    assert np.allclose(ends.T, [(end - value)[1:, 1:].ravel() for end in (lower, upper)])
    with pytest.raises(bc.InputError, match="label for each"):
        plots.forest(result, methods=["paper", "free"], labels=["Bootstrap"])


def test_arviz_gets_the_free_entries_on_one_side(gaussian_result):
    # θ₂₂ is just either side of π, so that the two methods report opposite conjugates.
    chip, turn = bc.optics.fourier(4)[[0, 2, 1, 3]], np.ones((4, 4), complex)
    turn[1, 1] = np.exp(0.001j)
    result = gaussian_result(paper=(chip * turn, 0.01), free=(chip / turn, 0.02), draws=400)
    models = plots.for_arviz(result, labels=["Bootstrap", "Posterior"], centred=True)
    for sd, tree in zip((0.01, 0.02), models.values(), strict=True):
        draws = tree["posterior"].to_dataset().to_array()
        assert draws.shape == (9, 1, 400)
        assert np.sqrt(np.mean(draws**2)) == pytest.approx(sd, rel=4 / 7200**0.5)
