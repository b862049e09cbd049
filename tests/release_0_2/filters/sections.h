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
    5.45646787e-01f, 2.72823393e-01f, 1.36411697e-01f, 6.66133815e-16f, -4.90000010e-01f,
    1.83268738e+00f, 2.60440541e-14f, -7.73182855e-15f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_1[] = {
    1.09169921e-16f, -8.96795802e-17f, 5.11117578e-01f, 3.33066907e-16f, -4.90000010e-01f,
    1.95649683e+00f, -9.78248417e-01f, -4.34429567e-16f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_2[] = {
    9.93333519e-01f, -3.08790096e-15f, 4.96666759e-01f, 2.10942375e-15f, -4.90000010e-01f,
    6.10490897e-16f, -5.08635714e-16f, 2.01342249e+00f, 1.00000000e+00f, -4.09999996e-01f,
};
static const float jaxprony_coeffs_3[] = {
    0.00000000e+00f, 0.00000000e+00f, 0.00000000e+00f, 0.00000000e+00f, 0.00000000e+00f,
    0.00000000e+00f, 0.00000000e+00f, 0.00000000e+00f, 0.00000000e+00f, 0.00000000e+00f,
};

#define JAXPRONY_NUM_FILTERS 4
#define JAXPRONY_MAX_STAGES 2

static const jaxprony_filter jaxprony_filters[JAXPRONY_NUM_FILTERS] = {
    {"filters.npy:[0]", 1, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_0},
    {"filters.npy:[1]", 1, 2, 8.00000000e+03f, 4.00000000e+00f, jaxprony_coeffs_1},
    {"filters.npy:[2]", 1, 2, 8.00000000e+03f, 1.00000000e+00f, jaxprony_coeffs_2},
    {"filters.npy:[3]", 0, 2, 8.00000000e+03f, 0.00000000e+00f, jaxprony_coeffs_3},
};

#endif
