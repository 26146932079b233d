"""The daemon's own log lines: JSON for the journal, and text for a terminal."""

import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress

import structlog
from structlog.typing import EventDict, Processor

from sumlabeld.config import Config
from sumlabeld.systemd import with_priority


def configure_logging(config: Config) -> None:
    as_text = config.log_format == "text" or (config.log_format == "auto" and sys.stderr.isatty())
    rendering: list[Processor] = [structlog.processors.JSONRenderer()]
    if as_text:
        rendering = [_escape, structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), sort_keys=False)]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            # As plain text, a traceback shows no local variables, among which there may be a token.
            structlog.processors.format_exc_info,
            *rendering,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(config.log_level),
        logger_factory=lambda *_: _StandardError(),
    )
    logging.basicConfig(handlers=[_Libraries()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)


def _escape(_logger: object, _method: str, event: EventDict) -> EventDict:
    """Nothing that a client sent may act on the terminal."""
    return {
        key: repr(value)
        if isinstance(value, str) and key != "exception" and not value.isprintable()
        else value
        for key, value in event.items()
    }


class _StandardError:
    """Drops a line that cannot be written: a full disk or a closed terminal must not stop the daemon."""

    def __getattr__(self, level: str) -> Callable[[str], None]:
        def write(line: str) -> None:
            with suppress(OSError):
                os.write(2, with_priority(level, line).encode(errors="backslashreplace") + b"\n")

        return write


class _Libraries(logging.Handler):
    """Puts what asyncio and the MQTT library have to say into the same format."""

    def emit(self, record: logging.LogRecord) -> None:
        level = logging.ERROR if record.levelno >= logging.ERROR else logging.WARNING
        structlog.get_logger().log(level, record.getMessage(), exc_info=record.exc_info)
