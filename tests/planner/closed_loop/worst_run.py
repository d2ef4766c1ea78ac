"""The worst case of a proved plan, found by running the executor's own law on SciPy's physics.

The loop is linear, so the worst error is that of the undisturbed run, plus the absolute effect of
each start error, sample of noise and short pulse of disturbance. It shares no code with the proof.
"""

import itertools

import numpy as np
from scipy.linalg import expm

from intersample.runtime.executor.control.envelope import Envelope
from intersample.runtime.executor.control.tracking import Tracker


def run(plan, robot, parts, kicks):
    """Return the states at each of `parts` moments a tick, and the command from each moment on.

    The robot is (gain errors, delay in parts of a tick, lag). `kicks` may hold ("start", state),
    ("noise", sample, sensor) and ("push", part, signal), each with its size.
    """
    plant, proof, (gain, delay, lag) = plan.plant, plan.certificate.robust, robot
    (n, m), period = plant.B.shape, 1 / proof.rate
    free = Envelope(np.full(m, -np.inf), np.full(m, np.inf), np.ones(n), np.ones(m))
    tracker = Tracker(plan, proof.gain, free, period, 1, "polynomial", proof.filter)
    ticks, strong = int(plan.duration * proof.rate + 1e-9), plant.B * (1 + np.asarray(gain))
    # The columns are x, the actuators, the command, the disturbance, and 1.
    rates = np.zeros((2 * n + 3 * m + 1,) * 2)
    drives = (strong, 0 * strong) if lag else (0 * strong, strong)
    pushed = plant.B * np.maximum(1 + np.asarray(gain), 1)
    rates[:n] = np.column_stack([plant.A, *drives, np.eye(n), pushed, plant.offset])
    if lag:
        rates[n : n + m, n : n + 2 * m] = np.hstack([-np.eye(m), np.eye(m)]) / lag
    step = expm(rates * period / parts)[: n + m]
    z = np.r_[plan.x_d[0] + [kicks.get(("start", i), 0) for i in range(n)], np.zeros(m)]
    means, sensors, feedback = tracker.means(0, ticks), plant.rows(plant.measured), {}

    def sample(k):
        y = sensors[:, :n] @ z[:n] + sensors[:, -1]
        y += [kicks.get(("noise", k, i), 0) for i in range(len(y))]
        feedback[k] = tracker.command(0, k * period, y.tolist())[0] - means[0]

    for k in range(-delay // parts, 0):
        sample(k)
    states, commands = [], []
    for moment in range(ticks * parts):
        if moment % parts == 0:
            sample(moment // parts)
        u = means[moment // parts] + feedback[(moment - delay) // parts]
        push = [kicks.get(("push", moment, i), 0) for i in range(n + m)]
        states.append(z[:n])
        commands.append(u)
        z = step @ np.concatenate([z, u, push, [1]])
    return np.array(states), np.array(commands)


def worst(plan, robot, parts, directions=None):
    """Return the times, the worst error along each direction, and the least and most command."""
    plant, proof = plan.plant, plan.certificate.robust
    bounds, n = proof.uncertainty, len(plant.states)
    directions = np.eye(n) if directions is None else np.asarray(directions)
    states, commands = run(plan, robot, parts, {})
    times = np.arange(len(states)) / parts / proof.rate

    def effect(kick, size):
        x, u = run(plan, robot, parts, {kick: size})
        return np.abs(np.hstack([(x - states) @ directions.T, u - commands]))

    def every_tick(once):
        return once.reshape(-1, parts, once.shape[1]).cumsum(axis=0).reshape(once.shape)

    total = np.zeros((len(states), len(directions) + len(plant.inputs)))
    for name, size in bounds.start.items():
        total += effect(("start", plant.states.index(name)), size)
    for name, size in bounds.noise.items():
        sensor = plant.measured.index(name)
        total += every_tick(effect(("noise", 1, sensor), size))
        for k in range(-robot[1] // parts, 1):
            total += effect(("noise", k, sensor), size)
    for (name, size), part in itertools.product(bounds.disturbance.items(), range(parts)):
        total += every_tick(effect(("push", part, plant.signals.index(name)), size))
    errors, spread = np.split(total, [len(directions)], axis=1)
    errors = errors + np.abs((states - plan.state(times)) @ directions.T)
    return times, errors, commands - spread, commands + spread


def robots(plan, parts, random=None, inside=0):
    """Return the corners of the bounds, and some robots inside them."""
    proof, m = plan.certificate.robust, len(plan.plant.inputs)
    bounds, latest = proof.uncertainty, int(proof.uncertainty.delay * proof.rate * parts + 1e-9)
    gains = itertools.product({-bounds.gain, bounds.gain}, repeat=m)
    return [*itertools.product(gains, {0, latest}, {0.0, bounds.lag})] + [
        (
            random.uniform(-bounds.gain, bounds.gain, m),
            int(random.integers(latest + 1)),
            random.uniform(0, bounds.lag),
        )
        for _ in range(inside)
    ]
