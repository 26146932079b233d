#!/bin/sh
# Write and query a graph with nothing but OpenBSD's nc. Each line is a request, and each is answered in order.
#
# Usage: sh nc.sh HOST PORT, or sh nc.sh -U SOCKET
exec nc -N "$@" <<'END'
{"op": "add", "vertex": "hall", "neighbours": []}
{"op": "add", "vertex": "kitchen", "neighbours": ["hall"]}
{"op": "add", "vertex": "garden", "neighbours": ["kitchen"]}
{"op": "adjacent", "u": "hall", "v": "kitchen"}
{"op": "adjacent", "u": "hall", "v": "garden"}
END
