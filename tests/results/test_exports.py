import csv
import json
import shutil
import subprocess

import numpy as np
import pytest
from scipy import io, signal

from jaxprony._cli import finishing
from jaxprony._jobs.filters.outputs.c_header import _single_stages
from jaxprony._jobs.filters.outputs.results import FilterResults
from jaxprony._jobs.filters.outputs.section_files import Filter

# The difference equation of CMSIS-DSP's arm_biquad_cascade_df1_f32, which adds its feedback.
FILTER_IN_C = r"""
#include <stdio.h>
#include "sections.h"
#include "sections.h"
int main(void) {
    for (int k = 0; k < JAXPRONY_NUM_FILTERS; k++) {
        const jaxprony_filter *f = &jaxprony_filters[k];
        float state[JAXPRONY_MAX_STAGES][4] = {{0}};
        for (const char *c = f->name; *c; c++) printf("%02x", (unsigned char)*c);
        printf(" %d %g %g", f->ok, f->fs, f->delay);
        for (int n = 0; n < 200; n++) {
            float x = n == 0;
            for (int s = 0; s < f->num_stages; s++) {
                const float *c = f->coeffs + 5 * s;
                float *z = state[s];
                float y = c[0] * x + c[1] * z[0] + c[2] * z[1] + c[3] * z[2] + c[4] * z[3];
                z[1] = z[0]; z[0] = x; z[3] = z[2]; z[2] = y; x = y;
            }
            printf(" %.9g", x);
        }
        printf("\n");
    }
    return 0;
}
"""


def export(folder, forms):
    """What was written, and the warnings."""
    results = FilterResults(folder)
    finishing.checked_exports(FilterResults, forms, folder.manifest)
    return finishing.write_exports(results, forms, lambda _: None), results.warnings


def test_csv_holds_exact_sections_of_usable_fits_only(write_run, cascades):
    folder = write_run()
    export(folder, ["csv"])
    with open(folder.path / "sections.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["index"] + row["section"] for row in rows] == ["00", "01", "02", "20", "21"]
    found = [[float(row[key]) for key in ("b0", "b1", "b2", "a0", "a1", "a2")] for row in rows]
    np.testing.assert_array_equal(found, np.concatenate(cascades[0][::2]))
    assert (rows[0]["file"], rows[0]["channel"]) == ("'" + cascades[1][0], "'-left")


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_csv_gives_back_numbers_of_every_size(write_run, dtype):
    random, limits = np.random.default_rng(0), np.finfo(dtype)
    powers = random.integers(limits.minexp - limits.nmant, limits.maxexp, (3, 100, 6))
    sos = np.ldexp(random.uniform(-1, 1, powers.shape), powers).astype(dtype)
    sos[2, 0, :2] = np.inf, np.nan
    folder = write_run(sos)
    export(folder, ["csv"])
    with open(folder.path / "sections.csv", newline="", encoding="utf-8") as file:
        found = [list(map(float, row[-6:])) for row in list(csv.reader(file))[1:]]
    np.testing.assert_array_equal(found, np.concatenate(sos[::2]))


def test_json_is_strict_and_exact(write_run, cascades):
    folder = write_run()
    export(folder, ["json"])
    content = json.loads((folder.path / "sections.json").read_text(), parse_constant=pytest.fail)
    assert content["format_version"] == 1
    assert [one["file"] for one in content["filters"]] == cascades[1]
    assert content["filters"][1]["status"] == "nonfinite_input"
    expected = [cascades[0][0].tolist(), None, cascades[0][2].tolist()]
    assert [one["sos"] for one in content["filters"]] == expected


def test_mat_has_a_page_for_each_filter(write_run, cascades):
    folder = write_run()
    export(folder, ["mat"])
    content = io.loadmat(folder.path / "sections.mat", squeeze_me=True)
    np.testing.assert_array_equal(content["sos"][:, :, 0], cascades[0][0])
    np.testing.assert_array_equal(content["sos"][:, :, 2], [*cascades[0][2], [1, 0, 0, 1, 0, 0]])
    assert np.isnan(content["sos"][:, :, 1]).all()
    assert list(content["file"]) == cascades[1]
    assert list(content["ok"]) == [1, 0, 1]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_c_header_compiles_and_filters_like_scipy(write_run, cascades):
    folder = write_run()
    assert export(folder, ["c"]) == (["sections.h"], [])
    (folder.path / "main.c").write_text(FILTER_IN_C)
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["cc", *strict, "main.c", "-o", "main"], cwd=folder.path, check=True)
    lines = subprocess.check_output([folder.path / "main"], text=True).splitlines()
    for index, (line, sos, name) in enumerate(zip(lines, *cascades, strict=True)):
        label, *numbers = line.split()
        assert bytes.fromhex(label).decode() == f"{name}:-left"
        expected = [index != 1, 48000, 2.5, *signal.sosfilt(sos, signal.unit_impulse(200))]
        np.testing.assert_allclose(np.array(numbers, float), expected, atol=2e-6)


def test_c_header_warns_of_poles_that_float32_cannot_hold(write_run):
    folder = write_run([signal.butter(2, 1e-5, output="sos")] * 3)
    assert "2 filters" in export(folder, ["c"])[1][0]


def test_rounding_to_float32_keeps_stable_sections_stable():
    rng = np.random.default_rng(0)
    near = (1 - 10 ** rng.uniform(-12, -5, (2, 500))) * rng.choice([-1, 1], (2, 500))
    a2 = np.r_[near[0], rng.uniform(-1, 1, 500)]
    a1 = (1 + a2) * np.tile(near[1], 2)
    sos = np.c_[np.ones((1000, 4)), a1, a2]
    rounded = -_single_stages(Filter("", "", 0, 0, 1, 0, sos))[:, 3:]
    np.testing.assert_allclose(rounded, sos[:, 4:], atol=5e-7)
    assert np.all((abs(rounded[:, 1]) < 1) & (abs(rounded[:, 0]) < 1 + rounded[:, 1]))


@pytest.mark.parametrize("kind", ["analog", "complex"])
def test_c_header_refuses_what_it_cannot_hold(write_run, kind):
    folder = write_run(**{kind: True})
    with pytest.raises(ValueError, match=kind):
        export(folder, ["c"])
    assert not (folder.path / "sections.h").exists()


def test_complex_sections_keep_their_imaginary_parts(write_run):
    sos = np.array([[1j, 0, 0, 1, -0.5j, 0]])
    folder = write_run([sos] * 3, complex=True)
    export(folder, ["json"])
    export(folder, ["csv"])
    first = json.loads((folder.path / "sections.json").read_text())["filters"][0]
    np.testing.assert_array_equal(np.array(first["sos"]) + 1j * np.array(first["sos_imag"]), sos)
    with open(folder.path / "sections.csv", newline="", encoding="utf-8") as file:
        assert complex(next(csv.DictReader(file))["a1"]) == -0.5j
