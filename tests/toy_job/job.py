import dataclasses

from jaxprony._jobs.contract import Command, Job
from jaxprony._jobs.options import JobOptions, option


@dataclasses.dataclass(frozen=True)
class MeanOptions(JobOptions):
    limit: float = option(100.0, "warn of means above it", float, metavar="X")


JOB = Job(
    name="means",
    command=Command(
        name="mean",
        summary="fit a constant to each record",
        usage="FILE... --out FOLDER",
        inputs="time records",
        examples="  jaxprony mean records.npy --out means\n",
        formats=("lines",),
    ),
    options=MeanOptions,
    fitter=f"{__package__}.fitter:MeanFitter",
    results=f"{__package__}.results:MeanResults",
)
