"""What one opening of a device leaves for the next."""

from dataclasses import dataclass, field


@dataclass
class History:
    # Frequency inputs that stalled when they were measured per sample, and whose edges are counted from then on.
    edge_counted: set[str] = field(default_factory=set)
    # A device server keeps a task, and with it the device, when the link is lost before the task is cleared.
    uncleared_tasks: set[str] = field(default_factory=set)
