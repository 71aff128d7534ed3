from l96run.config.schema import validate
from l96run.planning.limits import memory_needed


def test_only_a_taper_copies_an_estimated_option_to_each_site():
    def growth(localization):
        config = {"model": {"size": 1000}, "method": {"name": "ensrf", "members": 500, "localization": localization}}
        estimating = config | {"estimate": {"forcing": {"variance": 1}}}
        return memory_needed(validate(estimating), 1000) / memory_needed(validate(config), 1000)

    assert growth("none") < 1.01 < 1.5 < growth("gaspari_cohn")
