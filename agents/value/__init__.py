"""The post-decision value network, its look-ahead, and its learner."""

__all__: list[str] = []
