"""The node host: runs one node's protocol in virtual time, and sends its quantum operations to the broker."""
