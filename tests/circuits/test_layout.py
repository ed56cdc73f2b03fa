"""The search for a circuit's settings and the test of its layout, without sampling."""

import numpy as np
import pytest

import bayeschar as bc
from bayeschar.bayes.best_fits import BestFits
from bayeschar.bayes.peaks import find_peaks
from bayeschar.bayes.registry import find_model


def fitted(experiment):
    return BestFits(experiment, 0).layout


def misses(layout, chip):
    """Of each free element, in sd."""
    best, truth = layout.best, layout.chip.angles(chip.values[layout.chip.free])
    return (
        abs(np.angle(np.exp(1j * (best.angles - truth)))) / np.diag(best.spread.covariance) ** 0.5
    )


def conjugate(circuit):
    return circuit.with_values(np.where(circuit.is_coupler, circuit.values, -circuit.values))


@pytest.mark.parametrize(
    "options",
    [{}, {"scans": "none", "sweeps": "all", "record_phase": False}, {"inputs": [1, 2, 4]}],
    ids=["photons", "sweeps in steps", "block"],
)
def test_a_design_and_its_conjugate_each_find_their_own_side(mesh, measured, options):
    design, chip = mesh(4, 3)
    for stated, made in ((design, chip), (conjugate(design), conjugate(chip))):
        layout = fitted(measured(stated, made, **options))
        assert layout.knows_side and not (layout.is_wrong or layout.best.widening.is_needed)
        assert misses(layout, made).max() < 4


def test_steps_that_lower_the_phase_leave_the_chip_on_its_own_side(mesh, measured):
    design, chip = mesh(4, 3)
    # Rising steps on the conjugate give the same powers as falling ones on the chip.
    options = {"scans": "none", "sweeps": "all", "record_phase": False}
    layout = fitted(measured(design, conjugate(chip), **options))
    assert not (layout.is_wrong or layout.best.widening.is_needed)
    assert misses(layout, chip).max() < 4


def test_a_design_without_phases_leaves_the_side_open(measured):
    design = bc.Circuit.clements(4)
    layout = fitted(measured(design, design.fabricated(1)))
    assert layout.mirror_probability == pytest.approx(0.5, abs=0.1)
    assert not layout.knows_side
    assert bc.optics.real_bordered(layout.best.mode.transfer)[1, 1].imag > 0


def test_a_design_with_quite_other_phases_does_not_choose_a_side(mesh, measured):
    layout = fitted(measured(mesh(6, 0)[0], mesh(6, 1)[1]))
    assert layout.best.has_lost_phases and not (layout.is_wrong or layout.knows_side)
    assert layout.mirror_probability == pytest.approx(0.5)


def test_both_signs_of_a_mach_zehnder_phase_are_kept_and_a_real_chip_is_one_mode(measured):
    cell = bc.Circuit([("coupler", 1, 0.5, 0.01), ("phase", 1), ("coupler", 1, 0.5, 0.01)])
    layout = fitted(measured(cell, cell.with_values([0.5, 0.4, 0.5])))
    phases = [each.angles[1] for each in (layout.best, *(r.setting for r in layout.rivals))]
    assert sorted(phases) == pytest.approx([-0.4, 0.4], abs=0.01)
    real = bc.Circuit.clements(4)
    layout = fitted(measured(real, real, 1))
    assert not layout.rivals and layout.best.angles[::2] == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_a_missing_coupler_and_another_mesh_are_rejected(mesh, measured):
    design, chip = mesh(5, 0)
    short = fitted(measured(bc.Circuit(design.elements[:9] + design.elements[10:]), chip))
    assert short.is_wrong and short.best.p_value < 1e-6
    # A triangular mesh can make any unitary, but not with couplers near 50:50.
    other = fitted(measured(bc.Circuit.reck(5).with_values(design.values), chip))
    assert other.is_wrong and other.best.is_far_from_design


def test_a_tight_prior_does_not_hold_back_a_fault_or_a_common_shift(mesh, measured):
    design, chip = mesh(5, 1, coupler_sd=0.003)
    broken = chip.with_values(np.where(np.arange(len(chip)) == 9, 0.3, chip.values))
    layout = fitted(measured(design, broken))
    assert [group.tolist() for group in layout.best.widening.faults] == [[9]]
    assert misses(layout, broken).max() < 4 and not layout.is_wrong
    shifted = chip.with_values(chip.values - 0.08 * chip.is_coupler)
    layout = fitted(measured(design, shifted))
    assert layout.best.widening.shift == pytest.approx(-0.08, abs=0.005)
    assert misses(layout, shifted).max() < 4 and not layout.is_wrong


def test_a_coupler_in_the_bar_state_raises_no_fault(mesh, measured):
    design, chip = (c.with_values(np.where(np.arange(12) == 5, 1, c.values)) for c in mesh(4, 1))
    layout = BestFits(measured(design, chip), 0, ideal_bench=False).layout
    assert not (layout.is_wrong or layout.best.widening.is_needed)


def test_oriented_fringes_show_that_a_design_has_the_other_sign(mesh, measured):
    design, chip = mesh(4, 3)
    options = {"scans": "none", "sweeps": "all"}
    assert fitted(measured(conjugate(design), chip, **options)).prefers_reversed
    assert not fitted(measured(design, chip, **options)).prefers_reversed


def test_the_valley_keeps_volumes_and_straightens_a_blocks_posterior(mesh, measured):
    layout = fitted(measured(*mesh(6, 0), inputs=[2, 3, 4], outputs=[2, 3, 4, 5]))
    rng = np.random.default_rng(0)
    peaks = find_peaks(layout, find_model("circuit"), {}, rng)[0]
    target, frame = peaks.target, peaks.mixture.modes[0]
    white = rng.normal(size=(100, frame.dimension))
    white[:, len(frame.places.rest) :] = 0
    points, steps = frame.points(white)[0], 1e-6 * np.eye(target.size)

    jacobian = (target.bend(points[0] + steps)[0] - target.bend(points[0] - steps)[0]) / 2e-6
    assert np.linalg.det(jacobian) == pytest.approx(1, abs=1e-5)
    gradient = rng.normal(size=(1, target.size))
    assert target.bend(points[:1])[1](gradient)[0] == pytest.approx(
        jacobian @ gradient[0], abs=1e-5
    )

    gaussian = np.sum(white**2, 1) / 2
    top = target.density(frame.centre[None])
    excess = np.median(top - target.density(points) - gaussian)
    target.bend = lambda points: (points, None)
    assert 5 * excess < np.median(top - target.density(points) - gaussian)
