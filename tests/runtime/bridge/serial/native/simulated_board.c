/* The firmware in real time, on a double integrator, at the master end of a pseudo-terminal.
 *
 *   simulated_board DESCRIPTOR WATCHDOG_MS BOOT_MS NOISE COUNTS
 *
 * It resets when the port opens and on SIGUSR1, and is deaf for BOOT_MS after that. SIGUSR2 puts
 * its clock forward, as a stall would. NOISE is the share of bytes that are damaged, each way.
 * COUNTS is the deviation of the ADC's noise, which reaches x and v about as in the sketch.
 * It prints "EVENT CAUSE X V" when its mode changes, and once a run has the cart moving.
 */
#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "intersample_board.h"

static const char *const MODES[] = {"stopping", "stopped", "running"};
static const char *const CAUSES[] = {"reset", "bridge", "watchdog", "sensor", "switch"};
static const float LOW[] = {-2}, HIGH[] = {2};
static const char BANNER[] = "bootloader 1.0\r\n\0\x03ok";

static volatile sig_atomic_t resets, stalls;
static intersample_board board;
static double noise, counts, position, speed;

static void on_signal(int number) {
    if (number == SIGUSR1) resets = 1;
    if (number == SIGUSR2) stalls = 1;
}

static long real_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static bool brake(const float *x, float *u) {
    (void)x;
    u[0] = (float)(-30 * speed);
    return fabs(speed) < 1e-4;
}

static float sensed(double value, double count) {
    double normal = -6;
    for (int i = 0; i < 12; i++) normal += (double)rand() / RAND_MAX;
    return (float)(value + counts * count * normal);
}

static uint8_t over_the_line(uint8_t byte) {
    return rand() < noise * RAND_MAX ? (uint8_t)rand() : byte;
}

static void report(const char *event) {
    printf("%s %s %g %g\n", event, CAUSES[board.cause], position, speed);
    fflush(stdout);
}

static void step(uint32_t now_ms) {
    static int reported = -1;
    static bool moving;
    const float x[] = {sensed(position, 0.002), sensed(speed, 0.03)};
    float u[1];
    intersample_step(&board, now_ms, x, u);
    if ((int)board.mode != reported) report(MODES[reported = (int)board.mode]);
    if (board.mode != INTERSAMPLE_RUNNING) moving = false;
    if (board.mode == INTERSAMPLE_RUNNING && !moving && fabs(speed) > 0.05) {
        moving = true;
        report("moving");
    }
    speed += 1e-3 * u[0];
}

static void transmit(int line) {
    uint8_t bytes[sizeof board.outbox], byte;
    size_t count = 0;
    while (intersample_transmit(&board, &byte)) bytes[count++] = over_the_line(byte);
    if (count && write(line, bytes, count) < 0 && errno != EAGAIN && errno != EIO) exit(1);
}

int main(int argc, char **argv) {
    if (argc != 6) return 2;
    const int line = atoi(argv[1]), boot_ms = atoi(argv[3]);
    const intersample_config config = {2, 1, LOW, HIGH, (uint16_t)atoi(argv[2]), brake};
    const struct timespec pause = {0, 1000000};
    const pid_t parent = getppid();
    struct sigaction action = {0};
    action.sa_handler = on_signal;
    sigaction(SIGUSR1, &action, NULL);
    sigaction(SIGUSR2, &action, NULL);
    noise = atof(argv[4]);
    counts = atof(argv[5]);
    if (fcntl(line, F_SETFL, O_NONBLOCK) || !intersample_begin(&board, &config)) return 2;

    long simulated = real_ms(), awake_at = simulated;
    for (bool was_open = false; getppid() == parent; nanosleep(&pause, NULL)) {
        uint8_t bytes[256];
        const ssize_t count = read(line, bytes, sizeof bytes);
        const bool is_open = count >= 0 || errno != EIO;
        if (resets || (is_open && !was_open)) {
            resets = 0;
            awake_at = real_ms() + boot_ms;
            intersample_begin(&board, &config);
            if (write(line, BANNER, sizeof BANNER) < 0) return 1;
        }
        was_open = is_open;
        if (stalls) {
            stalls = 0;
            awake_at -= 2 * config.watchdog_ms;
        }
        for (ssize_t i = 0; i < count && simulated >= awake_at; i++) {
            intersample_receive(&board, over_the_line(bytes[i]), (uint32_t)(simulated - awake_at));
        }
        for (const long now = real_ms(); simulated < now; simulated++) {
            if (simulated >= awake_at) step((uint32_t)(simulated - awake_at));
            position += 1e-3 * speed;
        }
        transmit(line);
    }
    return 0;
}
