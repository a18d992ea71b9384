import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from esm_ext import _state
from esm_ext.barrier.jit.compiling import compile_kernels
from esm_ext.protocol.registry import registry
from esm_ext.warm_starts import keeping

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    # The examples are seeds, which shrinking cannot simplify.
    phases=[Phase.generate],
    max_examples=int(os.environ.get("ESM_EXT_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Or a fault of ours would pass unseen, as the solve goes on without the part that failed.
os.environ["ESM_EXT_DEBUG"] = "1"
# PyPSA would ask GitHub for its latest version whenever a process first reads a network.
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"

MODELS = Path(os.environ.get("ESM_EXT_MODELS", Path(__file__).parents[2] / "shared" / "models"))


def pytest_sessionstart():
    compile_kernels()


def pytest_collection_finish():
    # At its default pace, the collector takes an eighth of the frameworks' time.
    gc.freeze()
    gc.set_threshold(50_000)
    paths = [str(Path(__file__).with_name("support") / "startup"), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))


@pytest.fixture
def parsed_once(monkeypatch):
    """For tests that build on stock Calliope, but are not about its parser."""
    pytest.importorskip("calliope")
    from support.calliope_memo import remember_parses

    remember_parses(monkeypatch)


@pytest.fixture
def built_once(monkeypatch):
    """For tests that solve the same network many times, but are not about PyPSA's build."""
    from support.pypsa_memo import remember_builds

    remember_builds(monkeypatch)


@pytest.fixture
def models():
    if not MODELS.is_dir():
        pytest.skip("set ESM_EXT_MODELS to the folder of public models")
    return MODELS


@pytest.fixture(autouse=True)
def switched_off(monkeypatch):
    monkeypatch.delenv("ESM_EXT", raising=False)
    monkeypatch.setattr(_state, "switch", None)


@pytest.fixture(autouse=True)
def cold():
    keeping.forget()


@pytest.fixture
def register():
    """Register a plugin for one test."""
    names = []

    def add(plugin, name):
        registry().register(plugin, name)
        names.append(name)

    yield add
    for name in names:
        registry().unregister(name)
