"""Chooses Beam's runner and its options."""

import os
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import (
    DirectOptions,
    GoogleCloudOptions,
    PipelineOptions,
    StandardOptions,
    TestOptions,
)
from apache_beam.runners.portability.fn_api_runner.fn_runner import FnApiRunner
from apache_beam.runners.runner import create_runner

from ...messages.errors import InputError
from ..settings.declared import Settings
from ..storage.paths import is_remote

_LOCAL = ("direct", "fnapi", "switchingdirect", "bundlebaseddirect")


class _LocalOptions(PipelineOptions):
    """Keeps each view. Beam asks for hundreds as it checks types, and builds a parser for each."""

    def view_as(self, cls: Any) -> Any:
        views = vars(self).setdefault("_views", {})
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]


@dataclass(frozen=True)
class Runner:
    options: PipelineOptions
    name: str
    """In lower case, with no package and no "runner"."""

    @staticmethod
    def chosen_by(beam_args: list[str]) -> "Runner":
        options = PipelineOptions(beam_args)
        name = options.view_as(StandardOptions).runner or "DirectRunner"
        return Runner(options, name.rpartition(".")[2].lower().removesuffix("runner"))

    @property
    def local(self) -> bool:
        return self.name in _LOCAL

    @property
    def in_process(self) -> bool:
        return self.local and self.options.view_as(DirectOptions).direct_running_mode in (
            "in_memory",
            "multi_threading",
        )

    @property
    def dry_run(self) -> bool:
        return bool(self.options.view_as(TestOptions).dry_run)

    @property
    def writes_template(self) -> bool:
        return bool(self.options.view_as(GoogleCloudOptions).template_location)

    @property
    def updates(self) -> bool:
        """Whether the job takes over a running one's state. A template's launcher does not say."""
        return self.options.view_as(GoogleCloudOptions).update or "BIDLIFT_UPDATING" in os.environ

    def pipeline(self, streaming: bool = False) -> beam.Pipeline:
        self.options.view_as(StandardOptions).streaming = streaming
        if self.local:
            # Beam's own DirectRunner would first try to download Prism.
            return beam.Pipeline(FnApiRunner(), self.options.view_as(_LocalOptions))
        if self.name == "dataflow":
            self.options.view_as(GoogleCloudOptions).enable_streaming_engine |= streaming
        try:
            runner = create_runner(self.options.view_as(StandardOptions).runner)
            return beam.Pipeline(runner, self.options)
        except ValueError as error:
            raise InputError(f"Beam refuses its options. {error}") from None

    def check_reaches(self, settings: Settings) -> None:
        if self.name != "dataflow":
            return
        for name in (
            "out",
            "checkpoint",
            "assignments",
            *(() if settings.live else settings.inputs),
        ):
            if (path := getattr(settings, name)) and not is_remote(path):
                raise InputError(f"Dataflow cannot reach {path}. Give {name} a gs:// path.")
