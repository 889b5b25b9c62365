"""The names of the market rules that scores and settlement can follow."""

from typing import Literal

Rules = Literal["classic", "pjm-2025"]
