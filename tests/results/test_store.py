import csv
import errno
import hashlib
import html.parser
import json

import pytest

import jaxprony as jp
from jaxprony._jobs.filters.outputs import summary
from jaxprony._jobs.filters.outputs.results import FilterResults
from jaxprony._store import page, writing


def test_a_failed_write_keeps_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(OSError, match="file") as caught, writing.whole_file(path) as file:
        file.write(b"new")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert caught.value.filename == str(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("file", "old")]


def test_loading_explains_what_is_wrong_with_a_folder(tmp_path, write_run):
    with pytest.raises(FileNotFoundError, match="no jaxprony results"):
        jp.load_results(tmp_path)
    folder = write_run()
    folder.piece_path(0).write_bytes(folder.piece_path(0).read_bytes()[:300])
    with pytest.raises(ValueError, match=r"000000\.npz is damaged"):
        jp.load_results(tmp_path)
    folder.piece_path(0).unlink()
    with pytest.raises(ValueError, match=r"unfinished \(2 of 3 pieces\)"):
        jp.load_results(tmp_path)
    (tmp_path / "run.json").write_text(json.dumps(folder.manifest | {"format_version": 2}))
    with pytest.raises(ValueError, match="format version 2"):
        jp.load_results(tmp_path)


def test_summary_keeps_labels_as_text_and_failures_blank(write_run, cascades):
    folder = write_run()
    summary.write_summary(folder)
    with open(folder.path / "summary.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["file"] for row in rows] == ["'" + cascades[1][0], *cascades[1][1:]]
    assert [row["error_db"] for row in rows] == ["-20.0", "", "-22.0"]
    assert [row["status"] for row in rows] == ["converged", "nonfinite_input", "converged"]


def test_report_keeps_names_as_text_and_needs_no_other_file(write_run, cascades):
    folder, tags, texts = write_run(), [], []
    parts = FilterResults(folder).report({"fits": b"1", "errors": b"2"})
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(page.page([*parts, *page.of_manifest(folder.manifest)]))
    assert not {"script", "link", "b", "i", "u"} & {tag for tag, _ in tags}
    assert [a["src"][:15] for _, a in tags if "src" in a] == ["data:image/png;"] * 2
    assert {*cascades[1], "<b>.csv", "<i>why", "<u>", "nonfinite_input"} <= set(texts)


def test_the_example_is_the_published_data():
    example = jp.kemar()
    assert (example.h.shape, example.fs) == ((710, 2, 512), 44100)
    # The digest of Data.IR in Debian's MIT_KEMAR_normal_pinna.sofa.
    digest = hashlib.sha256(example.h.astype("<f8").tobytes()).hexdigest()
    assert digest == "6f81f5d39eab2445e727539adff959fde6466fdbd09c02222a5b32d306a79a39"
