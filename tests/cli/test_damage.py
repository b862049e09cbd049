"""A damaged or edited manifest or piece is named, by every reader, and nothing is lost."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxprony as jp

OUT = Path("out")
MANIFEST, PIECE = OUT / "run.json", OUT / "pieces/000000.npz"
ABSENT = object()


@pytest.fixture(autouse=True)
def finished(in_empty_folder, fit, responses):
    np.save("h.npy", responses(2))
    assert fit("h.npy").code == 0


@pytest.fixture
def all_refuse(fit, cli, contents):
    def check(*words):
        before = contents(OUT)
        with pytest.raises(ValueError) as caught:
            jp.load_results(OUT)
        assert all(word in str(caught.value) for word in words), caught.value
        assert cli("export out --format json").refused(*words)
        assert fit("h.npy").refused(*words)
        assert contents(OUT) == before

    return check


def changed(content, changes):
    return {key: value for key, value in (content | changes).items() if value is not ABSENT}


def edit_manifest(**changes):
    MANIFEST.write_text(json.dumps(changed(json.loads(MANIFEST.read_text()), changes)))


def edit_piece(**changes):
    with np.load(PIECE) as stored:
        content = changed(dict(stored), changes)
    np.savez(PIECE, **content)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *((key, ABSENT) for key in ("format", "shape", "piece_starts", "settings", "inputs")),
        ("format_version", "1"),
        ("shape", [-2]),
        ("piece_starts", []),
        ("piece_starts", [0, 2]),
        ("analog", "no"),
        ("versions", None),
        ("inputs", [{}]),
        ("files", {"summary.csv": 1}),
    ],
)
def test_an_edited_manifest_is_named_with_its_key(all_refuse, key, value):
    edit_manifest(**{key: value})
    all_refuse("out/run.json", key)


def test_overwrite_trusts_no_damaged_manifest(all_refuse, fit, contents):
    MANIFEST.write_bytes(MANIFEST.read_bytes()[:200])
    all_refuse("out/run.json is damaged", "not JSON")
    before = contents(OUT)
    assert fit(". --overwrite").refused("out/run.json is damaged")
    assert contents(OUT) == before


def test_edited_settings_do_not_let_another_job_resume(fit):
    edit_manifest(settings=json.loads(MANIFEST.read_text())["settings"] | {"order": 5})
    assert fit("h.npy --order 5").refused("run.json has been edited")
    assert fit("h.npy").refused("run.json has been edited", "--order was 5")


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("sos", ABSENT, "lacks the array 'sos'"),
        ("model_fs", ABSENT, "lacks the array 'model_fs'"),
        ("error_db", [0.0], "'error_db' has 1 rows"),
        ("status", ["a", "b"], "'status' must hold one integer"),
        ("status", [0, 99], "'status' has values outside"),
        ("nb", [4, 5], "'nb' has values outside"),
        ("sos", np.ones((2, 2, 5)), "5 numbers"),
        ("model_sections", np.ones((2, 4)), "one kind of filter"),
        ("sos", np.ones((2, 2, 6)), "checksum"),
    ],
)
def test_an_edited_piece_is_named_with_its_fault(all_refuse, fit, name, value, words):
    edit_piece(**{name: value})
    all_refuse(str(PIECE), words)
    PIECE.unlink()
    assert fit("h.npy").code == 0


def test_a_piece_of_another_run_is_found_out(all_refuse, fit):
    assert fit("h.npy --fs 2 --out other").code == 0
    shutil.copy("other/pieces/000000.npz", PIECE)
    all_refuse(str(PIECE), "another run")


def test_a_flipped_bit_anywhere_in_a_piece_is_named_or_harmless(fit):
    sound, error_db = PIECE.read_bytes(), jp.load_results(OUT).error_db
    for place in range(0, len(sound), 41):
        PIECE.write_bytes(sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :])
        try:
            np.testing.assert_array_equal(jp.load_results(OUT).error_db, error_db)
        except ValueError as error:
            assert f"{PIECE} is damaged" in str(error)
    PIECE.write_bytes(sound.replace(error_db.tobytes(), bytes(error_db.nbytes)))
    assert "fitted again" in fit("h.npy").err and PIECE.read_bytes() == sound


def test_added_keys_and_arrays_are_allowed(fit, cli):
    edit_manifest(note="mine", settings=json.loads(MANIFEST.read_text())["settings"] | {"new": 1})
    edit_piece(extra=np.zeros(2))
    assert jp.load_results(OUT).ok.all() and cli("export out --format json").code == 0
    assert "all 2 were already" in fit("h.npy").out
