"""The C text of a bank's header that is the same for every run."""

TAPS = 16
"""Of the interpolator for fractions of a sample. More are true nearer to fs / 2, and cost a
division each. These err by -55 dB up to 0.35 fs."""
KAISER_BETA = 5
"""Of its window. A higher one is truer at low frequencies, and over a narrower band. By trial."""

START = """\
/* Filters with shared poles from jaxprony (bank header format 1).
 *
 * Run one bank for each source. A filter is a weighted sum of the bank's outputs, and a delay:
 *
 *     static jaxprony_bank_state state;  // one for each source, and all 0 at rest
 *     static jaxprony_bank_line line;    // one for each ear of each source, likewise
 *     const jaxprony_bank_filter *f = &jaxprony_bank_filters[0];
 *     const jaxprony_bank *bank = &jaxprony_banks[f->bank];
 *
 *     jaxprony_bank_step(bank, &state, x);  // for each sample x
 *     y = jaxprony_bank_delay(&line, jaxprony_bank_mix(bank, &state, f->weights), f->delay);
 *
 * The state does not depend on the weights, so those of one bank may be switched or averaged at
 * any sample, with no transient. Average the delays too, and let them glide.
 */
#ifndef JAXPRONY_SECTIONS_BANK_H
#define JAXPRONY_SECTIONS_BANK_H

"""

TYPES = """
/* x' = side x + a x + b u, y = c x + d u. With side apart, poles near 1 or -1 stay true. */
typedef struct {
    float side, a[4], b[2], c[2], d;
} jaxprony_bank_section;

typedef struct {
    int first_filter, num_filters; /* its part of jaxprony_bank_filters */
    int num_weights;
    float fs;
    int num_front;                 /* all-pole sections, which the input passes first */
    int num_delays;                /* then unit delays */
    int num_allpass;               /* then allpass sections, whose states are orthonormal */
    const jaxprony_bank_section *sections;
} jaxprony_bank;

typedef struct {
    const char *name;
    int ok;                   /* 0 if the fit failed; the filter is then silent */
    int bank;                 /* in jaxprony_banks */
    int receiver;             /* of two ears, 0 is the left; -1 if the direction is not known */
    float azimuth, elevation; /* degrees: anticlockwise from the front, and upwards */
    float distance;           /* metres */
    float delay;              /* samples of pure delay, which the weights leave out */
    const float *weights;     /* its bank's num_weights values */
} jaxprony_bank_filter;

typedef struct {
    float sections[JAXPRONY_BANK_MAX_SECTIONS][2];
    float outputs[JAXPRONY_BANK_MAX_WEIGHTS + 1]; /* an odd order has one to spare */
} jaxprony_bank_state;

typedef struct {
    float samples[JAXPRONY_BANK_LINE_LENGTH];
    unsigned long newest;
} jaxprony_bank_line;

"""

FUNCTIONS = """
static inline float jaxprony_bank_pass(const jaxprony_bank_section *s, float *x, float u) {
    const float x0 = x[0], x1 = x[1];
    x[0] = s->side * x0 + (s->a[0] * x0 + s->a[1] * x1 + s->b[0] * u);
    x[1] = s->side * x1 + (s->a[2] * x0 + s->a[3] * x1 + s->b[1] * u);
    return s->c[0] * x0 + s->c[1] * x1 + s->d * u;
}

/* Takes one sample of the source. */
static inline void jaxprony_bank_step(const jaxprony_bank *bank, jaxprony_bank_state *state,
                                      float u) {
    float *out = state->outputs;
    for (int k = 0; k < bank->num_front; k++)
        u = jaxprony_bank_pass(&bank->sections[k], state->sections[k], u);
    for (int k = 0; k < bank->num_delays; k++) {
        const float older = *out;
        *out++ = u;
        u = older;
    }
    *out++ = u;
    for (int k = bank->num_front; k < bank->num_front + bank->num_allpass; k++) {
        *out++ = state->sections[k][0];
        *out++ = state->sections[k][1];
        u = jaxprony_bank_pass(&bank->sections[k], state->sections[k], u);
    }
}

/* The present output of the filter with these weights, without its delay. */
static inline float jaxprony_bank_mix(const jaxprony_bank *bank, const jaxprony_bank_state *state,
                                      const float *weights) {
    float y = 0;
    for (int k = 0; k < bank->num_weights; k++) y += weights[k] * state->outputs[k];
    return y;
}

/* Takes one sample, and returns that of delay + JAXPRONY_BANK_LATENCY samples ago. The delay may be
 * any from the filters' least to their greatest. A fraction is interpolated by a windowed sinc. */
static inline float jaxprony_bank_delay(jaxprony_bank_line *line, float y, float delay) {
    const unsigned long mask = JAXPRONY_BANK_LINE_LENGTH - 1, half = JAXPRONY_BANK_TAPS / 2;
    const float late = delay + JAXPRONY_BANK_LATENCY;
    const unsigned long whole = (unsigned long)(long)late;
    const float fraction = late - (float)whole;
    float sum = 0, gain = 0;
    line->samples[++line->newest & mask] = y;
    if (fraction == 0) return line->samples[(line->newest - whole) & mask];
    for (unsigned long k = 0; k < JAXPRONY_BANK_TAPS; k++) {
        const float tap = jaxprony_bank_window[k] / (fraction + ((float)(half - 1) - (float)k));
        sum += tap * line->samples[(line->newest - whole + half - 1 - k) & mask];
        gain += tap;
    }
    return sum / gain;
}

#endif
"""
