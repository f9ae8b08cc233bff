"""The gRPC contract, its generated code, and the rules that both ends of a connection follow."""

VERSION = 1
