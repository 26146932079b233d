"""Serving a graph on Unix, TCP and TLS sockets."""
