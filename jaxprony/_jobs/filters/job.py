"""The line of free filters in the table of jobs."""

from jaxprony._jobs.contract import Command, Job
from jaxprony._jobs.filters.options import FORMATS, FitOptions

COMMAND = Command(
    name="fit",
    summary="fit filters to the responses in files or folders",
    usage="FILE... --order N --out FOLDER",
    inputs="files, folders, or example:kemar",
    examples="""\
  jaxprony fit example:kemar --order 16 --length 256 --out out
  jaxprony fit cabinets/ --order auto --error-db -20 --export c json --out filters
  jaxprony fit head.sofa --order 16 --minimum-phase --export sofa --out head
  jaxprony fit head.sofa --order 32 --shared-poles --share-across file --export bank --out bank
  jaxprony fit room.wav --kind magnitude --smoothing 1/3 --order 16 --out room
  jaxprony fit log.csv --kind input-output --order 2 --offset --delay auto --out plant
  jaxprony fit coupler.s4p --order auto --passive --export spice touchstone --out coupler
""",
    formats=FORMATS,
    defaults={"export": ("csv",)},
    has_configs=True,
)
JOB = Job(
    name="filters",
    command=COMMAND,
    options=FitOptions,
    fitter=f"{__package__}.command.fitter:FilterFitter",
    results=f"{__package__}.outputs.results:FilterResults",
)
