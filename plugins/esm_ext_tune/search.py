"""Proposing configurations, with SMAC's random forest or at random."""

from __future__ import annotations

import logging
import math
import tempfile
import warnings
from pathlib import Path

import numpy as np

from esm_ext_tune.trials import Configuration, Space

# The first is the default: it is the simplest, and no other does clearly better in the benchmark.
SEARCHES = ("random", "smac", "regression")
# Defaults are good for a reason: a random configuration keeps each with this probability.
DEFAULT_WEIGHT = 0.6
RANDOM_START = 6


def _weights(count: int) -> list[float]:
    return [DEFAULT_WEIGHT, *[(1 - DEFAULT_WEIGHT) / (count - 1)] * (count - 1)]


class RandomProposer:
    """Ask for a configuration, and tell how many times the default's time it took."""

    def __init__(self, space: Space, seed: int) -> None:
        self.space, self._rng = space, np.random.default_rng(seed)

    def ask(self) -> Configuration | None:
        """None once there is nothing new."""
        counts = {name: len(values) for name, values in self.space.items()}
        drawn = {name: self._rng.choice(n, p=_weights(n)) for name, n in counts.items() if n > 1}
        return {name: self.space[name][at] for name, at in drawn.items() if at}

    def tell(self, configuration: Configuration, ratio: float) -> None:
        """Chance learns nothing."""

    def close(self) -> None:
        """It holds no files."""


class SmacProposer(RandomProposer):
    def __init__(self, space: Space, seed: int) -> None:
        import ConfigSpace
        import smac
        from smac.acquisition.maximizer import LocalAndSortedRandomSearch

        super().__init__(space, seed)
        logging.getLogger("smac").setLevel(logging.ERROR)
        self._space, self._told = ConfigSpace.ConfigurationSpace(seed=seed), 0
        for name, values in space.items():
            choices, weights = list(map(str, range(len(values)))), _weights(len(values))
            self._space.add(ConfigSpace.Categorical(name, choices, default="0", weights=weights))
        self._scratch = tempfile.TemporaryDirectory(prefix="esm-ext-smac-")
        scenario = smac.Scenario(
            self._space,
            output_directory=Path(self._scratch.name),
            deterministic=True,
            n_trials=10**6,
            seed=seed,
        )
        facade = smac.HyperparameterOptimizationFacade
        self._smac = facade(
            scenario,
            model=facade.get_model(scenario, n_trees=5),
            initial_design=facade.get_initial_design(scenario, n_configs=0),
            intensifier=facade.get_intensifier(scenario, max_config_calls=1),
            # The defaults would think for longer than a trial takes, on a core that trials need.
            acquisition_maximizer=LocalAndSortedRandomSearch(
                self._space, challengers=200, local_search_iterations=3, seed=seed
            ),
            config_selector=facade.get_config_selector(scenario, retrain_after=8),
            logging_level=False,
            overwrite=True,
        )

    def close(self) -> None:
        self._scratch.cleanup()

    def ask(self) -> Configuration | None:
        from smac.main.exceptions import ConfigurationSpaceExhaustedException

        if self._told < RANDOM_START:
            return super().ask()
        try:
            with warnings.catch_warnings(action="ignore"):
                point = self._smac.ask().config
        except (StopIteration, ConfigurationSpaceExhaustedException):
            return None
        return {name: self.space[name][int(at)] for name, at in point.items() if at != "0"}

    def tell(self, configuration: Configuration, ratio: float) -> None:
        import ConfigSpace
        from smac.runhistory import TrialInfo, TrialValue

        positions = {
            name: str(list(values).index(configuration.get(name, values[0])))
            for name, values in self.space.items()
        }
        point = ConfigSpace.Configuration(self._space, positions)
        self._smac.tell(TrialInfo(point, seed=0), TrialValue(math.log(ratio)), save=False)
        self._told += 1
