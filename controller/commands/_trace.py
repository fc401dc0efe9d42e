"""`emc run --trace`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from controller.common.trace import tracing
from controller.common.trace.file import trace_file
from controller.common.trace.public_settings import public_tables
from controller.onboarding.provenance import provenance
from controller.settings import Settings


@contextmanager
def tracing_to(path: Path, settings: Settings) -> Iterator[None]:
    """Writes the trace of a home to a file, for as long as there is room."""
    with ExitStack() as stack:
        if sink := stack.enter_context(trace_file(path, provenance(settings))):
            trace = stack.enter_context(tracing(sink))
            public_tables(settings, settings.folder, trace.redactor)  # it learns the secrets
        yield
