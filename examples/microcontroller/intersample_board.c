#include "intersample_board.h"

#include <string.h>

enum { CHECKSUM_BYTES = 4, HELLO_BYTES = 5, REQUEST_BYTES = 7, COMMAND_BYTES = 13 };

/* Floats cross the line as IEEE 754 singles. */
typedef char float_has_32_bits[sizeof(float) == sizeof(uint32_t) ? 1 : -1];

static uint32_t bits_of(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* By the bits, because -ffast-math lets a compiler take isfinite to be always true. */
static bool all_finite(const float *values, uint8_t count) {
    const uint32_t exponent = UINT32_C(0x7f800000);
    for (uint8_t i = 0; i < count; i++) {
        if ((bits_of(values[i]) & exponent) == exponent) return false;
    }
    return true;
}

static uint32_t get(const uint8_t *at, uint8_t bytes) {
    uint32_t value = 0;
    while (bytes--) value = value << 8 | at[bytes];
    return value;
}

static uint8_t *put(uint8_t *at, uint32_t value, uint8_t bytes) {
    for (; bytes; bytes--, value >>= 8) *at++ = (uint8_t)value;
    return at;
}

static uint8_t *put_floats(uint8_t *at, const float *values, uint8_t count) {
    for (uint8_t i = 0; i < count; i++) at = put(at, bits_of(values[i]), 4);
    return at;
}

static uint32_t checksum(const uint8_t *bytes, uint8_t count) {
    uint32_t crc = UINT32_MAX;
    while (count--) {
        crc ^= *bytes++;
        for (uint8_t bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? UINT32_C(0xedb88320) : 0);
    }
    return ~crc;
}

/* Whether one counter is ahead of another, though both wrap around. */
static bool is_after(uint16_t later, uint16_t earlier) {
    return later != earlier && (uint16_t)(later - earlier) < 0x8000u;
}

static void end_run(intersample_board *board, intersample_cause cause) {
    if (board->mode == INTERSAMPLE_RUNNING) board->cause = cause;
    board->mode = INTERSAMPLE_STOPPING;
}

/* A time from the future looks very old, so it has expired too. */
static bool has_expired(const intersample_board *board, uint32_t seen_ms, uint32_t now_ms) {
    return (uint32_t)(now_ms - seen_ms) > board->config.watchdog_ms;
}

static void watch(intersample_board *board, uint32_t now_ms) {
    if (board->mode == INTERSAMPLE_RUNNING && has_expired(board, board->seen_ms, now_ms)) {
        end_run(board, INTERSAMPLE_BY_WATCHDOG);
    }
}

static void take_hello(intersample_board *board, uint32_t session) {
    if (session != board->session) {
        end_run(board, INTERSAMPLE_BY_BRIDGE);
        board->session = session;
        board->run = 0;
        board->owes_state = false;
    }
    board->owes_welcome = true;
}

static void take_command(intersample_board *board, const uint8_t *payload, uint32_t now_ms) {
    const uint32_t session = get(payload + 1, 4), seen_ms = get(payload + 9, 4);
    const uint16_t seq = (uint16_t)get(payload + 5, 2), run = (uint16_t)get(payload + 7, 2);
    float u[INTERSAMPLE_MAX_INPUTS];
    for (uint8_t i = 0; i < board->config.inputs; i++) {
        const uint32_t bits = get(payload + COMMAND_BYTES + 4 * i, 4);
        memcpy(&u[i], &bits, sizeof bits);
    }

    watch(board, now_ms); /* first, or a fresh command would hide a stall of the board itself */
    const bool continues =
        board->mode == INTERSAMPLE_RUNNING && run == board->run && is_after(seq, board->command_seq);
    const bool opens = board->mode == INTERSAMPLE_STOPPED && is_after(run, board->run);
    if (session == 0 || session != board->session || !(continues || opens)) return;
    if (has_expired(board, seen_ms, now_ms) || !all_finite(u, board->config.inputs)) return;

    memcpy(board->command, u, board->config.inputs * sizeof *u);
    board->mode = INTERSAMPLE_RUNNING;
    board->run = run;
    board->command_seq = seq;
    board->seen_ms = seen_ms;
}

static void take(intersample_board *board, const uint8_t *payload, uint8_t size, uint32_t now_ms) {
    if (payload[0] == 'H' && size == HELLO_BYTES) {
        take_hello(board, get(payload + 1, 4));
        return;
    }
    if (payload[0] == 'C' && size == COMMAND_BYTES + 4 * board->config.inputs) {
        take_command(board, payload, now_ms);
    } else if (payload[0] == 'X' && size == REQUEST_BYTES) {
        end_run(board, INTERSAMPLE_BY_BRIDGE);
    } else if (payload[0] != 'P' || size != REQUEST_BYTES) {
        return;
    }
    board->request_seq = (uint16_t)get(payload + 5, 2);
    board->owes_state = true;
}

/* Undo COBS in place: the first byte and each former zero hold the distance to the next zero. */
static bool unstuff(uint8_t *bytes, uint8_t count) {
    uint16_t at = 0;
    while (at < count) {
        const uint8_t distance = bytes[at];
        bytes[at] = 0;
        at = (uint16_t)(at + distance);
    }
    return at == count;
}

/* Make a frame of the payload that runs from outbox[2] up to `end`. */
static void queue(intersample_board *board, uint8_t *end) {
    uint8_t *const payload = board->outbox + 2;
    end = put(end, checksum(payload, (uint8_t)(end - payload)), CHECKSUM_BYTES);
    board->outbox[0] = board->outbox[1] = *end = 0;
    board->queued = (uint8_t)(end + 1 - board->outbox);
    board->sent = 0;
    for (uint8_t *at = end - 1, *zero = end; at > board->outbox; at--) {
        if (*at == 0) {
            *at = (uint8_t)(zero - at);
            zero = at;
        }
    }
}

static void queue_welcome(intersample_board *board) {
    const intersample_config *config = &board->config;
    uint8_t *at = put(board->outbox + 2, 'W', 1);
    at = put(at, board->session, 4);
    at = put(at, INTERSAMPLE_VERSION, 1);
    at = put(at, config->states, 1);
    at = put(at, config->inputs, 1);
    at = put(at, config->watchdog_ms, 2);
    for (uint8_t i = 0; i < config->inputs; i++) {
        at = put(at, bits_of(config->low[i]), 4);
        at = put(at, bits_of(config->high[i]), 4);
    }
    queue(board, at);
    board->owes_welcome = false;
}

static void queue_state(intersample_board *board, uint32_t now_ms, const float *x, const float *u) {
    uint8_t *at = put(board->outbox + 2, 'S', 1);
    at = put(at, board->session, 4);
    at = put(at, board->request_seq, 2);
    at = put(at, board->run, 2);
    at = put(at, now_ms, 4);
    at = put(at, board->mode, 1);
    at = put(at, board->cause, 1);
    at = put_floats(at, x, board->config.states);
    queue(board, put_floats(at, u, board->config.inputs));
    board->owes_state = false;
}

bool intersample_begin(intersample_board *board, const intersample_config *config) {
    memset(board, 0, sizeof *board);
    board->mode = INTERSAMPLE_STOPPING;
    board->cause = INTERSAMPLE_BY_RESET;
    if (config->states < 1 || config->states > INTERSAMPLE_MAX_STATES) return false;
    if (config->inputs < 1 || config->inputs > INTERSAMPLE_MAX_INPUTS) return false;
    if (!config->low || !config->high || !config->brake || !config->watchdog_ms) return false;
    for (uint8_t i = 0; i < config->inputs; i++) {
        if (!all_finite(&config->low[i], 1) || !all_finite(&config->high[i], 1)) return false;
        if (config->low[i] > config->high[i]) return false;
    }
    board->config = *config;
    return true;
}

void intersample_receive(intersample_board *board, uint8_t byte, uint32_t now_ms) {
    const uint8_t count = board->received;
    if (byte != 0) {
        if (count < sizeof board->inbox) board->inbox[count] = byte;
        if (count <= sizeof board->inbox) board->received++; /* one beyond means too long */
        return;
    }
    board->received = 0;
    if (count < 2 + CHECKSUM_BYTES || count > sizeof board->inbox) return;
    if (!unstuff(board->inbox, count)) return;
    const uint8_t *payload = board->inbox + 1;
    const uint8_t size = (uint8_t)(count - 1 - CHECKSUM_BYTES);
    if (get(payload + size, CHECKSUM_BYTES) == checksum(payload, size)) {
        take(board, payload, size, now_ms);
    }
}

void intersample_step(intersample_board *board, uint32_t now_ms, const float *x, float *u) {
    const intersample_config *config = &board->config;
    const bool measured = all_finite(x, config->states);
    watch(board, now_ms);
    if (!measured) end_run(board, INTERSAMPLE_BY_SENSOR);

    const bool running = board->mode == INTERSAMPLE_RUNNING;
    for (uint8_t i = 0; i < config->inputs; i++) u[i] = running ? board->command[i] : 0.0f;
    if (!running) {
        board->mode = config->brake(x, u) && measured ? INTERSAMPLE_STOPPED : INTERSAMPLE_STOPPING;
    }
    for (uint8_t i = 0; i < config->inputs; i++) {
        if (!all_finite(&u[i], 1)) u[i] = 0.0f;
        if (u[i] < config->low[i]) u[i] = config->low[i];
        if (u[i] > config->high[i]) u[i] = config->high[i];
    }

    if (board->sent < board->queued) return;
    if (board->owes_welcome) {
        queue_welcome(board);
    } else if (board->owes_state) {
        queue_state(board, now_ms, x, u);
    }
}

bool intersample_transmit(intersample_board *board, uint8_t *byte) {
    if (board->sent == board->queued) return false;
    *byte = board->outbox[board->sent++];
    return true;
}

void intersample_stop(intersample_board *board) { end_run(board, INTERSAMPLE_BY_SWITCH); }
