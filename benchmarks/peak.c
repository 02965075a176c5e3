/* Independent multiply-adds in single precision, which stay in registers. */
#ifdef __AVX512F__
enum { WIDTH = 16 };
#elif defined __AVX__
enum { WIDTH = 8 };
#else
enum { WIDTH = 4 };
#endif
enum { CHAINS = 12 };
typedef float vector __attribute__((vector_size(4 * WIDTH)));

/* Returns the number of operations. With b = a, -ffast-math would factor it out and not fuse. */
double multiply_add(long rounds, float a, float b, float *sink) {
    vector x[CHAINS];
    for (int k = 0; k < CHAINS; k++) x[k] = (vector){0} + a * k;
    for (long n = 0; n < rounds; n++)
#pragma GCC unroll 12
        for (int k = 0; k < CHAINS; k++) x[k] = x[k] * a + b;
    for (int k = 0; k < CHAINS; k++)
        for (int i = 0; i < WIDTH; i++) *sink += x[k][i];
    return 2.0 * rounds * CHAINS * WIDTH;
}
