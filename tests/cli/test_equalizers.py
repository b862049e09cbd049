"""`jaxprony eq`, and presets as the programs that take them read them."""

import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml
from scipy import signal

import jaxprony as jp
from tests.audio.cookbook import biquad, bumps, level, level_of_bands, room

FS, F = 48000, np.geomspace(20, 20000, 400)
EVERYWHERE = np.r_[0, np.geomspace(1, FS / 2, 20000)]
FLAWS = [("low_shelf", 120, -6, 0.5), ("peak", 900, 5, 2), ("high_shelf", 7000, 4, 0.6)]
PRESETS = "--export apo camilladsp minidsp pipewire"
EQ = f"eq --filters 4 --fs {FS} --out out"


def write_curve(name, levels, f=F):
    Path(name).parent.mkdir(exist_ok=True)
    np.savetxt(name, np.c_[f, levels], delimiter=",", header="Frequency (Hz),SPL (dB)", comments="")


def gain(db):
    return [10 ** (db / 20), 0, 0, 1, 0, 0]


def apo_bands(text):
    kinds = {"PK": "peak", "LSC": "low_shelf", "HSC": "high_shelf"}
    found = re.findall(
        r"Filter \d+: ON (\w+) Fc (\d+(?:\.\d\d?)?) Hz Gain (\S+) dB Q (\S+)\n", text
    )
    return float(re.match(r"Preamp: (\S+) dB\n", text)[1]), [
        (kinds[k], *map(float, x)) for k, *x in found
    ]


def read_apo(text):
    preamp, bands = apo_bands(text)
    free = [x.split() for x in re.findall(r"Filter \d+: ON IIR Order 2 Coefficients (.*)", text)]
    assert len(text.splitlines()) == 1 + len(bands) + len(free)
    return [gain(preamp), *(biquad(*band, FS) for band in bands), *np.array(free, float)]


def read_camilladsp(text):
    config, rows = yaml.safe_load(text), []
    assert config.keys() == {"title", "description", "filters", "pipeline"}
    kinds = {"Peaking": "peak", "Lowshelf": "low_shelf", "Highshelf": "high_shelf"}
    for name in config["pipeline"][0]["names"]:
        x = config["filters"][name]["parameters"]
        if config["filters"][name]["type"] == "Gain":
            rows.append(gain(x["gain"]))
        elif x["type"] == "Free":
            rows.append([x["b0"], x["b1"], x["b2"], 1, x["a1"], x["a2"]])
        else:
            rows.append(biquad(kinds[x["type"]], x["freq"], x["gain"], x["q"], FS))
    return rows


def read_minidsp(text):
    blocks = re.findall(r"biquad\d+,\nb0=(.*),\nb1=(.*),\nb2=(.*),\na1=(.*),\na2=([^,\n]*)", text)
    return np.insert(np.array(blocks, float) * [1, 1, 1, -1, -1], 3, 1, axis=1)


def read_pipewire(text):
    rows = re.findall(rf"rate = {FS} (b0 = .*) }}", text)
    return [[float(x) for x in row.split()[2::3]] for row in rows]


READERS = {
    "apo": read_apo,
    "camilladsp": read_camilladsp,
    "minidsp": read_minidsp,
    "pipewire": read_pipewire,
}


def presets(form):
    paths = sorted(Path("out", form).iterdir())
    return [np.array(READERS[form](path.read_text()), float) for path in paths]


@pytest.mark.newest
def test_every_preset_brings_its_measurement_to_the_target_and_never_clips(cli):
    tilt, curves = -np.log2(F / 1000), [level_of_bands(FLAWS, F, FS), *bumps(0, 2, F), 0 * F]
    for index, curve in enumerate(curves):
        write_curve(f"in/{index}.csv", 85 + tilt + curve)
    write_curve("in/target.csv", tilt)
    assert cli(f"{EQ} in --target in/target.csv {PRESETS}").code == 0
    eq = jp.load_results("out")
    assert isinstance(eq, jp.Equalizer) and eq.gain_db.shape == (4, 4) and eq.rms_db[0] < 0.05
    for form in READERS:
        for sos, curve, rms in zip(presets(form), curves, eq.rms_db, strict=True):
            assert np.std(curve + level(sos, F, FS)) == pytest.approx(rms, abs=0.02)
            assert -0.25 < level(sos, EVERYWHERE, FS).max() <= 1e-5
    assert Path("out/apo/3.txt").read_text() == "Preamp: 0.0 dB\n"
    rows = list(csv.DictReader(Path("out/bands.csv").read_text().splitlines()))
    np.testing.assert_array_equal([float(x["gain_db"]) for x in rows], eq.gain_db[eq.gain_db != 0])
    assert "Their bands" in Path("out/report.html").read_text() and Path("out/fits.png").exists()


@pytest.mark.skipif(not shutil.which("sox"), reason="sox is not installed")
def test_sox_plays_a_preset_as_the_model_says(cli):
    write_curve("a.csv", level_of_bands(FLAWS, F, FS) + bumps(1, 1, F)[0] / 4)
    assert cli(f"{EQ} a.csv --no-figures").code == 0
    preamp, bands = apo_bands(Path("out/apo/a.txt").read_text())
    assert {"peak"} < {band[0] for band in bands}
    effects = ["gain", preamp]
    for kind, f, db, q in bands:
        shelf = "bass" if kind == "low_shelf" else "treble"
        effects += ["equalizer", f, f"{q}q", db] if kind == "peak" else [shelf, db, f, f"{q}q"]
    soundfile.write("click.wav", 0.25 * signal.unit_impulse(FS), FS, "FLOAT")
    subprocess.run(["sox", "-D", "click.wav", "played.wav", *map(str, effects)], check=True)
    eq, f = jp.load_results("out"), np.arange(20, 20000)
    expected = eq.model.frequency_response(f) * 10 ** ((preamp - eq.offset_db) / 20)
    np.testing.assert_allclose(
        4 * np.fft.rfft(soundfile.read("played.wav")[0])[f], expected, rtol=3e-3
    )


ROOM = f"{EQ} --smoothing 1/6 --frequency-range 25 500"


def bass_over_middle(curve, sos):
    corrected = curve + level(sos, F, FS)
    return corrected[(F > 25) & (F < 500)].mean() - corrected[(F > 500) & (F < 2000)].mean()


def test_the_octaves_above_the_range_set_the_level_and_a_step_is_a_concern(cli):
    curves = [room(seed, F) for seed in range(8)]
    for index, curve in enumerate(curves):
        write_curve(f"in/{index}.csv", curve)
    assert cli(f"{ROOM} in").code == 0
    assert max(map(abs, map(bass_over_middle, curves, presets("apo")))) < 1
    assert not (jp.load_results("out").concerns & jp.Concern.OUTSIDE_RANGE).any()

    outcome = cli(f"{ROOM} in --level 65 --strict --overwrite --no-figures")
    assert outcome.code == 1 and "8 of 8 equalizers leave a step" in outcome.err
    assert jp.load_results("out").offset_db.tolist() == [-65] * 8
    np.testing.assert_allclose(list(map(bass_over_middle, curves, presets("apo"))), -10, atol=2)


@pytest.mark.parametrize("level_flag", ["", "--level free"])
def test_the_channels_of_a_file_share_their_level_and_preamp(cli, level_flag):
    curves = [room(0, F), room(1, F) + 2]
    np.savetxt("two.csv", np.c_[F, *curves], delimiter=",", header="Hz,L (dB),R (dB)", comments="")
    assert cli(f"{ROOM} two.csv {level_flag} --no-figures").code == 0
    eq, (left, right) = jp.load_results("out"), presets("apo")
    assert np.ptp(eq.offset_db) == np.ptp(eq.preamp_db) == 0 and left[0, 0] == right[0, 0]
    played = [curve + level(sos, F, FS) for curve, sos in zip(curves, (left, right), strict=True)]
    assert abs(np.mean(np.subtract(*played)[(F > 25) & (F < 500)])) < 0.5


def test_together_makes_one_preset_with_a_left_and_a_right(cli):
    for name, seed in ("a", 0), ("b", 1):
        write_curve(f"{name}.csv", room(seed, F))
    assert cli(f"{ROOM} a.csv b.csv --together {PRESETS} --no-figures").code == 0
    eq, sides = jp.load_results("out"), presets("minidsp")
    apo, camilla, pipewire = (
        path.read_text()
        for form in ("apo", "camilladsp", "pipewire")
        for path in Path("out", form).iterdir()
    )
    preamp, *filters = re.split(r"Channel: [LR]\n", apo)
    assert re.findall("Channel: (.)", apo) == ["L", "R"] and np.ptp(eq.preamp_db) == 0
    config = yaml.safe_load(camilla)
    assert [step["channels"] for step in config["pipeline"]] == [[0], [1]]
    assert 'inputs = [ "left_preamp:In" "right_preamp:In" ]' in pipewire
    nodes = pipewire.split("name = right_preamp")
    for side, sos in enumerate(sides):
        alone = yaml.safe_dump(config | {"pipeline": [config["pipeline"][side]]})
        read = read_apo(preamp + filters[side]), read_camilladsp(alone), read_pipewire(nodes[side])
        for rows in read:
            np.testing.assert_allclose(level(rows, F, FS), level(sos, F, FS), atol=1e-4)
        assert abs(bass_over_middle(room(side, F), sos)) < 1
    assert cli(f"{ROOM} a.csv --together --overwrite").refused("--together needs two curves")


def test_a_crossover_that_the_bands_cannot_follow_is_a_concern(cli):
    write_curve("tweeter.csv", 90 - 10 * np.log10(1 + (900 / F) ** 4) + bumps(2, 1, F)[0] / 4)
    write_curve("goal.csv", -20 * np.log10(1 + (2500 / F) ** 4))
    outcome = cli(f"{EQ} tweeter.csv --target goal.csv --frequency-range 2000 20000 --no-figures")
    assert "crossover" in outcome.err
    assert jp.load_results("out").concerns & jp.Concern.OUTSIDE_RANGE


@pytest.mark.parametrize(
    ("rate", "warned"), [(44100, {"pipewire", "minidsp"}), (48000, set()), (96000, {"pipewire"})]
)
def test_free_biquads_name_their_rate_and_warn_of_an_unusual_one(fit, responses, rate, warned):
    np.save("h.npy", responses(1))
    outcome = fit(f"h.npy --fs {rate} {PRESETS}")
    assert set(re.findall(r"the (\w+) presets", outcome.err)) == warned and outcome.code == 0
    assert f"audio.rate = {rate}\n" in next(Path("out/pipewire").iterdir()).read_text()


def test_a_sound_file_keeps_its_own_rate_and_is_gated_and_smoothed(cli):
    h = signal.sosfilt([biquad("peak", 1000, 6, 1, 32000)], signal.unit_impulse(4000)) / 4
    h[3000] = 0.2
    soundfile.write("speaker.wav", h, 32000, "FLOAT")
    assert cli(f"{EQ} speaker.wav --time-range 0 0.05 --smoothing 1/24 --no-figures").code == 0
    (_, f, db, _), *_ = sorted(
        apo_bands(Path("out/apo/speaker.txt").read_text())[1], key=lambda x: x[2]
    )
    assert (f, db) == pytest.approx((1000, -6), rel=0.02)
    read = jp.read("speaker.wav", kind="magnitude", smoothing=1 / 3)
    expected = jp.MagnitudeResponse.from_impulse(jp.read("speaker.wav"), smoothing=1 / 3)
    np.testing.assert_array_equal([read.f, read.magnitude], [expected.f, expected.magnitude])


def test_a_curve_is_smoothed_by_its_power():
    f = np.linspace(10, 20000, 2000)
    write_curve("rough.csv", np.where(np.arange(2000) % 2, 0, -100), f)
    found = jp.read("rough.csv", fs=FS, smoothing=1)
    np.testing.assert_allclose(found.magnitude[f > 1000], 0.5**0.5, rtol=0.01)


def test_names_stay_text_and_bad_curves_spoil_no_other(cli):
    name = 'x"}\nPreamp: 30 dB\n`y`: <b>'
    for each in name, name.upper():
        write_curve(f"in/{each}.csv", level_of_bands(FLAWS, F, FS))
    write_curve("in/short.csv", 0 * F, F / 1e5)
    write_curve("in/silent.csv", np.where(F > 500, -np.inf, 0))
    Path("in/torn.csv").write_text("no numbers")
    outcome = cli(f"{EQ} in {PRESETS} --no-figures")
    assert outcome.code == 1 and "torn.csv" in outcome.err and "short.csv" in outcome.err
    for form in READERS:
        assert [level(sos, EVERYWHERE, FS).max() < 1e-5 for sos in presets(form)] == [True] * 2
    title = f"{name}.csv:SPL (dB)".replace("\n", " ")
    assert title in {
        yaml.safe_load(x.read_text())["title"] for x in Path("out/camilladsp").iterdir()
    }
    assert "<b>" not in Path("out/report.html").read_text()
    if shutil.which("spa-json-dump"):
        path = max(Path("out/pipewire").iterdir())
        (module,) = json.loads(subprocess.check_output(["spa-json-dump", path]))["context.modules"]
        assert module["args"]["node.description"] == title
        graph = module["args"]["filter.graph"]
        assert len(graph["links"]) == len(graph["nodes"]) - 1 >= 3


def test_presets_belong_to_their_run(cli):
    write_curve("a.csv", level_of_bands(FLAWS, F, FS))
    write_curve("goal.csv", 0 * F)
    command = f"{EQ} . --target goal.csv --no-figures"
    assert cli(command).code == cli("export out --format minidsp").code == cli(command).code == 0
    Path("out/minidsp/a.txt").write_text("mine")
    assert cli("export out --format minidsp").refused("a.txt", "is not replaced")
    write_curve("goal.csv", 0 * F + 1)
    assert cli(command).refused("--target file has changed")
    assert "a.txt is not as a run wrote it" in cli(f"{command} --overwrite --export csv").err
    assert Path("out/minidsp/a.txt").read_text() == "mine" and not Path("out/apo").exists()


def test_a_config_runs_equalizers(cli):
    write_curve("a.csv", level_of_bands(FLAWS, F, FS))
    Path("job.toml").write_text(f'inputs = "a.csv"\nfilters = 4\nq_range = [1, 2]\nfs = {FS}')
    assert cli("run job.toml --out out --no-figures").code == 0
    assert 1 - 1e-9 < jp.load_results("out").q.min() < jp.load_results("out").q.max() < 2 + 1e-9
    assert cli("run job.toml --out other --order 4").refused("--order is for `jaxprony fit`")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--q-range 3 1", ["--q-range", "lowest"]),
        ("--max-boost-db -2", ["--max-boost-db"]),
        ("--frequency-range 5 1000", ["--frequency-range", "within 20 to 20000"]),
        ("--frequency-range 20 30000", ["--frequency-range", "half the rate"]),
        ("--target narrow.csv", ["--target covers 20 to 2000 Hz", "--frequency-range"]),
        ("--level loud", ["--level", "free", "above"]),
        ("--smoothing 3", ["--smoothing", "1/3"]),
        ("--export sofa", ["directions"]),
    ],
)
def test_impossible_requests_say_what_to_change(cli, flags, words):
    write_curve("a.csv", 0 * F)
    write_curve("narrow.csv", 0 * F, np.geomspace(20, 2000, 400))
    assert cli(f"{EQ} a.csv {flags}").refused(*words)
    assert not Path("out/run.json").exists()


@pytest.mark.slow
def test_free_biquads_of_one_file_share_a_preamp(fit, responses):
    np.save("h.npy", responses(2) * [[1], [0.1]])
    assert fit(f"h.npy --fs {FS} {PRESETS}").code == 0
    models = [level(sos, F, FS) for sos in jp.load_results("out").model.sos()]
    for form in READERS:
        preamps = np.array([level(sos, F, FS) for sos in presets(form)]) - models
        assert np.ptp(preamps) < 1e-6
        assert -0.11 < level(presets(form)[0], EVERYWHERE, FS).max() <= 0
