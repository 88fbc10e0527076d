/* A next-event loop written for routing3 alone. It keeps what optdeds reports: each station's
 * throughput, mean length and utilization. Random numbers are xoshiro256+, after Blackman and
 * Vigna, "Scrambled linear pseudorandom number generators".
 *
 * Usage: routing3 EVENTS. Prints the loop's seconds, then a line of metrics for each station. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static const double mean[3] = {10, 8, 6};
static const double first_chance[3] = {0.5, 0.3, 0.6};
static const int route[3][2] = {{1, 2}, {0, 2}, {0, 1}};

typedef struct { uint64_t a, b, c, d; } Stream;

/* Strictly between 0 and 1. */
static inline double uniform(Stream *s) {
    uint64_t bits = s->a + s->d, shifted = s->b << 17;
    s->c ^= s->a;
    s->d ^= s->b;
    s->b ^= s->c;
    s->a ^= s->d;
    s->c ^= shifted;
    s->d = s->d << 45 | s->d >> 19;
    return (double)(int64_t)(bits >> 11 | 1) * 0x1p-53;
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    long events = atol(argv[1]), present[3] = {3, 3, 3}, served[3] = {0};
    Stream stream = {0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb, 1};
    double now = 0, due[3], area[3] = {0}, busy[3] = {0};
    for (int i = 0; i < 3; i++) busy[i] = due[i] = -mean[i] * log(uniform(&stream));

    clock_t began = clock();
    for (long event = 0; event < events; event++) {
        /* The next station and the route are found by arithmetic: a branch would be a coin toss. */
        int from = due[1] < due[0];
        from += (due[2] < due[from]) * (2 - from);
        int to = route[from][uniform(&stream) >= first_chance[from]];
        now = due[from];
        served[from]++;
        /* Departure times less arrival times add up to the area under the queue length. */
        area[from] += now;
        area[to] -= now;
        if (--present[from]) {
            double service = -mean[from] * log(uniform(&stream));
            due[from] = now + service;
            busy[from] += service;
        } else {
            due[from] = INFINITY;
        }
        if (!present[to]++) {
            double service = -mean[to] * log(uniform(&stream));
            due[to] = now + service;
            busy[to] += service;
        }
    }
    printf("%g\n", (double)(clock() - began) / CLOCKS_PER_SEC);
    for (int i = 0; i < 3; i++)
        printf("%.9g %.9g %.9g\n", served[i] / now, area[i] / now + present[i], busy[i] / now);
    return 0;
}
