"""The rules by which a request is split among EVs."""

from collections.abc import Callable

from gridflock.core.model.settings import PolicyName
from gridflock.core.policies.base import Policy
from gridflock.core.policies.scaled import ScaledWmra
from gridflock.core.policies.simple import Greedy, Proportional
from gridflock.core.policies.wmra import Wmra

POLICIES: dict[PolicyName, Callable[[], Policy]] = {
    "wmra-scaled": ScaledWmra,
    "wmra": Wmra,
    "greedy": Greedy,
    "proportional": Proportional,
}
