"""The gRPC contract, its generated code, and the rules that both ends of a connection follow."""

VERSION = 1
TABLES = 4096  # the ids that a node's gate tables may have
