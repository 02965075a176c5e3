/* Heun's scheme for the N units in single precision, vectorized across realizations.
   Gaussians come in blocks, from xoshiro128+ and Box-Muller on the vector maths library. */
#include <math.h>
#include <stdint.h>

enum { R = 64, PAIRS = 512 };

static void gaussians(uint32_t (*restrict s)[PAIRS], float *restrict out) {
    float radius[PAIRS], angle[PAIRS];
    for (int pass = 0; pass < 2; pass++) {
        float *restrict uniform = pass ? angle : radius;
        for (int k = 0; k < PAIRS; k++) {
            uint32_t a = s[0][k], b = s[1][k], c = s[2][k] ^ a, d = s[3][k] ^ b;
            uniform[k] = (int32_t)(((a + s[3][k]) >> 8) + 1) * 0x1p-24f;
            s[0][k] = a ^ d, s[1][k] = b ^ c, s[2][k] = c ^ b << 9, s[3][k] = d << 11 | d >> 21;
        }
    }
    /* Separate loops: together, sine and cosine would become a scalar sincosf. */
    for (int k = 0; k < PAIRS; k++) radius[k] = sqrtf(-2 * logf(radius[k]));
    for (int k = 0; k < PAIRS; k++) out[k] = radius[k] * cosf(6.2831853f * angle[k]);
    for (int k = 0; k < PAIRS; k++) out[PAIRS + k] = radius[k] * sinf(6.2831853f * angle[k]);
}

/* Advances x[N][R] under the force F, and writes the mean after every step to S[steps][R]. */
void half_period(int N, int steps, float dt, float D, float theta, float F,
                 float (*restrict x)[R], uint32_t (*restrict generator)[PAIRS],
                 float (*restrict S)[R]) {
    float y[N][R], noise[2 * PAIRS], h[R], sum[R] = {0};
    float size = sqrtf(2 * D * dt);
    int used = 2 * PAIRS;
    for (int i = 0; i < N; i++)
        for (int r = 0; r < R; r++) sum[r] += x[i][r];
    for (int n = 0; n < steps; n++) {
        for (int r = 0; r < R; r++) h[r] = theta / N * sum[r] + F, sum[r] = 0;
        for (int i = 0; i < N; i++, used += R) {
            if (used == 2 * PAIRS) gaussians(generator, noise), used = 0;
            for (int r = 0; r < R; r++) {
                float u = x[i][r], move = dt * (u * (1 - theta - u * u) + h[r]);
                sum[r] += y[i][r] = u + move + size * noise[used + r];
                x[i][r] = y[i][r] - move / 2;
            }
        }
        for (int r = 0; r < R; r++) h[r] = theta / N * sum[r] + F, sum[r] = 0;
        for (int i = 0; i < N; i++)
            for (int r = 0; r < R; r++) {
                float v = y[i][r];
                sum[r] += x[i][r] += dt / 2 * (v * (1 - theta - v * v) + h[r]);
            }
        for (int r = 0; r < R; r++) S[n][r] = sum[r] / N;
    }
}
