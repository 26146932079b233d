"""The ways to a daemon: a socket, a broker, and a blocking socket for the sync client."""
