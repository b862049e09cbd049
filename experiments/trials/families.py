"""Each family by its name."""

from experiments.trials import decays, filters, modes, parts, plants
from experiments.trials.case import Family

FAMILIES: dict[str, Family] = {
    "impulse-responses": filters.impulse_response,
    "frequency-responses": filters.frequency_response,
    "magnitudes": filters.magnitude,
    "equalizers": filters.equalizer,
    "networks": filters.network,
    "parts": parts.part,
    "plants": plants.plant,
    "several-inputs": plants.several_inputs,
    "ringdowns": modes.ringdown,
    "hammer-tests": modes.hammer_test,
    "relaxation": modes.relaxation,
    "decays": decays.plain_decays,
    "photons": decays.photons,
}
