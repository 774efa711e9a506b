"""The messages that reading a file gives rise to."""

from dataclasses import dataclass, field


@dataclass
class Log:
    """Notes may change a result, and are warned of. Remarks are routine, and only commands print them."""

    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # of the columns whose header gives one in brackets

    def add(self, text: str, doubtful: bool) -> None:
        """Add a note if there is doubt, and otherwise a remark."""
        (self.notes if doubtful else self.remarks).append(text)
