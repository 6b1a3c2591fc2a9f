"""The learner of each of `VALUE_ALGORITHMS`."""

from .learner import ValueLearner
from .learner_v2 import ValueLearnerV2
from .team_learner import TeamLearner

AnyValueLearner = ValueLearner | ValueLearnerV2
VALUE_LEARNERS: dict[str, type[AnyValueLearner]] = {
    "value": ValueLearner,
    "value-v2": ValueLearnerV2,
    "team": TeamLearner,
}
