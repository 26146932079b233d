"""Replicas and failover on NATS JetStream. Consensus is JetStream's: nothing here votes."""

from importlib.util import find_spec

from sumlabeld.errors import BadConfig

if find_spec("nats") is None:
    raise BadConfig("the setting nats needs the extra `cluster`: install sumlabel again with [cluster]")
