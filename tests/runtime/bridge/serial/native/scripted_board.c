/* The firmware with the test's own clock and sensors: one step for each line of input.
 *
 *   scripted_board STATES INPUTS WATCHDOG_MS LOW HIGH
 *   in:  NOW_MS SPEED SWITCH HEX      out: MODE CAUSE U0 HEX
 *
 * Every state measures SPEED. It exits with 3 if the firmware refuses the configuration.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "intersample_board.h"

static bool brake(const float *x, float *u) {
    u[0] = -10 * x[0];
    return !(fabsf(x[0]) > 0.01f); /* careless about NaN, as a user's may be */
}

int main(int argc, char **argv) {
    static intersample_board board;
    float low[INTERSAMPLE_MAX_INPUTS], high[INTERSAMPLE_MAX_INPUTS];
    float x[INTERSAMPLE_MAX_STATES], u[INTERSAMPLE_MAX_INPUTS], speed;
    unsigned long now;
    int pressed;
    if (argc != 6) return 2;
    for (int i = 0; i < INTERSAMPLE_MAX_INPUTS; i++) {
        low[i] = strtof(argv[4], NULL);
        high[i] = strtof(argv[5], NULL);
    }
    const intersample_config config = {
        (uint8_t)atoi(argv[1]), (uint8_t)atoi(argv[2]), low, high, (uint16_t)atoi(argv[3]), brake};
    if (!intersample_begin(&board, &config)) return 3;

    while (scanf("%lu %f %d", &now, &speed, &pressed) == 3) {
        uint8_t byte;
        while (getchar() == ' ' && scanf("%2hhx", &byte) == 1) {
            intersample_receive(&board, byte, (uint32_t)now);
        }
        for (int i = 0; i < INTERSAMPLE_MAX_STATES; i++) x[i] = speed;
        if (pressed) intersample_stop(&board);
        intersample_step(&board, (uint32_t)now, x, u);
        printf("%d %d %.9g ", (int)board.mode, (int)board.cause, u[0]);
        while (intersample_transmit(&board, &byte)) printf("%02x", byte);
        putchar('\n');
        fflush(stdout);
    }
    return 0;
}
