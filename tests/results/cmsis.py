"""A Q31 header, compiled and run in the arithmetic of CMSIS-DSP's arm_biquad_cascade_df1_q31."""

import shutil
import subprocess
from typing import NamedTuple

import numpy as np
import pytest
from scipy import signal

FULL_SCALE = 2**31 - 1
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

# The products are summed in 64 bits, and shifted down without rounding. Both steps wrap around.
_PROGRAM = r"""
#include <stdio.h>
#include <stdlib.h>
#include "sections_q31.h"
#include "sections_q31.h"
static void list(void) {
    for (int k = 0; k < JAXPRONY_Q31_NUM_FILTERS; k++) {
        const jaxprony_q31_filter *f = &jaxprony_q31_filters[k];
        for (const char *c = f->name; *c; c++) printf("%02x", (unsigned char)*c);
        printf(" %d %d %g %g", f->ok, f->post_shift, f->fs, f->delay);
        printf(" %.9g %.9g\n", f->gain_db, f->noise_db);
    }
}
static void play(const jaxprony_q31_filter *f) {
    int32_t past[JAXPRONY_Q31_MAX_STAGES][5] = {{0}}, x, overflows = 0;
    while (fread(&x, 4, 1, stdin)) {
        for (int s = 0; s < f->num_stages; s++) {
            int32_t *z = past[s];
            uint64_t sum = 0;
            double unwrapped = 0;
            z[2] = z[1]; z[1] = z[0]; z[0] = x;
            for (int i = 0; i < 5; i++) {
                int64_t product = (int64_t)f->coeffs[5 * s + i] * z[i];
                sum += (uint64_t)product;
                unwrapped += (double)product;
            }
            x = (int32_t)((int64_t)sum >> (31 - f->post_shift));
            unwrapped /= (double)((int64_t)1 << (31 - f->post_shift));
            overflows += unwrapped - x > 1e3 || unwrapped - x < -1e3;
            z[4] = z[3]; z[3] = x;
        }
        fwrite(&x, 4, 1, stdout);
    }
    fwrite(&overflows, 4, 1, stdout);
}
int main(int count, char **words) {
    if (count > 1) play(&jaxprony_q31_filters[atoi(words[1])]); else list();
    return 0;
}
"""


class Cascade(NamedTuple):
    command: list
    name: str
    ok: float
    post_shift: float
    fs: float
    delay: float
    gain_db: float
    noise_db: float

    def play(self, x):
        """The output, and how often a stage overflowed. Full scale is 1 in both signals."""
        given = np.round(np.asarray(x) * FULL_SCALE).astype(np.int32).tobytes()
        found = np.frombuffer(subprocess.check_output(self.command, input=given), np.int32)
        return found[:-1] / FULL_SCALE, found[-1]

    def measured_noise_db(self, sos, seconds=8):
        """Against `sos` in double precision, for a full-scale sweep from 20 Hz up."""
        t = np.arange(seconds * self.fs) / self.fs
        sweep = signal.chirp(t, 20, seconds, self.fs / 2, "logarithmic", phi=-90)
        found, overflows = self.play(sweep)
        assert overflows == 0
        wanted = signal.sosfilt(sos, sweep) * 10 ** (self.gain_db / 20)
        return 10 * np.log10(np.sum((found - wanted) ** 2) / np.sum(wanted**2))


def compiled(folder):
    """The cascades in that folder's header."""
    program, strict = folder / "main", ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    command = ["cc", *strict, "-O1", "-I", folder, "-o", program, "-x", "c", "-"]
    subprocess.run(command, input=_PROGRAM, text=True, check=True)
    rows = map(str.split, subprocess.check_output([program], text=True).splitlines())
    return [
        Cascade([program, str(k)], bytes.fromhex(name).decode(), *map(float, numbers))
        for k, (name, *numbers) in enumerate(rows)
    ]
