// Just as much of Arduino as the sketch uses, on variables that scripted_sketch.cpp drives.
#pragma once

#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#include <deque>

enum { LOW = 0, HIGH = 1 };
enum { OUTPUT = 1, INPUT_PULLUP = 2 };
const uint8_t A0 = 14;

namespace mock {
const size_t SEND_BUFFER = 16;  // bytes; less than a frame, so that frames leave in pieces
static uint32_t time_us;
static int pins[20];
static std::deque<uint8_t> received, to_send;
}  // namespace mock

inline uint32_t micros() { return mock::time_us; }
inline uint32_t millis() { return mock::time_us / 1000; }
inline void pinMode(uint8_t, int) {}
inline int digitalRead(uint8_t pin) { return mock::pins[pin]; }
inline int analogRead(uint8_t pin) { return mock::pins[pin]; }
inline void digitalWrite(uint8_t pin, int level) { mock::pins[pin] = level; }
inline void analogWrite(uint8_t pin, int duty) { mock::pins[pin] = duty; }

static struct {
    void begin(long) {}
    int available() { return (int)mock::received.size(); }
    int availableForWrite() { return (int)(mock::SEND_BUFFER - mock::to_send.size()); }
    int read() {
        const uint8_t next = mock::received.front();
        mock::received.pop_front();
        return next;
    }
    void write(uint8_t next) {
        if (availableForWrite() == 0) abort();  // a real one would block
        mock::to_send.push_back(next);
    }
} Serial;
