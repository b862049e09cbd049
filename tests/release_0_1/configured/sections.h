/* Biquad cascades from jaxprony (header format 1), in the layout of CMSIS-DSP.
 *
 * Each stage is {b0, b1, b2, a1, a2}, with the feedback signs opposite to SciPy's and MATLAB's:
 *     y[n] = b0 x[n] + b1 x[n-1] + b2 x[n-2] + a1 y[n-1] + a2 y[n-2]
 *
 *     const jaxprony_filter *filter = &jaxprony_filters[0];
 *     float state[2 * JAXPRONY_MAX_STAGES];
 *     arm_biquad_cascade_df2T_init_f32(&biquad, filter->num_stages, filter->coeffs, state);
 */
#ifndef JAXPRONY_SECTIONS_H
#define JAXPRONY_SECTIONS_H

typedef struct {
    const char *name;
    int ok;                   /* 0 if the fit failed; the filter is then silent */
    unsigned char num_stages;
    float fs;
    float delay;              /* samples of pure delay, which the stages leave out */
    const float *coeffs;      /* 5 * num_stages values */
} jaxprony_filter;

static const float jaxprony_coeffs_0[] = {
    5.10520160e-01f, 0.00000000e+00f, 1.13358247e-16f, -1.11022302e-16f, -4.90000010e-01f,
    1.95878649e+00f, 0.00000000e+00f, 0.00000000e+00f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_1[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 7.77156117e-16f, -4.90000010e-01f,
    1.95878649e+00f, 9.79393199e-02f, -2.17468986e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_2[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, -1.11022302e-16f, -4.90000010e-01f,
    1.95878649e+00f, 1.95878640e-01f, 6.52406958e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_3[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, -1.11022302e-16f, -4.90000010e-01f,
    1.95878649e+00f, 2.93817967e-01f, -6.52406958e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_4[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 1.66533454e-15f, -4.90000010e-01f,
    1.95878649e+00f, 3.91757280e-01f, 8.69875944e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_5[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 8.88178420e-16f, -4.90000010e-01f,
    1.95878649e+00f, 4.89696622e-01f, -6.52406958e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_6[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 1.77635684e-15f, -4.90000010e-01f,
    1.95878649e+00f, 5.87635934e-01f, 1.30481392e-15f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_7[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 4.44089210e-16f, -4.90000010e-01f,
    1.95878649e+00f, 6.85575247e-01f, 9.13369709e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_8[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 1.66533454e-15f, -4.90000010e-01f,
    1.95878649e+00f, 7.83514559e-01f, 0.00000000e+00f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_9[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 4.44089210e-16f, -4.90000010e-01f,
    1.95878649e+00f, 8.81453931e-01f, 8.80749358e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_10[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 1.11022302e-16f, -4.90000010e-01f,
    1.95878649e+00f, 9.79393244e-01f, -6.52406958e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_11[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 1.11022302e-16f, -4.90000010e-01f,
    1.95878649e+00f, 1.07733250e+00f, -2.15294303e-15f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_12[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 1.11022302e-16f, -4.90000010e-01f,
    1.95878649e+00f, 1.17527187e+00f, -2.60962778e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_13[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 8.88178420e-16f, -4.90000010e-01f,
    1.95878649e+00f, 1.27321124e+00f, -8.48129008e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_14[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 4.44089210e-16f, -4.90000010e-01f,
    1.95878649e+00f, 1.37115049e+00f, 1.06559805e-15f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_15[] = {
    5.10520160e-01f, 0.00000000e+00f, 0.00000000e+00f, 7.77156117e-16f, -4.90000010e-01f,
    1.95878649e+00f, 1.46908987e+00f, 3.26203479e-16f, 1.00000000e+00f, -4.09999996e-01f,
};

#define JAXPRONY_NUM_FILTERS 16
#define JAXPRONY_MAX_STAGES 2

static const jaxprony_filter jaxprony_filters[JAXPRONY_NUM_FILTERS] = {
    {"many.npy:[0]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_0},
    {"many.npy:[1]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_1},
    {"many.npy:[2]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_2},
    {"many.npy:[3]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_3},
    {"many.npy:[4]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_4},
    {"many.npy:[5]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_5},
    {"many.npy:[6]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_6},
    {"many.npy:[7]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_7},
    {"many.npy:[8]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_8},
    {"many.npy:[9]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_9},
    {"many.npy:[10]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_10},
    {"many.npy:[11]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_11},
    {"many.npy:[12]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_12},
    {"many.npy:[13]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_13},
    {"many.npy:[14]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_14},
    {"many.npy:[15]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_15},
};

#endif
