/* Heun's scheme for the N units in single precision, vectorized across realizations.
   Gaussians come in blocks, from xoshiro128+ and Box-Muller on the vector maths library.
   The compiler is given an even N, and the equations as FIELD, DX and, for a second variable, DY.
   With NOISE, that is the coefficient of x's noise, in Stratonovich's sense. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { R = 64, PAIRS = N / 2 * R };
#define ALIGNED __attribute__((aligned(64)))
#define EACH(k, count) for (int k = 0; k < (count); k++)

static inline void gaussians(uint32_t (*restrict s)[R], float *restrict out) {
    float uniform[2 * PAIRS] ALIGNED, *radius = uniform, *angle = uniform + PAIRS;
    EACH(i, N) EACH(r, R) {
        uint32_t a = s[0][r], b = s[1][r], c = s[2][r] ^ a, d = s[3][r] ^ b;
        uniform[i * R + r] = (int32_t)(((a + s[3][r]) >> 8) + 1) * 0x1p-24f;
        s[0][r] = a ^ d, s[1][r] = b ^ c, s[2][r] = c ^ b << 9, s[3][r] = d << 11 | d >> 21;
    }
    /* Separate loops: together, sine and cosine would become a scalar sincosf. */
    EACH(k, PAIRS) radius[k] = sqrtf(-2 * logf(radius[k]));
    EACH(k, PAIRS) out[k] = radius[k] * cosf(6.2831853f * angle[k]);
    EACH(k, PAIRS) out[PAIRS + k] = radius[k] * sinf(6.2831853f * angle[k]);
}

/* Runs from `start`, and writes the real and imaginary part of each half period's Z.
   `table` is Case.half_period. A step takes the noise of `merged` steps of a finer run. */
void run(int halves, int steps, int merged, float dt, float D, const float (*start)[N][R],
         const float (*table)[4], const uint32_t (*seed)[R], float (*restrict Z)[2][R]) {
    float xs[N][R] ALIGNED, ahead_x[N][R] ALIGNED, noise[N * R] ALIGNED, more[N * R] ALIGNED;
    float field[R] ALIGNED, sum[R] ALIGNED = {0}, size = sqrtf(2 * D * dt / merged);
    uint32_t generator[4][R] ALIGNED;
    memcpy(generator, seed, sizeof generator);
    memcpy(xs, start[0], sizeof xs);
#ifdef DY
    float ys[N][R] ALIGNED, ahead_y[N][R] ALIGNED;
    memcpy(ys, start[1], sizeof ys);
#endif
    EACH(i, N) EACH(r, R) sum[r] += xs[i][r];
    EACH(half, halves) {
        float sign = half % 2 ? -1 : 1, z[2][R] ALIGNED = {0};
        EACH(n, steps) {
            gaussians(generator, noise);
            EACH(extra, merged - 1) {
                gaussians(generator, more);
                EACH(k, N * R) noise[k] += more[k];
            }
            float F = sign * table[n][0];
            EACH(r, R) { float S = sum[r] / N; field[r] = FIELD, sum[r] = 0; }
            EACH(i, N) EACH(r, R) {
                float x = xs[i][r], h = field[r], kick = size * noise[i * R + r];
#ifdef DY
                float y = ys[i][r], rise = dt * (DY);
                ahead_y[i][r] = y + rise + kick, ys[i][r] = y + rise / 2 + kick, kick = 0;
#endif
                float move = dt * (DX);
#ifdef NOISE
                move += kick * (NOISE), kick = 0;
#endif
                sum[r] += ahead_x[i][r] = x + move + kick;
                xs[i][r] = ahead_x[i][r] - move / 2;
            }
            F = sign * table[n][1];
            EACH(r, R) { float S = sum[r] / N; field[r] = FIELD, sum[r] = 0; }
            EACH(i, N) EACH(r, R) {
                float x = ahead_x[i][r], h = field[r];
#ifdef DY
                float y = ahead_y[i][r];
                ys[i][r] += dt / 2 * (DY);
#endif
#ifdef NOISE
                xs[i][r] += size / 2 * noise[i * R + r] * (NOISE);
#endif
                sum[r] += xs[i][r] += dt / 2 * (DX);
            }
            EACH(k, 2) EACH(r, R) z[k][r] += table[n][2 + k] * sum[r];
        }
        EACH(k, 2) EACH(r, R) Z[half][k][r] = sign / N * z[k][r];
    }
}
