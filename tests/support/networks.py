"""Networks with each of PyPSA's larger features."""

import pandas as pd
import pypsa

from support.models import small_network


def multi_period():
    n = small_network(8)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings.loc[:, :] = 10.0
    n.global_constraints["constant"] *= 20
    n.generators.loc["solar", ["build_year", "lifetime"]] = 2040, 20.0
    return n


def stochastic():
    n = small_network(8)
    n.set_scenarios({"calm": 0.3, "dear": 0.7})
    n.generators.loc[("dear", "well"), "marginal_cost"] = 60.0
    return n


def committable():
    n = small_network(8)
    n.generators.loc["peaker", ["committable", "p_min_pu", "start_up_cost"]] = True, 0.1, 50.0
    return n


def modular():
    n = small_network(8)
    n.generators.loc[["wind", "solar"], "p_nom_mod"] = 35.0
    return n


def port(demand=(30, 30, 55, 30), cable=40.0, name="port"):
    n = pypsa.Network(snapshots=pd.date_range("2030-03-03 19:00", periods=len(demand), freq="h"))
    n.add("Bus", ["grid", name])
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Generator", "plant", bus="grid", carrier="gas", p_nom=1e7, marginal_cost=1.0)
    n.add("Link", "cable", bus0="grid", bus1=name, p_nom=cable)
    n.add("Load", "cranes", bus=name, p_set=list(demand))
    return n
