"""Workbooks, written by other libraries than the one that reads them."""

import datetime
import sys
import time
import zipfile

import numpy as np
import pytest

import jaxprony as jp
from tests.readers.tables import FS, A, B, F, T, Y, db, deg

pytest.importorskip("python_calamine")
openpyxl, xlwt = pytest.importorskip("openpyxl"), pytest.importorskip("xlwt")
pytest.importorskip("odf")


def save_xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for (row, column), value in cells.items():
            sheet.cell(row + 1, column + 1, value)
    book.save(path)


def save_xls(path, sheets):
    book = xlwt.Workbook()
    for name, cells in sheets.items():
        sheet = book.add_sheet(name)
        for place, value in cells.items():
            sheet.write(*place, value)
    book.save(path)


def save_ods(path, sheets):
    from odf import opendocument, table, text

    book = opendocument.OpenDocumentSpreadsheet()
    for name, cells in sheets.items():
        sheet, last = table.Table(name=name), (-1, -1)
        for (i, j), value in sorted(cells.items()):
            if i > last[0] + 1:
                sheet.addElement(gap := table.TableRow(numberrowsrepeated=i - last[0] - 1))
                gap.addElement(table.TableCell())
            if i > last[0]:
                sheet.addElement(row := table.TableRow())
            if skipped := j - (last[1] + 1 if i == last[0] else 0):
                row.addElement(table.TableCell(numbercolumnsrepeated=skipped))
            kind = {"valuetype": "string"}
            if not isinstance(value, str):
                kind = {"valuetype": "float", "value": value}
            row.addElement(cell := table.TableCell(**kind))
            cell.addElement(text.P(text=str(value)))
            last = i, j
        book.spreadsheet.addElement(sheet)
    book.save(path)


def cells(*rows, corner=(0, 0)):
    return {
        (i, j): value.item() if isinstance(value, np.generic) else value
        for i, row in enumerate(rows, corner[0])
        for j, value in enumerate(row, corner[1])
        if value is not None
    }


def rows(*columns):
    return zip(*columns, strict=True)


DECAY = cells(["Time (ms)", "U (V)"], *rows(T * 1e3, Y))
CURVE = cells(
    ["Hz", "a (dB)", "b (dB)", "b (deg)", "a (deg)"], *rows(F, db(A), db(B), deg(B), deg(A))
)
NOTES = cells(["Operator", "Kim"], ["Gain", 2], ["Range", 10], ["Temperature", 21.5])
COMMAS = [f"{y:.15f}".replace(".", ",") for y in Y]
LAYOUTS = {
    "plain": DECAY,
    "title, units and a margin": cells(
        ["Ring-down, bench 2"], [], ["Time", "Probe\nsignal"], ["µs", "V"], *rows(T * 1e6, Y),
        [], ["Mean", 0.26], corner=(3, 2),
    ),
    "no header": cells(*rows(T, Y)),
    "rate above": cells(["Sample rate (kHz)", 20], ["Signal"], *rows(Y)),
    "numbers as text": cells(["t", "U"], *rows(T, COMMAS)),
    "along rows": cells(["t (ms)", *T * 1e3], ["U", *Y]),
    "pasted lines": cells(["t;U"], *([f"{t};{y}"] for t, y in rows(T, Y))),
}  # fmt: skip


@pytest.fixture(params=[save_xlsx, save_xls, save_ods], ids=["xlsx", "xls", "ods"])
def saved(request, tmp_path):
    def save(**sheets):
        path = tmp_path / request.param.__name__.replace("save_", "a.").upper()
        request.param(str(path), sheets)
        return path

    return save


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(saved, layout):
    target = jp.read(saved(Data=LAYOUTS[layout]))
    assert target.fs == pytest.approx(20000, rel=1e-12) and target.weights is None
    np.testing.assert_allclose(target.h, Y, atol=1e-14)


def test_sheets(saved):
    np.testing.assert_allclose(jp.read(saved(Notes=NOTES, Empty={}, Data=DECAY)).h, Y)
    path = saved(**{"Decay": DECAY, "0": CURVE})
    with pytest.raises(ValueError, match=r"2 sheets.*'Decay', '0'.*--sheet"):
        jp.read(path)
    with pytest.raises(ValueError, match=r"no sheet 'Other'.*'Decay'"):
        jp.read(path, sheet="Other")
    for sheet in ("decay", 0):
        np.testing.assert_allclose(jp.read(path, sheet=sheet, lines=(12, 21)).h, Y[10:20])
    for sheet in ("0", 1, "1"):
        np.testing.assert_allclose(jp.read(path, sheet=sheet, fs=FS).H, [A, B])


def test_a_hidden_sheet_is_read_only_if_it_is_chosen(tmp_path):
    path = tmp_path / "a.xlsx"
    save_xlsx(path, {"Data": DECAY, "Curve": CURVE})
    book = openpyxl.load_workbook(path)
    book["Curve"].sheet_state = "hidden"
    book.save(path)
    np.testing.assert_allclose(jp.read(path).h, Y)
    np.testing.assert_allclose(jp.read(path, sheet="Curve", fs=FS).H, [A, B])


def test_missing_and_spoilt_cells(saved):
    target = jp.read(saved(Data=DECAY | {(8, 1): "#N/A"}))
    assert np.flatnonzero(target.weights == 0).tolist() == [7]
    with pytest.raises(ValueError, match=r"sheet 'Data': line 9 "):
        jp.read(saved(Data=DECAY | {(8, 1): "oops"}))
    with pytest.raises(ValueError, match="row 8 is empty"):
        jp.read(saved(Data=cells(*rows([*Y[:7], None, *Y[8:]]))))


@pytest.mark.parametrize(
    "start", [datetime.datetime(2024, 2, 29, 23, 59), datetime.timedelta(0.999)]
)
def test_clock_times(tmp_path, start):
    times = [start + datetime.timedelta(seconds=n / 2) for n in range(200)]
    save_xlsx(tmp_path / "a.xlsx", {"Log": cells(["When", "U"], *rows(times, Y))})
    assert jp.read(tmp_path / "a.xlsx").fs == 2


def test_first_bytes_count_for_more_than_the_ending(tmp_path):
    save_xlsx(tmp_path / "a.csv", {"Data": DECAY})
    np.savetxt(tmp_path / "a.xls", np.transpose([T, Y]), delimiter="\t")
    for name in ("a.csv", "a.xls"):
        np.testing.assert_allclose(jp.read(tmp_path / name).h, Y)


def refuses(path, message):
    start = time.monotonic()
    with pytest.raises(ValueError, match=message) as caught:
        jp.read(path)
    assert time.monotonic() - start < 20 and "\n" not in str(caught.value)


@pytest.mark.parametrize("far", [(65535, 255), (1_000_000, 90), (1_048_575, 16383)])
def test_a_cell_far_from_the_table(saved, request, far):
    far = (65535, 255) if request.node.callspec.params["saved"] is save_xls else far
    refuses(saved(Data=DECAY | {far: 1}), "span more than the limit")


def test_compression_bombs(tmp_path):
    path = tmp_path / "a.xlsx"
    save_xlsx(path, {"Data": DECAY})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/filler.xml", bytes(2**26))
    refuses(path, "fold compression")
    true, false = ((size).to_bytes(4, "little") for size in (2**26, 100))
    path.write_bytes(path.read_bytes().replace(true + b"\x0d\0", false + b"\x0d\0"))
    refuses(path, "not what its header claims")


def test_damage(saved):
    path = saved(Data=DECAY)
    path.write_bytes(path.read_bytes()[:-2000])
    refuses(path, "damaged")


def test_an_xlsx_file_with_a_password_says_so(tmp_path):
    ooxml = pytest.importorskip("msoffcrypto.format.ooxml")
    save_xlsx(tmp_path / "open.xlsx", {"Data": DECAY})
    with open(tmp_path / "open.xlsx", "rb") as plain, open(tmp_path / "a.xlsx", "wb") as locked:
        ooxml.OOXMLFile(plain).encrypt("secret", locked)
    refuses(tmp_path / "a.xlsx", "protected by a password")


def test_an_xls_file_with_a_password_says_so(tmp_path):
    save_xls(path := tmp_path / "a.xls", {"Data": DECAY})
    # The second record, InterfaceHdr, becomes FilePass with RC4.
    path.write_bytes(path.read_bytes().replace(b"\xe1\0\2\0\xb0\4", b"\x2f\0\2\0\1\0", 1))
    refuses(path, "protected by a password")


@pytest.mark.parametrize("part", ["content.xml", "encrypted-package"])
def test_an_ods_file_with_a_password_says_so(tmp_path, part):
    entry = f'manifest:file-entry manifest:full-path="{part}"><manifest:encryption-data/'
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", f"<{entry}></manifest:file-entry>")
        book.writestr(part, np.random.default_rng(0).bytes(500))
    refuses(tmp_path / "a.ods", "protected by a password")


def test_the_missing_library_names_the_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    refuses(saved(Data=DECAY), r"python-calamine.*jaxprony\[all\]")
