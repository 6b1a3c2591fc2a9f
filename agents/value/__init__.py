"""The post-decision value network and its learner."""

__all__: list[str] = []
