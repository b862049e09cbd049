"""The line of modes in the table of jobs."""

from jaxprony._jobs.contract import Command, Job
from jaxprony._jobs.modes.options import ModeOptions

JOB = Job(
    name="modes",
    command=Command(
        name="modes",
        summary="fit decaying exponentials and print their frequencies, decay rates and amplitudes",
        usage="FILE... --order N",
        inputs="time records or frequency responses, or folders",
        examples="""\
  jaxprony modes knocks/ --order auto --out modes
  jaxprony modes ringdown.csv --order 4 --offset --json
  jaxprony modes test.uff --order auto --band 100 2000 --shared-poles --out shapes
  jaxprony modes master_curve.csv --relaxation --order 16
  jaxprony modes photons.npy --order 1 --offset --noise poisson --out lifetimes
""",
        prints=True,
    ),
    options=ModeOptions,
    fitter=f"{__package__}.command.fitter:ModeFitter",
    results=f"{__package__}.outputs.results:ModeResults",
)
