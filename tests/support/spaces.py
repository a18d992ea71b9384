"""Models whose near-optimal space is known."""

import linopy
import numpy as np
import pandas as pd


def techs(size):
    return pd.Index([f"t{i}" for i in range(size)], name="tech")


def simplex_model(size=3, sense="min", constant=100.0):
    """Its near-optimal space is a corner simplex with edges of slack * |constant|."""
    m = linopy.Model()
    x = m.add_variables(0, coords=[techs(size)], name="x")
    cost = x.sum() + m.add_variables(constant, constant, name="constant")
    m.add_objective(cost if sense == "min" else -cost, sense=sense)
    return m


def ball_model():
    """A hundred planes around a ball in three dimensions, which the budget cuts through."""
    m, plane = linopy.Model(), pd.RangeIndex(100, name="plane")
    height, angle = 1 - (2 * plane.to_numpy() + 1) / 100, 2.4 * plane.to_numpy()
    normals = np.c_[np.sqrt(1 - height**2)[:, None] * np.c_[np.cos(angle), np.sin(angle)], height]
    normals = pd.DataFrame(normals.round(2), plane, techs(3))
    x = m.add_variables(0, coords=[techs(3)], name="x")
    m.add_constraints((x * normals).sum("tech") <= 1 + 16 * normals.sum(axis=1), name="ball")
    m.add_objective(x.sum())
    return m
