"""Replicas and failover on NATS JetStream. Consensus is JetStream's: nothing here votes."""

from importlib.util import find_spec

from sumlabel_host.extras import needs_extra
from sumlabeld.errors import BadConfig

if find_spec("nats") is None:
    raise BadConfig(needs_extra("the setting nats", "cluster"))
