"""The line of equalizers in the table of jobs."""

from jaxprony._jobs.contract import Command, Job
from jaxprony._jobs.equalizers.options import EqualizerOptions
from jaxprony._jobs.filters.options import FORMATS

JOB = Job(
    name="equalizers",
    command=Command(
        name="eq",
        summary="correct measurements with parametric equalizers, and write their presets",
        usage="FILE... --filters N --out FOLDER",
        inputs="curves, sound files, or folders",
        examples="""\
  jaxprony eq headphone.csv --filters 10 --fs 48000 --target harman.csv --out eq
  jaxprony eq room.wav --filters 8 --frequency-range 25 500 --fs 96000 --export minidsp --out eq
  jaxprony eq left.wav right.wav --together --filters 8 --smoothing 1/6 --max-boost-db 3 --out eq
""",
        formats=FORMATS,
        defaults={"kind": "magnitude", "export": ("apo",)},
        has_configs=True,
    ),
    options=EqualizerOptions,
    fitter=f"{__package__}.fitter:EqualizerFitter",
    results=f"{__package__}.results:EqualizerResults",
    chosen_by="filters",
)
