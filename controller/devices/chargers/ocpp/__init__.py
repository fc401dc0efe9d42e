"""A local central system for OCPP 1.6J, 2.0.1 and 2.1. Sockets are served on a thread apart."""
