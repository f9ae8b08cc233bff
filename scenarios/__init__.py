"""The bundled scenarios, and the way from a scenario's file to the experiment that it describes."""
