"""What long jobs share: progress, parallel maps and checkpoints. No economics."""

from firmsim.runtime.checkpoint import Checkpoint, fingerprint
from firmsim.runtime.display import progress, say
from firmsim.runtime.guard import guarded
from firmsim.runtime.parallel import ordered_map
from firmsim.runtime.tasks import thread_count

__all__ = [
    "Checkpoint",
    "fingerprint",
    "guarded",
    "ordered_map",
    "progress",
    "say",
    "thread_count",
]
