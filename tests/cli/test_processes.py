"""The real command, as processes: signals, the compilation cache and several at once."""

import os
import socket
import time
from pathlib import Path

import numpy as np
import pytest

JOB = "run job.toml"
# Sends the process a signal in the middle of writing a piece.
SIGNAL_AT_PIECE = """
import os, signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
replace = os.replace
def strike(old, new):
    if str(new).endswith("{piece:06d}.npz"):
        os.kill(os.getpid(), signal.{name})
        time.sleep(600)
    replace(old, new)
os.replace = strike
"""
# Holds the process before it writes its first piece, until there is a file named go.
HOLD = """
import os, pathlib, time
rename = os.replace
def hold(old, new):
    while str(new).endswith(".npz") and not os.path.exists("go"):
        pathlib.Path("held").touch()
        time.sleep(0.02)
    rename(old, new)
os.replace = hold
"""


@pytest.fixture(autouse=True)
def job(in_empty_folder, responses):
    np.save("h.npy", responses(200, noise=0.01))
    text = "inputs = ['h.npy']\norder = 4\nlength = 64\nno_figures = true\nout = 'out'"
    Path("job.toml").write_text(text)


@pytest.fixture
def whole(cli, contents):
    assert cli(f"{JOB} --out whole").code == 0
    return contents(Path("whole"))


@pytest.fixture
def address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def member_of_two(address, index):
    return f"{JOB} --coordinator {address} --num-processes 2 --process-id {index}"


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_run_survives_a_kill_and_ctrl_c(spawn, whole, contents, cache_home):
    assert spawn(JOB, SIGNAL_AT_PIECE.format(piece=2, name="SIGKILL"))().code == -9
    assert any(Path("out/pieces").glob(".*partial"))
    cached = contents(cache_home / "jaxprony")
    interrupted = spawn(JOB, SIGNAL_AT_PIECE.format(piece=2, name="SIGINT"))()
    assert interrupted.code == 130 and interrupted.refused("resume")
    resumed = spawn(JOB)()
    assert (resumed.code, resumed.err) == (0, "") and "already in the folder" in resumed.out
    assert contents(Path("out")) == whole
    assert cached and contents(cache_home / "jaxprony") == cached


def test_of_two_commands_started_at_once_one_goes_on(spawn, cli, whole, contents):
    both = [spawn(JOB, HOLD), spawn(f"{JOB} --overwrite", HOLD)]
    wait_for(lambda: any(one.process.poll() is not None for one in both))
    loser, winner = sorted(both, key=lambda one: one.process.poll() is None)
    assert loser().refused("another jaxprony command is writing to out")
    wait_for(Path("held").exists)
    assert cli("export out --format c").refused("another jaxprony command")
    Path("go").touch()
    assert winner().code == 0
    assert contents(Path("out")) == whole


def test_a_process_without_room_stops_cleanly_and_resumes(spawn, cli, whole, contents):
    # The system refuses to let any file grow beyond this, which the manifest alone fits in.
    cramped = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert spawn(JOB, cramped)().refused("out/pieces/000000.npz", "make room")
    assert set(contents(Path("out"))) == {"run.json"}
    assert cli(JOB).code == 0
    assert contents(Path("out")) == whole


@pytest.mark.newest
def test_a_second_run_traces_nothing_and_damaged_entries_are_replaced(
    spawn, whole, contents, cache_home
):
    cache = cache_home / "jaxprony"
    assert spawn(f"{JOB} --out first")().code == 0
    entry = min(cache.glob("*/*.program"), key=os.path.getsize)  # Little is compiled again.
    entry.write_bytes(entry.read_bytes()[:-9])
    before = contents(cache)
    named = {"JAX_COMPILATION_CACHE_DIR": str(cache), "PYTHONWARNINGS": "ignore"}
    mended = spawn(f"{JOB} --out second", **named)()
    assert (mended.code, mended.err) == (0, "")
    changed = {name for name, content in contents(cache).items() if before.get(name) != content}
    assert changed == {str(entry.relative_to(cache))}
    # From here on, lowering fails and so does compiling.
    spoil = "import jax; jax.stages.Traced.lower = jax._src.compiler.backend_compile_and_load = 0"
    assert spawn(f"{JOB} --out third", spoil, **named)().code == 0
    assert contents(Path("second")) == contents(Path("third")) == whole


def test_two_slurm_tasks_write_what_one_process_writes(spawn, whole, contents, address):
    step = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "2"}
    step |= {"JAX_COORDINATOR_PORT": address.split(":")[1], "JAX_COORDINATOR_BIND_ADDRESS": address}
    tell = "import os; r = os.replace; os.replace = lambda a, b: (print(f'<{b}>'), r(a, b))"
    tasks = [spawn(JOB, tell, **step, SLURM_PROCID=i, SLURM_LOCALID=i) for i in "01"]
    outcomes = [task() for task in tasks]
    assert [outcome.code for outcome in outcomes] == [0, 0], outcomes
    assert contents(Path("out")) == whole
    for index, outcome in enumerate(outcomes):
        written = [k for k in range(4) if f"<out/pieces/{k:06d}.npz>" in outcome.out]
        assert written == [index, index + 2]


@pytest.mark.slow
def test_two_processes_share_a_run_of_modes(spawn, cli, address, contents):
    line = "modes h.npy --order 4 --onset 5 --no-figures"
    code, _, concerns = cli(f"{line} --out whole")
    assert code == 0
    both = [spawn(member_of_two(address, k).replace(JOB, f"{line} --out out")) for k in range(2)]
    assert [one()[::2] for one in both] == [(0, concerns.replace("whole/", "out/")), (0, "")]
    assert contents(Path("out")) == contents(Path("whole"))


@pytest.mark.slow
def test_a_lost_peer_is_named_and_its_share_resumes(spawn, cli, whole, contents, address):
    kill = SIGNAL_AT_PIECE.format(piece=1, name="SIGKILL")
    # Both load JAX first, so that the short wait is not spent on imports.
    ready = (
        "import jax, pathlib, sys, time\npathlib.Path('ready' + sys.argv[-3]).touch()\n"
        "while len(list(pathlib.Path().glob('ready*'))) < 2: time.sleep(0.05)\n"
    )
    first = spawn(member_of_two(address, 0) + " --peer-timeout 6", ready)
    second = spawn(member_of_two(address, 1) + " --peer-timeout 6", kill + ready)
    assert second().code == -9
    assert first().refused("process 1 has shown no sign of life", "6 s")
    assert cli(JOB).code == 0
    assert contents(Path("out")) == whole


@pytest.mark.slow
def test_a_process_that_outlives_its_leader_keeps_others_out(spawn, cli, whole, contents, address):
    hold = HOLD.replace('"held"', 'f"held{os.getpid()}"')
    first, second = (spawn(member_of_two(address, i) + " --peer-timeout 200", hold) for i in (0, 1))
    wait_for(lambda: len(list(Path().glob("held*"))) == 2)
    first.process.kill()
    assert first().code == -9
    assert cli(f"{JOB} --order 5 --overwrite").refused("another jaxprony command")
    Path("go").touch()
    assert second().code == 0
    assert "72 were already" in cli(JOB).out
    assert contents(Path("out")) == whole


@pytest.mark.parametrize("index", [0, 1])
def test_a_peer_that_never_comes_is_one_line(spawn, address, index):
    outcome = spawn(member_of_two(address, index) + " --peer-timeout 1")()
    assert outcome.refused("not all 2 processes", address, "within 1 s")
    assert not Path("out").exists()
