"""Names that have moved, until the benchmark's runner imports them from their modules."""

from glb_gym.evaluation.policies.classes import inherits as inherits
from glb_gym.evaluation.scoring_warnings import ScoringWarning as ScoringWarning
from glb_gym.evaluation.scoring_warnings import warn as warn
