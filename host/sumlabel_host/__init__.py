"""The I/O that the daemon and the clients both need. No name here is a public interface."""
