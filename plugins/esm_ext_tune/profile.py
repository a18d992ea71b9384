"""The tuning profile: what to apply for each partition, and the evidence for it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from esm_ext.api import (
    Problem,
    SettingsError,
    did_you_mean,
    explain,
    html_table,
    migrated_settings,
    new_figure,
    plain_label,
    read_yaml,
    save_figure,
    text_table,
    write_text,
)
from esm_ext_tune.instances import features, season

FORMAT_VERSION = 2


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Change(_Strict):
    """One step of the ablation path, and the mean time on the training instances after it."""

    change: str
    seconds: float


class Partition(_Strict):
    """The times are means over the instances that were held out of training."""

    solver_options: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    verdict: str = ""
    default_seconds: float | None = None
    tuned_seconds: float | None = None
    trained_on: list[str] = []
    validated_on: list[str] = []
    ablation: list[Change] = []
    centre: list[float] = []

    @property
    def saving(self) -> float:
        """Seconds saved on each solve."""
        tuned = self.solver_options or self.settings
        return (self.default_seconds or 0.0) - (self.tuned_seconds or 0.0) if tuned else 0.0


class Profile(_Strict):
    format_version: int = FORMAT_VERSION
    solver: str
    solver_version: str
    is_mip: bool
    tuning_seconds: float = 0.0
    trials: int = 0
    pays_off_after_solves: int | None = None
    partitions: dict[str, Partition] = Field(min_length=1)
    feature_spread: list[float] = []

    @classmethod
    def load(cls, path: str | Path) -> Profile:
        document = read_yaml(Path(path))
        version = document.get("format_version") if isinstance(document, Mapping) else None
        if not isinstance(version, int):
            raise SettingsError(f"{path} is not a tuning profile. Make one with 'esm-ext tune'.")
        if version > FORMAT_VERSION:
            raise SettingsError(f"{path} is a profile of format {version}. Upgrade esm-ext.")
        try:
            profile = cls.model_validate(document)
        except ValidationError as error:
            raise SettingsError(f"{path}: {explain(error, cls)}") from None
        for partition in profile.partitions.values() if version == 1 else ():
            partition.settings = migrated_settings(partition.settings)
        return profile.model_copy(update={"format_version": FORMAT_VERSION})

    def save(self, path: str | Path) -> None:
        write_text(
            path, yaml.safe_dump(self.model_dump(mode="json"), sort_keys=False, allow_unicode=True)
        )

    def pick(self, problem: Problem, asked_for: str | None = None) -> str:
        """The partition asked for, else the model's season, else the nearest by features."""
        if asked_for is not None:
            if asked_for not in self.partitions:
                advice = did_you_mean(asked_for, self.partitions)
                raise SettingsError(f"The profile has no partition {asked_for!r}. {advice}")
            return asked_for
        if (name := season(problem)) in self.partitions:
            return str(name)
        if len(self.partitions) == 1 or not self.feature_spread:
            return next(iter(self.partitions))
        own = features(problem)
        distances = {
            name: float(np.linalg.norm((own - part.centre) / self.feature_spread))
            if part.centre
            else np.inf
            for name, part in self.partitions.items()
        }
        return min(distances, key=distances.__getitem__)

    def _tables(self) -> list[tuple[str, list[dict[str, Any]]]]:
        overview = [
            {
                "partition": name,
                "default s": p.default_seconds,
                "tuned s": p.tuned_seconds,
                "verdict": p.verdict,
            }
            for name, p in self.partitions.items()
        ]
        paths = [
            {"partition": name, **step.model_dump()}
            for name, part in self.partitions.items()
            for step in part.ablation
        ]
        payoff = self.pays_off_after_solves
        summary = {
            "trials": self.trials,
            "seconds": self.tuning_seconds,
            "pays off after": f"{payoff:,} solves" if payoff else "never",
        }
        return [("Unseen instances", overview), ("Ablation", paths), ("Tuning", [summary])]

    def __str__(self) -> str:
        return "\n\n".join(
            f"{title}\n{text_table(rows, len(rows))}" for title, rows in self._tables()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<b>{title}</b>{html_table(rows, len(rows))}" for title, rows in self._tables() if rows
        )

    def plot(self, path: str | Path | None = None) -> Any:
        """Draw each partition's ablation path, save it if given a path, and return the figure."""
        heights = [1.2 + 0.3 * len(part.ablation) for part in self.partitions.values()]
        figure = new_figure(8, sum(heights) + 0.3)
        panels = figure.subplots(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
        for axes, (name, part) in zip(panels, self.partitions.items(), strict=True):
            rows = np.arange(len(part.ablation))
            colours = ["0.6" if row == 0 else "#0072B2" for row in rows]
            axes.barh(rows, [step.seconds for step in part.ablation], color=colours)
            axes.set_yticks(rows, [plain_label(step.change) for step in part.ablation])
            axes.invert_yaxis()
            axes.set_title(plain_label(f"{name}: {part.verdict}"), fontsize=10)
        panels[-1].set_xlabel(
            "mean seconds on the training instances; each change adds to those above"
        )
        if path is not None:
            save_figure(figure, path)
        return figure
