// The example sketch on a frictionless cart, with the test's own clock.
//
//   scripted_sketch [COUNTS_OF_NOISE SEED]
//   in:  NOW_MS 0 SWITCH HEX      out: MODE CAUSE ACCELERATION HEX
//
// Each line of input delivers its bytes, and then runs the sketch until NOW_MS.
#include <stdio.h>

#include <random>

#include "Arduino.h"
#include "microcontroller.ino"

int main(int argc, char **argv) {
    const double counts = argc == 3 ? atof(argv[1]) : 0;
    std::mt19937 random(argc == 3 ? (unsigned)atoi(argv[2]) : 0);
    std::normal_distribution<double> noise;
    const uint32_t BYTE_US = 100;  // about 115200 baud
    double x = 0, v = 0, a = 0;
    unsigned long now;
    mock::pins[POSITION_PIN] = 512;
    setup();
    while (scanf("%lu %*f %d", &now, &mock::pins[STOP_PIN]) == 2) {
        uint8_t next;
        while (getchar() == ' ' && scanf("%2hhx", &next) == 1) mock::received.push_back(next);
        std::deque<uint8_t> sent;
        for (; millis() < now; mock::time_us += BYTE_US) {
            mock::pins[POSITION_PIN] = 512 + (int)lround(x / METRES_A_COUNT + counts * noise(random));
            loop();
            a = (mock::pins[DIRECTION_PIN] ? 1 : -1) * FULL_POWER * mock::pins[POWER_PIN] / 255;
            v += 1e-6 * BYTE_US * a;
            x += 1e-6 * BYTE_US * v;
            if (mock::to_send.empty()) continue;
            sent.push_back(mock::to_send.front());
            mock::to_send.pop_front();
        }
        printf("%d %d %g ", (int)board.mode, (int)board.cause, a);
        for (const uint8_t each : sent) printf("%02x", each);
        putchar('\n');
        fflush(stdout);
    }
}
