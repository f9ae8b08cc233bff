"""The bundled scenarios, and below them the model, the readers of files and the blueprint."""
