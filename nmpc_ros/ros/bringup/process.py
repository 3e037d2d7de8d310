"""One process of a launch."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Process:
    """One of our nodes has a `module`, another package's has a `package`, and the rest neither."""

    name: str
    program: str = ""  # for another package's program: its path, or its name on PATH
    module: str = ""  # in nmpc_ros.ros.nodes
    package: str = ""
    namespace: str = "/"
    parameters: dict[str, Any] = field(default_factory=dict)
    arguments: list[str] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    ends_launch: bool = True  # when it exits, the others are stopped
    remappings: list[tuple[str, str]] = field(default_factory=list)  # (from, to)
    second_node: Process | None = None  # another node that runs in the same process

    @property
    def is_node(self) -> bool:
        return bool(self.module or self.package)

    @property
    def sections(self) -> dict[str, dict[str, Any]]:
        """The sections of its parameter file. Humble matches only `/**` and full node names."""
        if self.second_node is None:
            return {"/**": self.parameters}
        space = self.namespace.rstrip("/")
        return {f"{space}/{node.name}": node.parameters for node in (self, self.second_node)}

    @property
    def executable(self) -> str:
        """Its name in its package."""
        if self.program:
            return self.program.rpartition("/")[2]
        return self.name if "_" in self.name else f"nmpc_{self.name}"
