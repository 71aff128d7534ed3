import pytest

from l96run.extension import plugins, registry


@pytest.fixture(autouse=True)
def without_leftover_plug_ins(monkeypatch):
    monkeypatch.delenv(plugins.VARIABLE, raising=False)
    before = {origin: registry.registered(origin) for origin in (registry.Origin.PACKAGE, registry.Origin.SESSION)}
    yield
    plugins.install(plugins.Shipment())
    for origin, components in before.items():
        registry.offer(origin, components)
