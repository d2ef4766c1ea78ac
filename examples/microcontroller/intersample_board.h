/* The board's end of Intersample's serial bridge: C99, with no allocation and no I/O of its own.
 *
 * In your main loop, and never from an interrupt: give each received byte to intersample_receive,
 * call intersample_step, apply its input, and send what intersample_transmit gives out.
 * docs/microcontroller.md explains the rest. This is no certified safety system.
 */
#ifndef INTERSAMPLE_BOARD_H
#define INTERSAMPLE_BOARD_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define INTERSAMPLE_VERSION 1
#define INTERSAMPLE_MAX_STATES 16
#define INTERSAMPLE_MAX_INPUTS 8

typedef enum { INTERSAMPLE_STOPPING, INTERSAMPLE_STOPPED, INTERSAMPLE_RUNNING } intersample_mode;

typedef enum {
    INTERSAMPLE_BY_RESET,
    INTERSAMPLE_BY_BRIDGE,
    INTERSAMPLE_BY_WATCHDOG,
    INTERSAMPLE_BY_SENSOR,
    INTERSAMPLE_BY_SWITCH
} intersample_cause;

typedef struct {
    uint8_t states;
    uint8_t inputs;
    const float *low; /* finite limits of each input, for commands and for braking alike */
    const float *high;
    uint16_t watchdog_ms; /* how long a command lasts, from the state that it answers */

    /* The robot's own stop, called at every step outside a run. It writes the input that brings
     * the robot to rest and keeps it there, and returns whether the robot is at rest. `u` starts
     * as zeros. `x` may hold NaN, if that is what you measured. */
    bool (*brake)(const float *x, float *u);
} intersample_config;

/* Read `mode` and `cause` if you like. The rest is private. */
typedef struct {
    intersample_mode mode;
    intersample_cause cause; /* of the latest stop */

    intersample_config config;
    uint32_t session; /* 0 until a bridge says hello */
    uint32_t seen_ms; /* when the state was measured that the command in force answers */
    uint16_t run, command_seq, request_seq;
    bool owes_welcome, owes_state;
    float command[INTERSAMPLE_MAX_INPUTS];
    uint8_t received, queued, sent;
    uint8_t inbox[18 + 4 * INTERSAMPLE_MAX_INPUTS];
    uint8_t outbox[22 + 4 * (INTERSAMPLE_MAX_STATES + INTERSAMPLE_MAX_INPUTS)];
} intersample_board;

/* Start by stopping. If this returns false the configuration is wrong: call nothing else. */
bool intersample_begin(intersample_board *board, const intersample_config *config);

/* Take one byte from the line. `now_ms` is a steady clock, which may wrap around. */
void intersample_receive(intersample_board *board, uint8_t byte, uint32_t now_ms);

/* Take the measured state `x`, and write the input to apply now, finite and within the limits,
 * to `u`. The watchdog runs in here, so call it at least as often as the bridge ticks. */
void intersample_step(intersample_board *board, uint32_t now_ms, const float *x, float *u);

/* Give out the next byte to send, or return false if there is none. */
bool intersample_transmit(intersample_board *board, uint8_t *byte);

/* End the run, for a limit switch or a button. Call it before each step while the cause lasts. */
void intersample_stop(intersample_board *board);

#ifdef __cplusplus
}
#endif

#endif
