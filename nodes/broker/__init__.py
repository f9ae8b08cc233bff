"""The broker, which holds every qubit and knows nothing of protocols."""
