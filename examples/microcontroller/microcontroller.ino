// A cart on a rail: a potentiometer gives its position, and an H-bridge drives it.
// The pins, the scales and the signs are examples. Measure your own before you power the motor.
// This sketch has not run on a physical board.

#include "intersample_board.h"

const uint8_t POSITION_PIN = A0, DIRECTION_PIN = 8, POWER_PIN = 9;
const uint8_t STOP_PIN = 2;  // a normally closed switch to ground, so that a cut wire stops too

const float METRES_A_COUNT = 2.0f / 1023;
const float FULL_POWER = 4.0f;   // m/s^2 at a duty of 100%
const float SPEED_LAG = 0.02f;   // seconds over which the speed is smoothed
const float BRAKE_GAIN = 10.0f;  // m/s^2 for each m/s
const float REST_SPEED = 0.1f;   // m/s; keep it above the noise in the speed
const uint32_t STEP_US = 1000;
const int BYTES_A_LOOP = 64;  // so that a flood cannot keep the loop from the watchdog

const float LOWEST[] = {-2.0f}, HIGHEST[] = {2.0f};  // m/s^2

intersample_board board;
bool configured;
uint32_t stepped_us;
float state[2];  // x in m, v in m/s
float rough_speed;

bool brake(const float *x, float *u) {
    u[0] = -BRAKE_GAIN * x[1];
    return fabs(x[1]) < REST_SPEED;
}

float position() { return (analogRead(POSITION_PIN) - 512) * METRES_A_COUNT; }

void measure(float elapsed) {
    const float x = position(), stage = SPEED_LAG / 2;
    // Two stages pass a third of the ADC's noise that one would, for the same lag.
    rough_speed = (stage * rough_speed + x - state[0]) / (stage + elapsed);
    state[1] = (stage * state[1] + elapsed * rough_speed) / (stage + elapsed);
    state[0] = x;
}

void drive(float acceleration) {
    digitalWrite(DIRECTION_PIN, acceleration >= 0 ? HIGH : LOW);
    analogWrite(POWER_PIN, (int)(255 * fabs(acceleration) / FULL_POWER + 0.5f));
}

void setup() {
    pinMode(POWER_PIN, OUTPUT);
    pinMode(DIRECTION_PIN, OUTPUT);
    pinMode(STOP_PIN, INPUT_PULLUP);
    drive(0);
    Serial.begin(115200);

    intersample_config config;
    config.states = 2;
    config.inputs = 1;
    config.low = LOWEST;
    config.high = HIGHEST;
    config.watchdog_ms = 50;
    config.brake = brake;
    configured = intersample_begin(&board, &config);
    for (int i = 0; i < 16; i++) state[0] += position() / 16;  // an error here reads as speed
    stepped_us = micros();
}

void loop() {
    if (!configured) return;

    for (int i = 0; i < BYTES_A_LOOP && Serial.available() > 0; i++) {
        intersample_receive(&board, (uint8_t)Serial.read(), millis());
    }

    const uint32_t elapsed_us = micros() - stepped_us;
    if (elapsed_us >= STEP_US) {
        stepped_us += elapsed_us;
        measure(1e-6f * (float)elapsed_us);
        if (digitalRead(STOP_PIN) == HIGH) intersample_stop(&board);
        float input[1];
        intersample_step(&board, millis(), state, input);
        drive(input[0]);
    }

    // Serial.write waits when its buffer is full, and the watchdog would wait with it.
    uint8_t next;
    while (Serial.availableForWrite() > 0 && intersample_transmit(&board, &next)) {
        Serial.write(next);
    }
}
