"""Campaigns for the tests of trials and of the proved tube. Each scenario is planned once."""

from functools import cache

from intersample.experiments.trials.trial import Runner
from intersample.launch import load_scenario
from intersample.launch.experiments.trials.session import campaign_of

LINEAR = "sim={}"  # the plant's own equations, and nothing else


@cache
def planned(name, *overrides):
    return load_scenario(name, overrides).make_plan()


def runner(name, *overrides, planned_with=(), seed=0):
    """Return the trials of a scenario. Only `planned_with` bears on its plan."""
    scenario = load_scenario(name, [*planned_with, *overrides])
    return Runner(campaign_of(scenario, planned(name, *planned_with), seed))


def trials(runner, count):
    chunks = range(runner.chunk_of(count) + 1)
    return [trial.line for chunk in chunks for trial in runner.chunk(chunk, count)]
