"""What a type checker makes of a user's program."""

import ast
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import jaxprony as jp

ROOT = Path(__file__).parents[1]
# Under --warn-unused-ignores, each line with an ignore must be that error.
PROGRAM = """
from typing import Any, assert_type

import jaxprony as jp
from jaxprony import Model, fit

h = [1.0, 0.5, 0.25]
assert_type(jp.fit(h, 1, 1), jp.Fit)
assert_type(fit(h, 1, 1)[0].model[0], Model)
assert_type(jp.fit(h, 1, 1).model.parameters(), jp.Parameters)
assert_type(jp.Model.from_ba(h, h).modes(), jp.Modes)
assert_type(jp.prony(h, 1, 1), jp.Coefficients)
assert_type(jp.linear_prediction(h, 1), jp.Prediction)
assert_type(jp.select_order(h, max_order=2), jp.OrderSelection)
assert_type(jp.fit_exponentials(h, 1), jp.FittedModes)
assert_type(jp.fit_exponentials(h, 1).table(), jp.Table)
assert_type(jp.fit_exponentials(h, 1).table()[0], jp.Row)
assert_type(jp.read("h.csv", columns=["a", 1], time_range=(0, 1)), jp.Target)
assert_type(jp.load_results("out"), jp.Fit)
assert_type(jp.kemar(), jp.ImpulseResponse)
assert_type(jp.__version__, str)
assert_type(jp.matlab.stmcb(h, h, 1, 1, niter=3), tuple[Any, Any])
assert_type(jp.matlab.invfreqz(h, h, "complex", 1, 1), tuple[Any, Any])
assert_type(jp.matlab.arburg(h, 1), tuple[Any, Any, Any])

jp.fitt  # type: ignore[attr-defined]
jp.fit(h, 1, 1, max_raduis=0.9)  # type: ignore[call-arg]
jp.fit(h, "1", 1)  # type: ignore[arg-type]
jp.fit(h, 1, 1).modle  # type: ignore[attr-defined]
jp.ImpulseResponse(h, rate=1)  # type: ignore[call-arg]
jp.read("h.csv", colums=1)  # type: ignore[call-overload]
jp.matlab.pronny  # type: ignore[attr-defined]
jp.matlab.stmcb(h, 1, 1, nitter=3)  # type: ignore[call-overload]
jp.matlab.invfreqz(h, h, 1, 1, weights=h)  # type: ignore[call-overload]
jp.plot.fits(jp.fit(h, 1, 1), h, member=[0])  # type: ignore[call-arg]
"""


def test_mypy_knows_every_name_and_finds_mistakes(tmp_path):
    names = [*jp.__all__, *(f"matlab.{x}" for x in jp.matlab.__all__)]
    names += [f"plot.{x}" for x in jp.plot.__all__]
    (tmp_path / "user.py").write_text(PROGRAM + "".join(f"reveal_type(jp.{x})\n" for x in names))
    # Other packages are not followed, since that would take most of a minute.
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nwarn_unused_ignores = True\nignore_missing_imports = True\n"
        "follow_imports = silent\nno_site_packages = True\n"
    )
    command = [sys.executable, "-m", "mypy", "user.py"]
    found = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert found.returncode == 0, found.stdout + found.stderr
    revealed = re.findall(r'Revealed type is "(.*)"', found.stdout)
    assert [name for name, kind in zip(names, revealed, strict=True) if kind == "Any"] == []


def test_the_stub_says_what_is_there():
    stub = ast.parse((ROOT / "jaxprony/__init__.pyi").read_text()).body
    imports = [node for node in stub if isinstance(node, ast.ImportFrom)]
    homes = {name.asname: node.module for node in imports for name in node.names if name.asname}
    assert set(homes) == {*jp.__all__, "matlab", "plot", "signal", "__version__"}
    for name, home in homes.items():
        module = importlib.import_module(f"jaxprony.{home or name}")
        assert getattr(jp, name) is (getattr(module, name) if home else module)


def test_the_command_does_not_wait_for_scipys_optimizers():
    script = "import sys, jaxprony._cli.running, jaxprony._jobs.filters.command.fitter\n"
    script += "print('scipy.optimize' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "False\n"


def test_importing_loads_no_other_package():
    script = "import sys, jaxprony; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    found = {name for name in loaded if name.startswith(("jax", "numpy", "scipy"))}
    assert found == {"jaxprony", "jaxprony._version"}
