"""A trial's folder. Each outcome is appended as it arrives, so that the trial can resume."""

from __future__ import annotations

import fcntl
import json
from pathlib import Path

from nmpc_ros.control.scenario.load import Scenario
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.files import write_parameter_file
from nmpc_ros.io.runs.run_folder import make_folder
from nmpc_ros.tools.trials.job_bundle import JobBundle
from nmpc_ros.tools.trials.runs import Outcome, Run, Series

FORMAT = 1
_OUTCOMES, _RESULTS = "outcomes.jsonl", ("summary.json", "parameters.yaml")


class ResultsLog:
    def __init__(self, folder: Path, bundle: JobBundle) -> None:
        self.folder, self.outcomes = folder.resolve(), dict[Run, Outcome]()
        path, inputs = folder / _OUTCOMES, self.folder / "inputs"
        if not path.exists() and any((folder / name).exists() for name in _RESULTS):
            raise InputError(f"{folder} holds another command's results: choose another --out")
        make_folder(folder, path.touch)
        self._file = path.open("r+", encoding="utf-8", errors="replace")
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another trial is writing to {folder}") from None
        heading, text = {"format": FORMAT, "inputs": bundle.digest}, self._file.read()
        if text:
            self._read(text.splitlines(), heading)
        self._file.write("\n" * (not text.endswith("\n")) if text else json.dumps(heading) + "\n")
        self._file.flush()
        make_folder(inputs)
        self.series = Series(bundle, inputs)

    def close(self) -> None:
        self._file.close()

    def add(self, run: Run, outcome: Outcome) -> None:
        self.outcomes[run] = outcome
        self._file.write(json.dumps(run._asdict() | outcome._asdict()) + "\n")
        self._file.flush()

    def save_failure(self, run: Run) -> Path:
        """Save a scenario file that repeats this run."""
        path = self.folder / "failures" / f"run-{run.number}.yaml"
        make_folder(path.parent, lambda: self._store(path, self.series.scenario(run)))
        return path

    def _store(self, path: Path, scenario: Scenario) -> None:
        parameters = scenario.parameters
        for section in parameters.values():
            for name in section.keys() & {"robot", "map"}:  # so that the folder can be moved
                section[name] = str(section[name]).replace(f"{self.folder}/", "../")
        write_parameter_file(path, parameters)

    def _read(self, lines: list[str], heading: dict[str, object]) -> None:
        if lines[0] != json.dumps(heading):
            raise InputError(
                f"{self.folder} holds a trial of other parameters, or by another version of "
                "nmpc_ros: choose another --out"
            )
        for line in lines[1:]:
            try:
                row = json.loads(line)
                run = Run(row["number"], tuple(map(tuple, row["changes"])), row["is_fresh"])
                self.outcomes[run] = Outcome(*(row[name] for name in Outcome._fields))
            except (ValueError, KeyError, TypeError):
                continue  # a line truncated by a power loss; that run is repeated
