"""The MQTT topics of one graph."""

import re

ONLINE = b"online"
OFFLINE = b"offline"

_MOST_BYTES, _MOST_LEVELS = 512, 32
_NONCHARACTERS = "".join(chr(plane << 16 | low) for plane in range(17) for low in (0xFFFE, 0xFFFF))
# A broker may hang up on a topic with a wildcard (MQTT's or NATS's), a space, a control code or a non-character.
_FORBIDDEN = re.compile(f"[+#*>\x00-\x20\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufeff{_NONCHARACTERS}]")


class Topics:
    def __init__(self, graph: str) -> None:
        self.write = f"sumlabel/{graph}/write"
        self.query = f"sumlabel/{graph}/query"
        self.changes = f"sumlabel/{graph}/changes"
        self.events = f"sumlabel/{graph}/events"
        self.errors = f"sumlabel/{graph}/errors"
        self.status = f"sumlabel/{graph}/status"
        self.reply_prefix = f"sumlabel/{graph}/reply/"

    def is_reply_topic(self, topic: object) -> bool:
        """Replies go nowhere else, so that no request can make the daemon publish where its sender may not."""
        return (
            isinstance(topic, str)
            and topic.startswith(self.reply_prefix)
            and topic.count("/") < _MOST_LEVELS
            and not _FORBIDDEN.search(topic)
            and len(topic.encode()) <= _MOST_BYTES
        )
