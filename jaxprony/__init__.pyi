"""The public names for type checkers and editors. `__init__.py` loads them on first use."""

import os
from collections.abc import Iterable

from jaxprony import matlab as matlab
from jaxprony import plot as plot
from jaxprony._example import kemar as kemar
from jaxprony._exponentials import fit_exponentials as fit_exponentials
from jaxprony._exponentials.result import FittedModes as FittedModes
from jaxprony._iterative.levenberg_marquardt import levenberg_marquardt as levenberg_marquardt
from jaxprony._iterative.methods import fit as fit
from jaxprony._iterative.methods import refine as refine
from jaxprony._iterative.methods import steiglitz_mcbride as steiglitz_mcbride
from jaxprony._iterative.order import OrderSelection as OrderSelection
from jaxprony._iterative.order import select_order as select_order
from jaxprony._iterative.result import Fit as Fit
from jaxprony._linear import design_zeros as design_zeros
from jaxprony._linear import frequency_sampling as frequency_sampling
from jaxprony._linear import levy as levy
from jaxprony._linear import linear_prediction as linear_prediction
from jaxprony._linear import pade as pade
from jaxprony._linear import prony as prony
from jaxprony._linear import shanks as shanks
from jaxprony._linear.result import Coefficients as Coefficients
from jaxprony._linear.result import Prediction as Prediction
from jaxprony._model.mode_table import Row as Row
from jaxprony._model.mode_table import Table as Table
from jaxprony._model.model import Model as Model
from jaxprony._model.model import Parameters as Parameters
from jaxprony._model.modes import Modes as Modes
from jaxprony._results import load_results as load_results
from jaxprony._status import Status as Status
from jaxprony._targets import AnalogResponse as AnalogResponse
from jaxprony._targets import FrequencyResponse as FrequencyResponse
from jaxprony._targets import ImpulseResponse as ImpulseResponse
from jaxprony._targets import InputOutput as InputOutput
from jaxprony._targets import MagnitudeResponse as MagnitudeResponse
from jaxprony._targets import Target as Target
from jaxprony._version import __version__ as __version__

# Spelt out, since at run time it takes the fields of ReadOptions as **options.
def read(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    kind: str | None = None,
    variable: str | None = None,
    sheet: str | int | None = None,
    columns: str | int | Iterable[str | int] | None = None,
    axis: int | None = None,
    time_from: str | int | None = None,
    frequency_from: str | int | None = None,
    input_from: str | int | None = None,
    time_range: Iterable[float] | None = None,
    frequency_range: Iterable[float] | None = None,
    time_unit: str | None = None,
    frequency_unit: str | None = None,
    magnitude_unit: str | None = None,
    phase_unit: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    lines: Iterable[int] | None = None,
) -> Target:
    """Read a file as a target, with the kind, sample rate and units that the file shows."""
