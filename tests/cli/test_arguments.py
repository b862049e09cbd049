import dataclasses
import json
import re
from pathlib import Path

import numpy as np
import pytest

import jaxprony as jp
from jaxprony._cli import arguments, config, settings
from jaxprony._cli.options import ClusterOptions, OutputOptions
from jaxprony._jobs.options import flag
from jaxprony._jobs.table import JOBS

ROOT = Path(__file__).resolve().parents[2]


def test_help_has_examples_and_loads_nothing_heavy(spawn, cli):
    blocked = "import sys; sys.modules.update(jax=None, numpy=None, matplotlib=None)"
    shown = spawn("fit --help", blocked)()
    assert shown.code == 0 and "examples:" in shown.out
    assert cli("--version").out == f"jaxprony {jp.__version__}\n"


@pytest.mark.parametrize("command", ["", "fit", "eq", "run", "modes", "export"])
def test_examples_in_the_help_parse(cli, command):
    examples = re.findall(r"^  (?:srun )?jaxprony (.*)", cli(f"{command} --help").out, re.M)
    assert examples
    for values in map(arguments.parse, map(str.split, examples)):
        if values["command"] in ("fit", "eq", "modes"):
            settings.Settings.of(values)


def test_every_option_is_documented():
    text = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    for group in *(job.options for job in JOBS), OutputOptions, ClusterOptions:
        for field in dataclasses.fields(group):
            assert flag(field.name) in text


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("h.npy --order -1", "--order must be from 0 to 1000"),
        ("h.npy --order 100000", "--order must be from 0 to 1000"),
        ("h.npy --order many", "--order"),
        ("h.npy --lenght 5", "did you mean --length"),
        ("h.npy --norm nan", "--norm"),
        ("h.npy --fs 0", "fs"),
        ("h.npy --max-radius 2", "--max-radius"),
        ("h.npy --error-db -20", "--error-db needs --order auto"),
        ("h.npy --method prony --starts 3", "--starts needs --method fit"),
        ("h.npy --method prony --tail silent", "--tail needs --method fit"),
        ("h.npy --loss log-spectral --tail silent", "no --loss"),
        ("h.npy --tail loud", "unknown"),
        ("h.npy --method levy", "cannot fit impulse data"),
        ("h.npy --order 40", "64 samples are too few for 81 coefficients"),
        ("h.npy --delay 1.5", "--delay"),
        ("h.npy --points 50", "--points has no meaning"),
        ("h.npy --weights h.npy", "--weights needs 64 real numbers"),
        ("h.npy --weights relative", "over frequency"),
        ("h.npy --out h.npy", "is a file"),
        ("h.npy --process-id 0", "together"),
        ("h.npy --coordinator 127.0.0.1:1 --num-processes 2 --process-id 2", "from 0 to 1"),
        ("absent.npy", "absent.npy: No such file"),
        ("empty", "holds no file"),
        ("complex.npy --export c", "these are complex"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(fit, responses, line, words):
    np.save("h.npy", responses(2))
    np.save("complex.npy", 1j * responses(2))
    Path("empty").mkdir()
    assert fit(line).refused(words)
    assert not Path("out").exists()


def test_a_fit_beyond_the_limit_is_refused_before_its_data_is_read(cli):
    np.lib.format.open_memmap("long.npy", "w+", np.float32, (2**22,))
    assert cli("fit long.npy --order 128 --out out --no-figures").refused("above the limit")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ordr = 4", "unknown key 'ordr': did you mean 'order'?"),
        ("order = 4.5", "order must be an integer or 'auto'"),
        ("order = true", "order must be an integer"),
        ("overwrite = 'no'", "true or false"),
        ("export = ['xls']", "one of csv"),
        ("[fit]\norder = 4", "top level"),
        ("version = 2", "version is 2"),
        ("order = ", "job.toml"),
        ("order = 4", "inputs is missing"),
        ("inputs = ['h.npy']\norder = 4", "--out is missing"),
    ],
)
def test_a_mistake_in_a_config_gets_one_line(cli, text, words):
    Path("job.toml").write_text(text)
    assert cli("run job.toml").refused(words)


def test_a_config_is_the_same_job_as_its_flags(cli, fit, responses, contents):
    np.save("h.npy", responses(3))
    Path("job.toml").write_text(
        "inputs = '*.npy'\norder = 9\nlength = 64\nfs = 8000\nno-figures = true\nout = 'other'"
    )
    assert cli("run job.toml --order 4").code == fit("h.npy --fs 8000").code == 0
    assert contents(Path("other")) == contents(Path("out"))
    assert json.loads(Path("out/run.json").read_text())["settings"]["order"] == 4


def test_the_example_configs_are_valid():
    paths = [ROOT / "configs/demo.toml", *ROOT.glob("configs/run_*.toml")]
    jobs = [settings.Settings.of(config.read_config(path)) for path in paths]
    assert (jobs[0].options.order, jobs[0].options.length, jobs[0].output.out) == (
        16,
        256,
        "out/demo",
    )
    assert len({job.output.out for job in jobs}) == len(paths) > 2
