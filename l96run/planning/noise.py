"""A model's full Q, read and checked."""

from l96run.config.schema import Config
from l96run.planning.input_files import InputFiles
from l96run.runtime.errors import under


def settle_noise(config: Config, files: InputFiles) -> None:
    for key, model in (("model", config.model), ("nature.model", config.nature.model)):
        if model is not None and model.noise_covariance is not None:
            with under(f"{key}.noise_covariance"):
                Q = files.covariance(model.noise_covariance, model.state_size, "variable", model.grid)
                model.take_noise_covariance(Q)
