import pytest

from experiments import (
    _harness,
    convergence,
    learn_weights,
    linear_phase,
    moving_source,
    neural_field,
)


def quick(module, folder):
    name = module.__name__.split(".")[-1]
    table = _harness.main(name, module.run, module.draw, ["--quick", "--out", str(folder)])
    assert (folder / f"{name}.png").exists()
    return table


@pytest.mark.slow
def test_iir_lowpass_beats_an_fir_of_as_many_coefficients(tmp_path):
    iir, fir, _ = quick(linear_phase, tmp_path)
    assert iir["pole_radius"] <= 0.92
    assert iir["stopband_db"] < fir["stopband_db"] - 6
    assert iir["delay_spread"] < 0.2 * iir["delay"]


@pytest.mark.slow
def test_optimizers_share_their_start_and_descend(tmp_path):
    table = quick(convergence, tmp_path)
    first, last = ([row["mean_error_db"] for row in table if row["step"] == n] for n in (0, 30))
    assert len(first) == 3
    assert max(first) - min(first) < 1e-9
    assert max(last) < min(first)


@pytest.mark.slow
def test_learnt_weights_help_on_held_out_responses(tmp_path):
    table = quick(learn_weights, tmp_path)
    assert table[-1]["held_out_db"] < 0.9 * table[0]["held_out_db"]


@pytest.mark.slow
def test_a_network_learns_levels_as_well_as_through_a_cascade_by_hand(tmp_path):
    ours, _, by_hand = quick(neural_field, tmp_path)
    assert ours["distance_db"] < min(by_hand["distance_db"] + 0.05, 5)
    assert ours["delay_error"] < 3


@pytest.mark.slow
def test_shared_poles_follow_a_moving_source_best(tmp_path):
    sections, own, shared, _ = quick(moving_source, tmp_path)
    assert shared["circling_db"] < own["circling_db"] < sections["circling_db"]
    assert shared["between_db"] < own["between_db"] < sections["between_db"]
