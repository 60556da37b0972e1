"""What the user is told about the input, besides the result."""

from dataclasses import dataclass, field


@dataclass
class Notes:
    """Filled while the options are read."""

    sources: list[str] = field(default_factory=list)  # a line on each thing that was read
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
