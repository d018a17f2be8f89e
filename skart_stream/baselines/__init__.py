"""The procedures that Skart was published against, for second opinions and for research.

Each session has the arguments and members of ``SkartSession``. They follow the outlines in chapter
2 of Tafazzoli (2009), and ``docs/baselines.md`` says which steps had to be reconstructed.
"""

from skart_stream.baselines._asap3 import ASAP3Session
from skart_stream.baselines._heidelberger_welch import HeidelbergerWelchSession
from skart_stream.baselines._law_carson import LawCarsonSession
from skart_stream.baselines._wassp import WASSPSession

__all__ = ["ASAP3Session", "HeidelbergerWelchSession", "LawCarsonSession", "WASSPSession"]
