"""Compiles a folder's bank header, and calls it from Python."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np

HAS_COMPILERS = bool(shutil.which("cc") and shutil.which("c++"))
_STRICT = ["-O2", "-Wall", "-Wextra", "-pedantic", "-Wconversion", "-Wshadow", "-Werror"]
_FACTS = (
    "ok",
    "bank",
    "receiver",
    "azimuth",
    "elevation",
    "distance",
    "delay",
    "fs",
    "first",
    "size",
)
_RENDERER = r"""
#include "sections_bank.h"
#include "sections_bank.h"
#include <string.h>

int count(void) { return JAXPRONY_BANK_NUM_FILTERS; }
int latency(void) { return JAXPRONY_BANK_LATENCY; }

const char *describe(int k, double *to) {
    const jaxprony_bank_filter *f = &jaxprony_bank_filters[k];
    const jaxprony_bank *b = &jaxprony_banks[f->bank];
    *to++ = f->ok, *to++ = f->bank, *to++ = f->receiver;
    *to++ = f->azimuth, *to++ = f->elevation, *to++ = f->distance, *to++ = f->delay;
    *to++ = b->fs, *to++ = b->first_filter, *to++ = b->num_filters;
    return f->name;
}

/* Sample n goes through the mean of filters one[n] and other[n]. */
void render(int length, const float *x, const int *one, const int *other, float *y, float *late) {
    static jaxprony_bank_state state;
    static jaxprony_bank_line line;
    const jaxprony_bank *bank = &jaxprony_banks[jaxprony_bank_filters[one[0]].bank];
    memset(&state, 0, sizeof state);
    memset(&line, 0, sizeof line);
    for (int n = 0; n < length; n++) {
        const jaxprony_bank_filter *f = &jaxprony_bank_filters[one[n]];
        const jaxprony_bank_filter *g = &jaxprony_bank_filters[other[n]];
        float weights[JAXPRONY_BANK_MAX_WEIGHTS] = {0};
        for (int k = 0; k < bank->num_weights; k++)
            weights[k] = (f->weights[k] + g->weights[k]) / 2;
        jaxprony_bank_step(bank, &state, x[n]);
        y[n] = jaxprony_bank_mix(bank, &state, weights);
        late[n] = jaxprony_bank_delay(&line, y[n], (f->delay + g->delay) / 2);
    }
}
"""


class Renderer:
    """Make only one for a folder: a process does not load a library of the same path again."""

    def __init__(self, folder):
        folder = Path(folder).resolve()
        (folder / "main.c").write_text(_RENDERER)
        for command in (
            "c++ -std=c++11 -x c++ -c main.c -o main.o",
            "cc -std=c99 -shared -fPIC main.c -o main.so",
        ):
            subprocess.run([*command.split(), *_STRICT], cwd=folder, check=True)
        self._library = library = ctypes.CDLL(str(folder / "main.so"))
        library.describe.restype = ctypes.c_char_p
        self.latency, table = library.latency(), np.zeros((library.count(), len(_FACTS)))
        self.names = [library.describe(k, row.ctypes).decode() for k, row in enumerate(table)]
        self.facts = dict(zip(_FACTS, table.T.tolist(), strict=True))

    def __call__(self, x, one, other=None):
        """The output without and with the delay. The filters' numbers may change at each sample."""
        x, y = np.ascontiguousarray(x, np.float32), np.zeros((2, len(x)), np.float32)
        one, other = (np.full(len(x), k, np.intc) for k in (one, one if other is None else other))
        self._library.render(len(x), *(a.ctypes for a in (x, one, other, *y)))
        return y
