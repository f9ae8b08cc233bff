"""From the nodes' records to estimates."""
