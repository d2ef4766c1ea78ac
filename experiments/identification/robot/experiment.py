"""The order of an experiment, and what is done when the robot is not as the guess says.

stage   feedback                  afterwards
------  ------------------------  ----------------------------------------------------------
rest    none                      a robot that drifts is `held` from here on
pulses  none                      the robot's own stop, and a check of the input's sign
moves   from the fit so far       the robot's own stop, a new fit, and then a larger move
held    from the guess, unbroken  for an unstable plant, which could not be let go in between
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from intersample.core.arrays import Matrix, Vector
from intersample.core.errors import InputError, RunError
from intersample.core.system.plant import Plant
from intersample.experiments.identification.fit.model import Structure, growth_of
from intersample.experiments.identification.fit.samples import resample, step_of
from intersample.experiments.identification.fit.search import fit
from intersample.experiments.identification.robot import pulses
from intersample.experiments.identification.robot.moves import Mover
from intersample.experiments.identification.robot.pulses import Pulse, backward_input
from intersample.experiments.identification.robot.room import Room
from intersample.experiments.identification.robot.session import Session, Take

MOVES = ((0.15, 14), (0.35, 20), (0.6, 40))  # the share of the room, and the length in beats

_DRIFT = 0.1  # of a sensor's space, within the rest
_LEAST_REST = 50  # samples
# Shares of half a sensor's range. An encoder at rest does not show how coarse it is.
_LEAST_NOISE, _UNSEEN_NOISE = 1e-3, 5e-3
_MOST_STRAYS = 3
_LEAST_SPACE = 0.02  # of half a sensor's range


class Experiment:
    """One visit to a robot. `noise` is what is known of each sensor's error beforehand."""

    def __init__(
        self,
        session: Session,
        structure: Structure,
        room: Room,
        noise: Vector,
        delay: float,
        status: Callable[[str], None],
    ) -> None:
        self._session, self._structure, self._room, self._status = session, structure, room, status
        self._guess, self._period, self._delay = structure.guess, session.welcome.period, delay
        half = np.nan_to_num(room.half[room.sensors], posinf=0.0)
        self._noise = np.maximum(noise, _LEAST_NOISE * half)
        self._unseen_noise = np.where(noise > 0, 0.0, _UNSEEN_NOISE * half)
        self.notes: list[str] = []
        self._steady = self._here(self._guess)[room.inputs]
        # With its input at one end, a heater or a pump rests at an end of its range as well.
        off_middle = np.abs((self._steady - room.low[room.inputs]) / room.half[room.inputs] - 1)
        self._one_sided = bool((off_middle > 0.9).any())

    def conduct(self) -> None:
        """Make the log. However this ends, the robot is left to its own stop."""
        reason = "the experiment failed"
        try:
            self._space()
            if growth_of(self._guess):
                self._held("is unstable")
            elif drift := self._rest():
                self._held(f"does not stay still by itself ({drift})")
            else:
                for index in range(len(self._guess.inputs)):
                    self._pulses(index)
                self._moves()
            reason = "the experiment is over"
        except RunError as error:
            reason = str(error)
            raise
        finally:
            self._session.release(reason.rstrip("."))

    def _here(self, plant: Plant) -> Vector:
        return self._room.rest(plant, self._room.sensors, self._session.position())

    def _space(self) -> Vector:
        """Return how far each sensor may be taken from where it is, whichever way it goes."""
        room, here = self._room, self._session.position()
        low, high, half = (each[room.sensors] for each in (room.low, room.high, room.half))
        reach = np.minimum(here - low, high - here)
        if self._one_sided:
            reach = np.where(reach > -_LEAST_SPACE * half, half, reach)
        for i in np.flatnonzero(np.isfinite(half) & (reach < _LEAST_SPACE * half)):
            raise RunError(
                f"{self._guess.measured[i]} is {here[i]:.4g}, with no room for a pulse that goes "
                f"the wrong way, within [{low[i]:.4g}, {high[i]:.4g}]. Move it towards the middle."
            )
        return np.asarray(np.minimum(half, 2 * reach))

    def _series(self, index: int, space: Vector) -> list[Pulse]:
        return Pulse.series(self._room, space, self._steady, index, self._period, self._delay)

    def _play(self, pulse: Pulse, reach: Vector) -> Take:
        session, steady = self._session, self._steady
        take = session.play(pulse.law(self._room, steady, session.position(), reach), pulse.count)
        session.release("a pause in the experiment")
        return take

    def _rest(self) -> str | None:
        """Give the input at which the guess rests, and say how the robot drifted if it did."""
        self._status("At rest")
        space = self._space()
        beat = max(self._series(0, space)[0].beat, _LEAST_REST // 5)
        take = self._play(Pulse(0, 0.0, beat), np.maximum(_DRIFT * space, 2 * self._noise))
        if len(take.y) > 2:
            self._noise = np.maximum(
                self._noise, np.abs(np.diff(take.y, 2, axis=0)).max(axis=0) / 3
            )
        return take.strayed

    def _pulses(self, index: int) -> None:
        name, space, checked = self._guess.inputs[index], self._space(), False
        self._status(f"Pulses on {name}")
        series, slowed = self._series(index, space), 0
        while series:
            pulse = series.pop(0)
            take = self._play(pulse, pulses.FENCE * np.minimum(space, self._space()))
            answer = pulse.answer(take, space, self._noise)
            if answer.any() and not checked:
                pulse.check(self._guess, answer, space, self._period)
                checked = True
            far = pulses.swing(take) > pulses.ENOUGH * space + 2 * self._noise
            if checked and (take.strayed or far.any() or not series):
                return
            if take.strayed or far.any():  # it answers, but too late for the first push to tell
                if slowed == _MOST_STRAYS:
                    raise RunError(
                        f"the robot moved during the pulses on {name}, but not plainly because of "
                        "them. Check that nothing else moves it, and that its sensors are sound."
                    )
                slowed += 1
                series = [replace(p, size=p.size / 3, beat=2 * p.beat) for p in (pulse, *series)]
        raise RunError(
            f"{name} moved none of {', '.join(self._guess.measured)} clearly, with pulses of up to "
            f"{abs(pulse.size):.3g}. Check the power, the brake and the sensor; or else [plant] B "
            "is far too large."
        )

    def _refit(self, best: Plant) -> tuple[Plant, Matrix]:
        """Return the fit to all so far and its friction, unless it is no use for feedback."""
        self._status("Fitting")
        log = self._session.log
        self._noise = np.maximum(self._noise, [step_of(values) / 2 for values in log.y.T])
        with suppress(InputError):
            model = fit(self._structure, resample(log, self._guess)).model
            self._delay = max(self._delay, float(model["delay"][0] + model["lag"][0]))
            main = np.abs(self._guess.B) == np.abs(self._guess.B).max(axis=0)
            if (model.plant().B * self._guess.B)[main].min() > 0:
                rubbing = model.rubbing * model["friction"]
                return model.plant(), np.linalg.pinv(model.plant().B) @ rubbing
        return best, 0 * best.B.T

    def _moves(self) -> None:
        plant, stage, strays = self._guess, 0, 0
        while stage < len(MOVES):
            plant, friction = self._refit(plant)
            size, beats = MOVES[stage]
            mover = Mover(
                plant, self._room, self._period, self._delay, self._noise, load=strays > 0
            )
            move = mover.move(
                self._here(plant), size * 0.7**strays, beats, stage + 10 * strays, friction
            )
            self._status(
                f"Move {stage + 1} of {len(MOVES)}, for {len(move.rests) * self._period:.3g} s"
            )
            take = self._session.play(mover.law(move), len(move.rests))
            self._session.release("a pause in the experiment")
            stage, strays = stage + (not take.strayed), strays + bool(take.strayed)
            if strays == _MOST_STRAYS:
                raise RunError(
                    f"the robot strayed from {strays} moves, though the model was fitted anew each "
                    f"time ({take.strayed}). It may be unstable, or [plant] may lack a state."
                )

    def _held(self, why: str) -> None:
        guess, session, sensors = self._guess, self._session, self._room.sensors
        self.notes.append(f"The plant {why}, so the first guess had to hold it throughout.")
        noise = np.maximum(self._noise, self._unseen_noise)
        mover = Mover(guess, self._room, self._period, self._delay, noise, load=True)
        start, moves, scale = self._here(guess), [], 1.0
        for seed, (size, beats) in enumerate(((0.0, 4), (0.04, 6), *MOVES)):
            moves.append(mover.move(start, size, beats, seed))
            start = moves[-1].rests[-1]
        self._status(
            f"Held by the first guess, for {sum(len(m.rests) for m in moves) * self._period:.3g} s"
        )
        takes: list[Take] = []
        for move in moves:
            takes.append(take := session.play(mover.law(move, scale), len(move.rests)))
            if take.strayed and move.size > MOVES[1][0]:
                self.notes.append(f"The last move was cut short: {take.strayed}.")
                return
            if take.strayed:
                if name := backward_input(guess, takes, self._period, self._noise):
                    seen = f"feedback drove the robot away ({take.strayed})"
                    raise RunError(pulses.swapped(name, seen))
                raise RunError(
                    f"the plant {why}, so it needs a first model that is good enough to hold it, "
                    f"and this one is not: {take.strayed}. Check the inputs' signs, and work A, "
                    "B and offset out from the rig's masses and lengths; or log it under a "
                    "controller of your own, and use --log."
                )
            if move.size >= MOVES[0][0]:  # the next is made smaller by as much as this one overshot
                path = guess.values(guess.measured, move.rests)
                half, last = self._room.half[sensors], min(len(take.y), len(path))
                seen = (np.abs(take.y[-last:] - path[-last:]) / half).max()
                scale *= min(1.0, 1.3 * (np.abs(move.swings[:, sensors]) / half).max() / seen)
