"""The options of `jaxprony modes`."""

import dataclasses
import math
import os

from jaxprony._jobs.options import JobOptions, check_range, flag, number_or, option, switch
from jaxprony._limits import MAX_ORDER


@dataclasses.dataclass(frozen=True)
class ModeOptions(JobOptions):
    order: int | str | None = option(
        None,
        "exponentials, 2 for an oscillation; or auto for those above the noise",
        number_or(int, "auto"),
        metavar="N",
        required=True,
    )
    offset: bool = switch("fit a constant as well")
    shared_poles: bool = switch("give a file's channels the same exponents, and tell the shapes")
    onset: float | str | None = option(
        None,
        "when the ringing begins, on the file's clock (default: auto, which finds it)",
        number_or(float, "auto"),
        metavar="SECONDS",
    )
    band: tuple[float, float] | None = option(
        None, "only the modes between these frequencies", float, nargs=2, metavar=("LOW", "HIGH")
    )
    relaxation: bool = switch("fit a Prony series: plain decays of positive strength")
    relative: bool = switch("with --relaxation, weigh each error by the modulus there")
    real_decays: bool = switch("allow only plain decays: none that oscillates or grows")
    noise: str = option(
        "gaussian", "poisson for counts, such as of photons", choices=("gaussian", "poisson")
    )
    instrument_response: str | None = option(
        None, "what the instrument shows of a pulse, for all channels or each", metavar="FILE"
    )

    def __post_init__(self) -> None:
        check_range(self, "order", 1, MAX_ORDER)
        if isinstance(self.onset, float) and not math.isfinite(self.onset):
            raise ValueError(f"--onset must be auto or a time in seconds, not {self.onset}")
        if self.relative and not self.relaxation:
            raise ValueError("--relative needs --relaxation")
        for name in ("band", "shared_poles"):
            if self.relaxation and getattr(self, name):
                raise ValueError(f"{flag(name)} has no meaning with --relaxation")
        for name in ("band", "relaxation"):
            if self.for_samples and getattr(self, name):
                raise ValueError(f"{self.for_samples} does not go with {flag(name)}")
        if self.instrument_response and isinstance(self.onset, float):
            raise ValueError("--instrument-response says when the decays begin: leave out --onset")

    @property
    def for_samples(self) -> str | None:
        """The first flag given of those that need whole records in time."""
        given = {
            "--real-decays": self.real_decays,
            "--noise poisson": self.noise == "poisson",
            "--instrument-response": self.instrument_response,
        }
        return next(filter(given.get, given), None)

    def side_files(self) -> dict[str, str]:
        path = self.instrument_response
        return {"instrument_response": os.path.expanduser(path)} if path else {}
