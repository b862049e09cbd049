"""The line of passive networks in the table of jobs. They share the command of free filters."""

from jaxprony._jobs.contract import Job
from jaxprony._jobs.filters.job import COMMAND
from jaxprony._jobs.filters.options import FitOptions

_UNUSED = (
    *("optimizer", "loss", "starts", "zeros", "method", "norm", "max_radius", "no_guard"),
    *("share_across", "steps", "tolerance"),
)


class NetworkOptions(FitOptions):
    def _needs(self) -> dict[str, tuple[str, bool]]:
        return super()._needs() | dict.fromkeys(_UNUSED, ("a run without --passive", False))


JOB = Job(
    name="networks",
    command=COMMAND,
    options=NetworkOptions,
    fitter=f"{__package__}.fitter:NetworkFitter",
    results=f"{__package__}.results:NetworkResults",
    chosen_by="passive",
)
