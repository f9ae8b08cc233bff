"""What a run does: a transfer, a cut circuit or a custom protocol."""
