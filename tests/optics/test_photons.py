import numpy as np
import pytest

from bayeschar import optics
from bayeschar.optics import Overlap, Spectrum
from bayeschar.optics.photons import splitter_visibility


def perceval_probabilities(unitary, inputs, indistinguishability):
    import perceval as pcvl

    processor = pcvl.Processor(
        "SLOS",
        pcvl.Unitary(pcvl.Matrix(unitary)),
        noise=pcvl.NoiseModel(indistinguishability=indistinguishability),
    )
    processor.min_detected_photons_filter(len(inputs))
    processor.with_input(pcvl.BasicState(occupation(inputs, len(unitary))))
    return {tuple(state): p for state, p in processor.probs(precision=0)["results"].items()}


def occupation(ports, modes):
    return tuple(int(port in ports) for port in range(1, modes + 1))


@pytest.mark.parametrize("gamma", [1.0, 0.83, 0.0])
def test_two_photon_probabilities_match_perceval(gamma):
    unitary = optics.haar(4, seed=1)
    ports = optics.all_scans(4)
    theirs = {
        inputs: perceval_probabilities(unitary, inputs, gamma)
        for inputs in {p.inputs for p in ports}
    }
    expected = [theirs[p.inputs][occupation(p.outputs, 4)] for p in ports]
    np.testing.assert_allclose(
        optics.coincidence_probability(unitary, ports, gamma), expected, atol=1e-12
    )


def test_one_photon_probabilities_match_perceval():
    unitary = optics.haar(4, seed=2)
    theirs = [perceval_probabilities(unitary, [j], 1.0) for j in range(1, 5)]
    expected = [[column[occupation([i], 4)] for column in theirs] for i in range(1, 5)]
    np.testing.assert_allclose(optics.single_probability(unitary), expected, atol=1e-12)


def double_integral(matrix, ports, gamma, omega, f1, f2, delay_ps):
    """The paper's coincidence probability as printed, summed over a grid of (ω₁, ω₂)."""
    j, j2, i, i2 = (port - 1 for port in ports)
    t, theta = np.abs(matrix), np.angle(matrix)
    f1, f2 = (f / np.sqrt(np.trapezoid(f**2, omega)) for f in (f1, f2))

    def integrate(values):
        return np.trapezoid(np.trapezoid(values, omega), omega)

    beta = theta[i, j] - theta[i, j2] - theta[i2, j] + theta[i2, j2]
    cosine = np.cos((omega[None, :] - omega[:, None]) * delay_ps * 1e-12 + beta)
    direct = integrate(np.outer(f1, f2) ** 2)
    exchange = integrate(np.outer(f1, f2) * np.outer(f2, f1) * cosine)
    a, b = t[i, j] * t[i2, j2], t[i, j2] * t[i2, j]
    return (a**2 + b**2) * direct + 2 * gamma * a * b * exchange


def assert_matches_double_integral(first, second, omega, f1, f2, tolerance):
    matrix = optics.haar(3, seed=3) * np.sqrt(np.outer([0.9, 0.5, 0.7], [0.3, 1.0, 0.8]))
    shape = Overlap(first, second)
    for ports in [(1, 2, 1, 3), (2, 3, 1, 2)]:
        classical = optics.coincidence_probability(matrix, [ports], 0)[0]
        for delay in [0.0, 0.11, -0.37, 0.8, -1.5]:
            ours = optics.coincidence_probability(matrix, [ports], 0.9 * shape(delay))[0]
            printed = double_integral(matrix, ports, 0.9, omega, f1, f2, delay)
            assert abs(ours - printed) < tolerance * classical


def test_double_integral_with_unequal_skewed_spectra_on_different_grids():
    def skewed(omega):
        x = (omega - 2.4e15) / 3e12
        return np.exp(-(x**2) / 2) * (1 + 0.7 * np.tanh(x))

    def flat(omega):
        return np.exp(-(((omega - 2.4015e15) / 4e12) ** 4))

    grids = np.linspace(2.38e15, 2.42e15, 131), np.linspace(2.413e15, 2.391e15, 97)
    first, second = Spectrum(grids[0], skewed(grids[0])), Spectrum(grids[1], flat(grids[1]))
    fine = np.linspace(2.38e15, 2.42e15, 300)
    assert_matches_double_integral(first, second, fine, skewed(fine), flat(fine), 1e-5)


def measured(shared_data, number):
    return Spectrum(*np.loadtxt(shared_data / f"paper/filter{number}.csv", delimiter=",").T)


def test_double_integral_with_a_measured_spectrum(shared_data):
    s = measured(shared_data, 3)
    assert_matches_double_integral(s, s, s.omega, s.amplitude, s.amplitude, 1e-7)


@pytest.mark.parametrize("numbers", [(1, 2), (3, 4), (1, 4)])
def test_double_integral_with_unequal_measured_spectra(shared_data, numbers):
    from scipy.interpolate import Akima1DInterpolator

    first, second = (measured(shared_data, number) for number in numbers)
    fine = np.linspace(
        min(first.omega[0], second.omega[0]), max(first.omega[-1], second.omega[-1]), 400
    )
    f1, f2 = (
        np.nan_to_num(Akima1DInterpolator(s.omega, s.amplitude)(fine)) for s in (first, second)
    )
    # About 50 samples leave the curve between them open, which limits the agreement.
    assert_matches_double_integral(first, second, fine, f1, f2, 1e-3)


def test_visibility_is_the_relative_dip_and_ignores_the_ports():
    unitary, ports = optics.haar(4, seed=4), optics.all_scans(4)
    far, zero = (optics.coincidence_probability(unitary, ports, x) for x in (0, 0.9))
    outputs, inputs = np.random.default_rng(4).normal(size=(2, 4, 2)) @ [1, 1j]
    lossy = outputs[:, None] * unitary * inputs
    np.testing.assert_allclose(optics.visibility(lossy, ports, 0.9), (far - zero) / far)


def test_visibility_of_splitters_and_of_unconnected_ports():
    r, t = np.sqrt([0.3, 0.7])
    assert optics.visibility(optics.fourier(2), [(1, 2, 1, 2)]) == pytest.approx([1])
    assert splitter_visibility(0.3) == pytest.approx(0.42 / 0.58)
    assert optics.visibility(np.array([[r, t], [t, -r]]), [(1, 2, 1, 2)]) == pytest.approx(
        [0.42 / 0.58]
    )
    assert optics.visibility(np.eye(3), [(1, 2, 1, 3)]) == [0]


def test_leading_axes_are_batches():
    batch, ports = np.array([optics.haar(3, seed) for seed in range(4)]), optics.all_scans(3)
    gammas = np.linspace(0.5, 1, 4)
    one_by_one = [optics.visibility(u, ports, g) for u, g in zip(batch, gammas, strict=True)]
    np.testing.assert_allclose(optics.visibility(batch, ports, gammas[:, None]), one_by_one)
