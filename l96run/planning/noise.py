from l96run.planning.model_files import settle_models as settle_noise

__all__ = ["settle_noise"]
